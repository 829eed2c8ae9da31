"""Small physical data, and writers of the text formats."""

import numpy as np

BETA = 4.0
TAU = np.linspace(0, BETA, 21)
FREQUENCIES = (2 * np.arange(12) + 1) * np.pi / BETA
BOTH = np.concatenate([-FREQUENCIES[::-1], FREQUENCIES])
MATRIX = np.array([[1, 0.2], [0.3, 1]])
COVARIANCE = 1e-6 * 0.5 ** np.abs(TAU[:, None] - TAU)


def pole(tau=TAU, energy=0.7, beta=BETA):
    """G(tau) of one fermionic level."""
    return np.exp(-tau * energy) / (1 + np.exp(-beta * energy))


def noisy(curve, bins=6, noise=1e-4, seed=0):
    return curve + noise * np.random.default_rng(seed).standard_normal((bins, *np.shape(curve)))


def lines(rows, separator=" ", spell=repr):
    """Rows as text. Python's integers and strings are written as they are."""
    return "".join(
        separator.join(str(x) if isinstance(x, int | str) else spell(float(x)) for x in row) + "\n" for row in rows
    )


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def long_rows(values):
    """One row for each element: its indices, then its value."""
    return [(*index, values[index]) for index in np.ndindex(values.shape)]


def alf_bins(values, sign, back, momenta, dtau=0.2):
    """`values` is (bin, k, tau, orbital, orbital), and `back` (bin, orbital)."""

    def pairs(numbers):
        return "".join(f" ({z.real:25.17E},{z.imag:.17E})\n" for z in np.ravel(numbers).astype(complex))

    _, cells, slices, orbitals, _ = values.shape
    return "".join(
        lines([(s, orbitals, cells, slices, dtau)])
        + pairs(b)
        + "".join(lines([k]) + pairs(x) for k, x in zip(momenta, v, strict=True))
        for v, s, b in zip(values, sign, back, strict=True)
    )


def sac_bins(values, counted):
    """Wang's layout if `counted`, else Schumm's."""
    body = "".join(lines([(n if counted else 1,), *row[:, None]]) for n, row in enumerate(values))
    return f"{len(values)}\n{body}" if counted else body


def sac_mean(tau, mean, covariance, norm, beta=BETA):
    variances, vectors = np.linalg.eigh(covariance / norm**2)
    rows = zip(tau, mean / norm, np.sqrt(np.diag(covariance)) / norm, np.sqrt(variances), strict=True)
    blocks = "".join(lines([(n + 1,), *vector[:, None]]) for n, vector in enumerate(vectors.T))
    return lines([(beta, float(len(tau)), 1000.0, norm), *rows]) + blocks


def smoqy_stats(values, pairs):
    """`values` is (pair, K_2, K_1, tau)."""
    rows = [
        (n + 1, pairs[p][1], pairs[p][0], t, k2, k1, values[p, k2, k1, t], 0.0, 0.001)
        for n, (p, k2, k1, t) in enumerate(np.ndindex(values.shape))
    ]
    return "INDEX ORBITAL_ID_2 ORBITAL_ID_1 TAU K_2 K_1 MEAN_REAL MEAN_IMAG STD\n" + lines(rows)

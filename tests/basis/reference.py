"""Multi-precision values of the spheroidal functions, and helpers that the tests of the bases share.

`slepian.json` was computed by Rayleigh-quotient iteration with at least 0.5c + 80 digits.
"""

import json
from functools import cache
from pathlib import Path

import numpy as np

from slepdask.basis import SlepianBasis

REFERENCE = {entry["c"]: entry for entry in json.loads(Path(__file__).with_name("slepian.json").read_text())}


@cache
def default_basis(c):
    """At β = 2, where τ = x + 1 and ω = cy."""
    return SlepianBasis(2, c)


def probes(basis, count=60):
    """Times that crowd at the ends and frequencies that crowd at 0, where the kernel is hardest."""
    tau = basis.beta * np.sin(np.linspace(0, np.pi / 2, 4 * count + 1)) ** 2
    omega = basis.omega_max * np.geomspace(1e-5, 1, count)
    return tau, np.concatenate([-omega, [0], omega])


def relative_error(values, exact):
    """The largest error in any column (τ, ω), relative to that column's peak."""
    return (np.abs(values - exact) / np.abs(exact).max(axis=0)).max()


def gauss(edges, order):
    """Composite Gauss–Legendre points and weights."""
    t, w = np.polynomial.legendre.leggauss(order)
    half = np.diff(edges)[:, None] / 2
    return (np.asarray(edges)[:-1, None] + half * (t + 1)).ravel(), (half * w).ravel()

"""The poles of each element, by their names in the store."""

import numpy as np

from slepdask.continuation.rational.estimate import TRACE, PoleEstimate, PoleReplicator
from slepdask.continuation.rational.precision import Change
from slepdask.continuation.rational.search import MOST_POLES, Found

DRAWS = 200  # from which the scatter is taken, to 5%


def pole_tables(estimate: PoleEstimate, replicator: PoleReplicator) -> dict[str, np.ndarray]:
    """Arrays (n, n, MOST_POLES), in rising order of the position and padded with NaN.

    The scatter is the largest of three: that over replicates, which holds the correlations between a matrix's
    elements; that under the model of the noise, which allows for a covariance from few bins; and that between the fits
    of a continuum. A width is also uncertain by what a line of another shape could hide.
    """
    fit, precision, layout = estimate.fit, estimate.precision, estimate.layout
    drawn = replicator.changes(replicator.shifts(0, range(DRAWS)))
    p_std, residue_std = (
        np.max([own.real.std(axis=0), modelled.real, rival.real], axis=0)
        + 1j * np.max([own.imag.std(axis=0), modelled.imag, rival.imag], axis=0)
        for own, modelled, rival in zip(drawn, precision.errors, _between_rivals(estimate.found), strict=True)
    )

    def of_elements(values: np.ndarray) -> np.ndarray:
        return layout.matrices(values) * layout.scales[..., None]

    weight, skew = of_elements(fit.residues.real), of_elements(fit.residues.imag)
    weight_std, skew_std = of_elements(residue_std.real), of_elements(residue_std.imag)
    columns = {
        "position": fit.poles.p.real,
        "position_std": p_std.real,
        "width": np.abs(fit.poles.p.imag),
        "width_std": np.hypot(p_std.imag, precision.hidden_width),
        "weight": weight.real,
        "weight_std": weight_std.real,
        "skew": skew.real,
        "skew_std": skew_std.real,
        "resolved": estimate.resolved,
    }
    columns |= {"weight_imag": weight.imag, "weight_imag_std": np.abs(weight_std.imag)}
    columns |= {"skew_imag": skew.imag, "skew_imag_std": np.abs(skew_std.imag)}

    listed = [j for j in np.argsort(fit.poles.p.real) if estimate.sizes[j] > TRACE]
    tables = {f"pole_{name}": np.full((*layout.scales.shape, MOST_POLES), np.nan) for name in columns}
    for table, values in zip(tables.values(), columns.values(), strict=True):
        table[..., : len(listed)] = values[..., listed]
    return tables


def _between_rivals(found: Found) -> Change:
    """The root mean square difference of each pole from the nearest one of each rival, in both its parts.

    A median would be too small where most of the fits share one bias.
    """
    best, p, residues = found.best, [], []
    for rival in found.rivals[1:] or [best]:
        nearest = np.abs(best.poles.p[:, None] - rival.poles.p).argmin(axis=1)
        p.append(rival.poles.p[nearest] - best.poles.p)
        residues.append(rival.residues[:, nearest] - best.residues)
    spreads = [np.sqrt(np.mean(np.square([np.real(one), np.imag(one)]), axis=1)) for one in (p, residues)]
    return Change(*(real + 1j * imag for real, imag in spreads))

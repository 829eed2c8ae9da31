"""The poles of each element, by their names in the store."""

import numpy as np

from slepdask.continuation.rational.estimate import TRACE, PoleEstimate, PoleReplicator
from slepdask.continuation.rational.search import MOST_POLES

DRAWS = 200  # from which the scatter is taken, to 5%


def pole_tables(estimate: PoleEstimate, replicator: PoleReplicator) -> dict[str, np.ndarray]:
    """Arrays (n, n, MOST_POLES), in rising order of the position and padded with NaN.

    The scatter is the larger of that over replicates, which holds the correlations between a matrix's elements, and
    that under the model of the noise, which allows for a covariance from few bins. A width is also uncertain by
    what a line of another shape could hide, which is all that is uncertain about that of a δ peak.
    """
    fit, precision, layout = estimate.fit, estimate.precision, estimate.layout
    drawn = replicator.changes(replicator.shifts(0, range(DRAWS)))
    p_std, residue_std = (
        np.maximum(own.real.std(axis=0), modelled.real) + 1j * np.maximum(own.imag.std(axis=0), modelled.imag)
        for own, modelled in zip(drawn, precision.errors, strict=True)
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

"""The step that gives a series, or a block of a matrix, its poles.

The block has been continued on the grid, which gave its sign, its bounds, its band and the flags of its data. Then:

1. Compress its components once more, with no floor under their errors but rounding (`compressed`).
2. Find the fewest poles that fit (`search`). All elements share their positions and widths.
3. Put their spectrum in place of the grid's, judge it (`estimate`), and list the poles with their scatter (`table`).
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import scipy

from slepdask.continuation.data.curves import Curves, measure
from slepdask.continuation.data.elements import MatrixCurves
from slepdask.continuation.data.measurement import Gaussian
from slepdask.continuation.flags import Flag
from slepdask.continuation.grid import quadrature_weights
from slepdask.continuation.matrix.channels import as_curve
from slepdask.continuation.matrix.hermitian import Components
from slepdask.continuation.matrix.results import Element
from slepdask.continuation.rational.compressed import Compressed, Series
from slepdask.continuation.rational.estimate import Layout, PoleEstimate, PoleReplicator
from slepdask.continuation.rational.pole_kernel import PoleKernel
from slepdask.continuation.rational.table import pole_tables
from slepdask.continuation.recipe import Recipe

# A causal fit that meets the data shows these to be faults of the grid alone.
OF_THE_GRID = Flag.POOR_FIT | Flag.MISSES_DATA | Flag.COARSE_GRID
OF_NOISE = Flag.ERRORS_ESTIMATED | Flag.SMOOTHED  # and if it meets them to rounding, they have no noise to doubt


def has_signal(elements: Sequence[Element]) -> bool:
    """Whether there is anything for poles to fit."""
    return any(Flag.NO_SIGNAL not in element.flags for element in elements)


def with_poles(
    elements: Sequence[Element], data: MatrixCurves, omega: np.ndarray, recipes: Sequence[Recipe]
) -> tuple[list[Element], PoleReplicator]:
    """The elements, row by row, with the poles' estimate in place of the grid's. `recipes` are the diagonal's."""
    n, diagonal = len(data), elements[:: len(data) + 1]
    weights = np.array([element.spectrum.real @ quadrature_weights(omega) for element in diagonal])
    orientation = diagonal[int(weights.argmax())].orientation
    recipes = [
        replace(r, even=True) if Flag.ASSUMED_EVEN in e.flags else r for r, e in zip(recipes, diagonal, strict=True)
    ]
    layout, series = _components(data, recipes, np.where(weights > 0, weights, weights.max()), orientation)
    estimate = PoleEstimate.of(Compressed.of(series, data.axis, omega), layout, omega)
    replicator = estimate.replicator()

    spectra, constants = layout.positive(estimate.spectra), layout.matrices(replicator.constants) * layout.scales
    fits, tables, flags = _fits(estimate, series), pole_tables(estimate, replicator), estimate.flags
    cleared = Flag(0)
    if not flags & (Flag.POOR_FIT | Flag.POLES_NOT_CAUSAL):
        cleared = OF_THE_GRID | OF_NOISE if estimate.shows_no_noise else OF_THE_GRID
    results = []
    for (i, j), element in zip(np.ndindex(n, n), elements, strict=True):
        spectrum = spectra[i, j] if i != j else spectra[i, j].real
        report = {name: value for name, value in element.report.items() if name != "delta_share"}  # of the grid's fit
        report |= _diagnostics(estimate, i, j) | {name: table[i, j] for name, table in tables.items()}
        results.append(
            replace(
                element,
                spectrum=spectrum,
                band=np.array([np.minimum(element.band[0], spectrum.real), np.maximum(element.band[1], spectrum.real)]),
                constant=constants[i, j],
                orientation=orientation,
                fit=orientation * (fits[i, j] if np.iscomplexobj(element.fit) else fits[i, j].real),
                scan=np.empty((2, 0)),
                flags=element.flags & ~cleared | flags,
                report=report,
            )
        )
    return results, replicator


def _components(
    data: MatrixCurves, recipes: Sequence[Recipe], weights: np.ndarray, orientation: int
) -> tuple[Layout, list[Series]]:
    """The real components that are not zero. `weights` are those of the diagonal elements."""
    n, identity = len(data), np.eye(len(data))
    is_complex = any(data.between(1j * identity[i], identity[j]) for i, j in combinations(range(n), 2))
    components, series = Components(n, is_complex), {}
    for c, (i, j, unit) in enumerate(components.places):
        recipe, curves = recipes[i], data.diagonal(i) if i == j else data.between(unit * identity[i], identity[j])
        if i != j:  # the orbitals are orthogonal, and the imaginary part of an even A is odd
            norm = {0: 0.0} if 0 in recipe.moments and not recipe.self_energy else {}
            recipe = replace(recipe, moments=norm, even=recipe.even and unit == 1, free_constant=recipe.self_energy)
        if curves is not None:
            series[c] = _series(curves, data, recipe, orientation * np.sqrt(weights[i]) * np.sqrt(weights[j]))
    return Layout(components, list(series), np.array([one.unit for one in series.values()])), list(series.values())


def _series(curves: Curves, data: MatrixCurves, recipe: Recipe, unit: float) -> Series:
    """The data over this unit, which has their sign."""
    measurement, _ = measure(curves, data.axis, recipe.free_constant)
    return Series(
        measurement=measurement.transform(scipy.sparse.eye_array(data.axis.size, format="csr") / unit),
        has_errors=curves.has_errors or bool(curves.error_floor) or not isinstance(measurement, Gaussian),
        unit=abs(unit),
        moments={order: value / abs(unit) for order, value in recipe.moments.items()},
        even=bool(recipe.even),
        free_constant=recipe.free_constant,
    )


def _fits(estimate: PoleEstimate, series: Sequence[Series]) -> np.ndarray:
    """(n, n, points): the data of the poles, with the constant that fits best, in the kernel's sign."""
    fit, axis, layout = estimate.fit, estimate.fit.data.axis, estimate.layout
    kernel = PoleKernel.of(axis, float(estimate.omega[0])).at(fit.poles.p, fit.poles.broad)
    vectors = (fit.residues @ kernel.T).real
    for vector, one, component in zip(vectors, series, fit.data.components, strict=True):
        vector += axis.free_curves(one.free_constant) @ (component.free_rows @ (one.measurement.mean - vector))
    curves = as_curve(vectors, axis)
    return (layout.matrices(curves.real) + 1j * layout.matrices(curves.imag)) * layout.scales[..., None]


def _diagnostics(estimate: PoleEstimate, i: int, j: int) -> dict[str, object]:
    """Those of the element (i, j) that belong to the estimate, and not to the data."""
    fit, layout = estimate.fit, estimate.layout
    own = [c for c, at in enumerate(layout.present) if set(layout.components.places[at][:2]) == {i, j}]
    components = [fit.data.components[c] for c in own]
    chi2 = float((fit.residual[own] ** 2).sum()) + sum(component.outside for component in components)
    return {
        "method": _label(estimate),
        "regularization": np.nan,
        "chi2": chi2 / estimate.precision.level**2 if fit.data.is_exact else chi2,
        "dof": sum(component.points - estimate.freedom for component in components),
        "error_inflation": 1.0,
        "even": int(bool(own) and all(component.is_even for component in components)),
    }


def _label(estimate: PoleEstimate) -> str:
    poles, rivals = estimate.fit.poles, estimate.found.rivals
    if rivals:
        return f"rational: a continuum, as the median of {len(rivals)} fits by about {len(poles)} poles"
    kinds = {"sharp": ~poles.broad, "Lorentzian": poles.broad & ~poles.skewed, "skewed": poles.skewed}
    return "rational: " + " + ".join(f"{mask.sum()} {kind}" for kind, mask in kinds.items() if mask.any())

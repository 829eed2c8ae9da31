"""What is known of each element of a matrix once its block has been continued. A scalar is a block of one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from slepdask.continuation.axis import Axis
from slepdask.continuation.data.curves import measure
from slepdask.continuation.data.elements import MatrixCurves
from slepdask.continuation.flags import Flag
from slepdask.continuation.matrix.block import Block
from slepdask.continuation.matrix.channels import Channel, Diagonal, as_curve
from slepdask.continuation.recipe import Recipe, Setup
from slepdask.continuation.series import prepare_series
from slepdask.continuation.uncertainty.record import Term

EACH_OF_TWO = 0.975  # the probability of each of two bounds that must hold at once
OF_THE_DIAGONAL = ("delta_share", "gapped")  # the diagnostics that an element off the diagonal does not take over


@dataclass(frozen=True)
class Element:
    """One series' results. The spectrum and the constant have the kernel's sign, and the curves the data's."""

    spectrum: np.ndarray  # complex where A_ij is
    band: np.ndarray  # (2, frequencies), for the real part of the true spectrum
    constant: complex
    orientation: int
    mean: np.ndarray  # (points,), complex where the data are
    error: np.ndarray  # of complex data: that of the real part plus i times that of the imaginary part
    fit: np.ndarray
    terms: Sequence[Term]  # the real part of the spectrum is their sum
    scan: np.ndarray  # (2, steps)
    flags: Flag
    report: dict[str, Any]  # diagnostics, by their names in the store


def scalar_element(diagonal: Diagonal, axis: Axis) -> Element:
    """A series that was continued by itself."""
    continued, measurement = diagonal.continued, diagonal.measurement
    return Element(
        spectrum=continued.spectrum,
        band=continued.band,
        constant=continued.constant,
        orientation=continued.orientation,
        mean=as_curve(measurement.mean, axis),
        error=as_curve(measurement.error(), axis),
        fit=as_curve(continued.fit, axis),
        terms=[(1.0, continued.fitting_set)],
        scan=continued.scan,
        flags=continued.flags,
        report=continued.report,
    )


def zero_element(frequencies: int, points: int) -> Element:
    """An element between two blocks, whose data are zero."""
    return Element(
        spectrum=np.zeros(frequencies),
        band=np.zeros((2, frequencies)),
        constant=0.0,
        orientation=1,
        mean=np.zeros(points),
        error=np.zeros(points),
        fit=np.zeros(points),
        terms=[],
        scan=np.empty((2, 0)),
        flags=Flag(0),
        report={"method": "zero, as the data are", "chi2": 0.0, "dof": 0.0, "error_inflation": 1.0},
    )


def block_elements(block: Block, data: MatrixCurves, setup: Setup, shared: Recipe) -> dict[tuple[int, int], Element]:
    """The elements of a block, by row and column. `shared` is the recipe for any orbital."""
    given, estimate, axis = block.given, block.estimate, data.axis
    kernel = axis.kernel(setup.forward.omega)
    parts = {
        place: _Part.of(given.channels[c], estimate.spectra[c], estimate.constants[c], block.flags[c], kernel, axis)
        for c, place in enumerate(given.components.places)
    }
    bands = _bands(block)
    elements = {(i, i): _on_diagonal(block, i, parts[i, i, 1], bands[:, i, i], axis) for i in range(len(data))}

    spectra, constants = given.components.matrices(estimate.spectra), given.components.matrices(estimate.constants)
    for i, j in combinations(range(len(data)), 2):
        real, imag = parts[i, j, 1], parts.get((i, j, 1j))
        error = real.error if imag is None else _complex_error(real.error, imag.error)
        terms, flags = _rotated_sets(data, i, j, setup, shared)
        flags |= elements[i, i].flags | elements[j, j].flags | real.flags | (imag.flags if imag else Flag(0))
        if data.is_skew(i, j, error):
            flags |= Flag.COMPLEX_SPECTRUM
        report = {name: value for name, value in elements[i, i].report.items() if name not in OF_THE_DIAGONAL}
        report |= _off_diagonal_report(block, [real] if imag is None else [real, imag])
        for row, column, unit in ((i, j, 1j), (j, i, -1j)):
            elements[row, column] = Element(
                spectrum=spectra[row, column],
                band=bands[:, row, column],
                constant=constants[row, column],
                orientation=block.orientation,
                mean=real.mean if imag is None else real.mean + unit * imag.mean,
                error=error,
                fit=real.fit if imag is None else real.fit + unit * imag.fit,
                terms=terms,
                scan=np.empty((2, 0)),
                flags=flags,
                report=report,
            )
    return elements


def _on_diagonal(block: Block, i: int, part: "_Part", band: np.ndarray, axis: Axis) -> Element:
    """The matrix's spectrum and fit, with the bounds and the diagnostics of the element's own data."""
    diagonal, estimate = block.given.diagonals[i], block.estimate
    assert diagonal is not None
    alone = scalar_element(diagonal, axis)
    stays_even = all(d is None or d.continued.report["even"] for d in estimate.frame.diagonals)
    return replace(
        alone,
        spectrum=estimate.spectra[i],
        band=band,
        constant=estimate.constants[i],
        fit=part.fit,
        flags=part.flags,
        report=alone.report | {"method": _method(block), "chi2": part.chi2, "even": int(stays_even)},
    )


def _off_diagonal_report(block: Block, parts: Sequence["_Part"]) -> dict[str, Any]:
    """The diagnostics in which an element differs from the diagonal one of its first orbital."""
    return {
        "even": 0,
        "regularization": block.estimate.alpha,
        "chi2": sum(part.chi2 for part in parts),
        "dof": sum(part.directions - block.estimate.freedom for part in parts if part.directions),
    }


@dataclass(frozen=True)
class _Part:
    """One real component in the input's basis: its data, and how well the matrix fits them."""

    mean: np.ndarray
    error: np.ndarray
    fit: np.ndarray
    chi2: float
    directions: int  # of the data, that chi² runs over
    flags: Flag

    @classmethod
    def of(
        cls, channel: Channel | None, spectrum: np.ndarray, constant: float, flags: Flag, kernel: np.ndarray, axis: Axis
    ) -> "_Part":
        if channel is None:
            zeros = as_curve(np.zeros(axis.size), axis)
            return cls(mean=zeros, error=zeros, fit=zeros, chi2=0.0, directions=0, flags=flags)
        problem, weights = channel.problem, spectrum * channel.problem.weights
        fit = kernel @ weights + (constant * axis.constant() if axis.matsubara else 0)
        return cls(
            mean=as_curve(channel.mean, axis),
            error=as_curve(channel.error, axis),
            fit=as_curve(channel.orientation * fit, axis),
            chi2=float(problem.total_chi2(channel.chi2(weights))),
            directions=len(channel.z) + problem.outside.directions,
            flags=flags | Flag.POOR_FIT if channel.excess(weights) > 0 else flags,
        )


def _complex_error(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    """That of G_R + i G_I from the errors of these, which in frequency are complex themselves."""
    return np.hypot(real.real, imag.imag) + 1j * np.hypot(real.imag, imag.real)


def _rotated_sets(data: MatrixCurves, i: int, j: int, setup: Setup, recipe: Recipe) -> tuple[list[Term], Flag]:
    """Re A_ij is half the difference of the non-negative spectra of the orbitals (i ± j)/sqrt(2)."""
    terms, flags = [], Flag(0)
    for sign in (1, -1):
        v = np.zeros(len(data))
        v[[i, j]] = np.array([1, sign]) / np.sqrt(2)
        if (curves := data.between(v, v)) is not None:
            measurement, made_up = measure(curves, data.axis, recipe.free_constant)
            prepared = prepare_series(measurement, setup, replace(recipe, probability=EACH_OF_TWO), made_up)
            terms.append((sign / 2, prepared.fitting_set))
            flags |= prepared.flags & ~Flag.NO_SIGNAL  # one of the two is empty where A_ij is as large as it can be
    return terms, flags


def _bands(block: Block) -> np.ndarray:
    """(2, n, n, frequencies): the band for the real part of the true spectrum.

    In the basis of the estimate a diagonal's band reaches h_a from it, and the element between two is taken to be
    uncertain by sqrt(h_a h_b). In the input's basis that makes H_i = Σ_a |U_ia|² h_a and sqrt(H_i H_j).
    """
    frame = block.estimate.frame
    spectra = frame.components.matrices(block.estimate.spectra).real
    fitted = np.linalg.solve(frame.rotation(), block.estimate.spectra)
    reaches = np.zeros((2, len(frame.diagonals), spectra.shape[-1]))
    for a, diagonal in enumerate(frame.diagonals):
        if diagonal is not None:  # the band holds its own estimate, and so it must the matrix's
            own, band = diagonal.continued.spectrum, diagonal.continued.band
            reaches[:, a] = np.hypot(band - own, fitted[a] - own)
    reaches = np.abs(frame.axes) ** 2 @ reaches

    root, ii = np.sqrt(reaches.mean(axis=0)), np.diag_indices(len(spectra))
    lower, upper = spectra - root[:, None] * root, spectra + root[:, None] * root
    lower[ii], upper[ii] = np.maximum(spectra[ii] - reaches[0], 0), spectra[ii] + reaches[1]
    return np.array([lower, upper])


def _method(block: Block) -> str:
    frame = block.estimate.frame
    labels = ", ".join(f"[{d.continued.report['method']}]" for d in frame.diagonals if d is not None)
    return f"matrix on the {'given' if frame is block.given else 'principal'} axes: {labels}"

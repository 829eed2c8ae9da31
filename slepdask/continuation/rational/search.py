"""How many poles the data call for, and which of them have a width or a skew.

δ peaks, Lorentzians and skewed poles are each tried in rising numbers. The fit of the least score

    deviance + PENALTY * parameters + surcharges

wins, and is then rid of the single widths, skews and poles that it does not need.

Skewed poles can stand for a continuum. Each fit then has ripples of its own, and now and then a spike, so fits of
other orders are kept as its rivals, and the spectrum is their median.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from slepdask.continuation.rational.compressed import Compressed
from slepdask.continuation.rational.least_squares import PoleFit, Poles, refine
from slepdask.continuation.rational.precision import Precision
from slepdask.continuation.rational.starts import Starts

MOST_POLES = 40
PENALTY = 6.0  # in chi², for each parameter: noise alone then adds a pole or a width to about one fit in a hundred
NODE = 2 * PENALTY  # for a δ peak that merely samples a continuum, which broad poles render better
NODE_SPREAD = 0.5  # the typical spread of such a peak, over the distance to its neighbour
AS_SHARP = 0.1  # of its spread: a pole with a smaller width counts as a δ peak here
NEAR = 1e4  # chi² per direction: a fit with more serves only as a start for more poles, and is no rival
ROUGH_STEPS = 8  # after which a fit is given up unless it is NEAR
FAR_BETTER = 0.1  # in chi², by one pole more
MORE_LORENTZIANS = 2  # than skewed poles, which have more parameters
RIVAL_COUNTS = (4, 2)  # how many poles fewer and more than the best fit its rivals have
PATIENCE = 3  # further poles that are tried after the last that helped
NOT_CAUSAL = 25.0  # in chi²: five errors, by which a fit with negative weight must be better than one without
NOT_CAUSAL_IF_EXACT = 100.0  # and the factor by which its residual must be smaller, if the noise is unknown
FINAL = 1e-12  # of the largest |G|: the accuracy of a program that has multiplied or diagonalised matrices
NEEDLESS = 2 * PENALTY  # a parameter whose square is below so many variances is tried without
REFUSALS = 3  # of such trials in a row, after which the rest are taken to be needed


class Found(NamedTuple):
    """The best fit, and if it stands for a continuum, fits that render that about as well."""

    best: PoleFit
    rivals: Sequence[PoleFit]


@dataclass(frozen=True)
class Search:
    """The search on one set of data."""

    data: Compressed
    is_causal: Callable[[PoleFit], bool]

    def run(self) -> Found:
        starts = Starts(self.data)
        sharp = min(self._ladder(starts, broad=False), key=self.score)
        skewed = [] if _is_final(sharp) else list(self._ladder(starts, broad=True, to_beat=self.score(sharp)))
        if not skewed:
            return Found(self._simplified(sharp), [])
        general = min(skewed, key=self.score)
        lorentzian = min(self._lorentzians(starts, skewed, len(general.poles), sharp), key=self.score)

        # A mixture of kinds is found only by simplifying a fit that may not be the best as it stands.
        to_beat = min(map(self.score, (sharp, lorentzian, general)))
        hopeful = [f for f in (sharp, lorentzian, general) if self._cost(f.chi2, f.parameters // 2) < to_beat]
        best = min(map(self._simplified, hopeful), key=self.score)
        is_continuum = best.poles.skewed.any() and not Precision.of(best).apart.all()
        return Found(best, self._rivals(starts, best, skewed) if is_continuum else [])

    def score(self, fit: PoleFit) -> float:
        score = self._cost(fit.chi2, fit.parameters) + NODE * independent(self.data, _nodes(fit))
        if not self.is_causal(fit):
            score += NOT_CAUSAL + self.data.is_exact * 2 * self.data.points * np.log(NOT_CAUSAL_IF_EXACT)
        return score

    def _cost(self, chi2: float, parameters: int) -> float:
        """The deviance is chi², until that shows the errors to be too small. It then allows for the likeliest ones.

        If the noise is unknown, each parameter also takes a degree of freedom from its estimate.
        """
        points, free = self.data.points, independent(self.data, parameters)
        deviance = chi2 if chi2 <= points else points * (1 + np.log(chi2 / points))
        if not self.data.is_exact:
            return deviance + PENALTY * free
        return deviance + PENALTY * free * points / max(points - free, 1e-3)

    def _ladder(self, starts: Starts, *, broad: bool, to_beat: float = np.inf) -> Iterator[PoleFit]:
        """The best fits by one δ peak or skewed pole, by two, and so on while more can help."""
        data, fit, least, idle = self.data, None, np.inf, 0
        each = (1 + broad) * (1 + len(data.components))
        for count in range(1, MOST_POLES + 1):
            # Beyond the skewed poles that can win, one more is wanted as a start for Lorentzians.
            if self._cost(data.outside, (count - broad) * each) >= min(to_beat, least) or idle == PATIENCE:
                return
            guesses = starts.pencil(fit, count, real=not broad), starts.one_more(fit, broad=broad)
            fit = self._refined([Poles.alike(p, broad=broad, skewed=broad) for p in guesses if p is not None], fit)
            cost = self._cost(fit.chi2, fit.parameters)
            least, idle = min(least, cost), 0 if cost < least else idle + 1
            yield fit
            if _is_final(fit):
                return

    def _refined(self, guesses: Sequence[Poles], fewer: PoleFit | None) -> PoleFit:
        """The best fit from these guesses. The first that is far better than the fit by `fewer` poles is enough."""
        fits = []
        for poles in guesses:
            fit = refine(PoleFit.of(self.data, poles), ROUGH_STEPS)
            fits.append(refine(fit) if fit.misfit < NEAR * self.data.z.size else fit)
            if fewer is not None and fit.misfit < FAR_BETTER * fewer.misfit:
                break
        return min(fits, key=lambda fit: fit.chi2)

    def _lorentzians(self, starts: Starts, skewed: Sequence[PoleFit], count: int, sharp: PoleFit) -> Iterator[PoleFit]:
        """Fits by about as many Lorentzians as the `count` of skewed poles, and by the δ peaks with widths."""
        fit = None
        for own in range(count, min(count + MORE_LORENTZIANS, MOST_POLES) + 1):
            guesses = [other.poles.p for other in (*skewed, sharp) if len(other.poles) == own]
            guesses += [] if fit is None else [starts.one_more(fit, broad=True)]
            fit = self._refined([Poles.alike(p, broad=True, skewed=False) for p in guesses], None)
            yield fit

    def _rivals(self, starts: Starts, best: PoleFit, skewed: Sequence[PoleFit]) -> list[PoleFit]:
        """The best fit, and others by somewhat fewer or more skewed poles that come near it."""
        counts = range(max(len(best.poles) - RIVAL_COUNTS[0], 1), len(best.poles) + RIVAL_COUNTS[1] + 1)
        guesses = [p for count in counts if (p := starts.pencil(best, count, real=False)) is not None]
        fits = [refine(PoleFit.of(self.data, Poles.alike(p, broad=True, skewed=True)), ROUGH_STEPS) for p in guesses]
        limit = NEAR * max(best.misfit, self.data.z.size)
        return [best, *(fit for fit in (*skewed, *fits) if fit is not best and fit.misfit < limit)]

    def _simplified(self, fit: PoleFit) -> PoleFit:
        """The fit without the parameters whose loss lowers its score, of which the least significant go first."""
        score = self.score(fit)
        while True:
            for poles in _simpler(fit)[:REFUSALS]:
                trial = refine(PoleFit.of(self.data, poles))
                if (own := self.score(trial)) < score:
                    fit, score = trial, own
                    break
            else:
                return fit


def independent(data: Compressed, parameters: float) -> float:
    """How many of a fit's parameters are taken from the data. The poles of an even spectrum come in pairs."""
    return parameters / 2 if all(component.is_even for component in data.components) else parameters


def _nodes(fit: PoleFit) -> float:
    """About how many of the poles are δ peaks that are as uncertain as the nodes of a quadrature."""
    precision = Precision.of(fit)
    is_sharp = -fit.poles.p.imag < AS_SHARP * precision.spread
    return float(is_sharp @ (precision.spread / np.maximum(NODE_SPREAD * precision.distance, precision.spread)) ** 2)


def _is_final(fit: PoleFit) -> bool:
    """Whether resolved poles meet the data so closely that further ones would fit only the errors of arithmetic."""
    return fit.relative_residual < FINAL and fit.data.is_exact and bool(Precision.of(fit).resolved.all())


def _simpler(fit: PoleFit) -> list[Poles]:
    """The fit's poles less one pole, one width or one skew that is not significant, the least significant first."""
    poles, errors = fit.poles, Precision.of(fit).errors
    numbers, options = np.arange(len(poles)), []

    def significance(values: np.ndarray, deviations: np.ndarray) -> float:
        return float(np.mean((values / (deviations + 1e-300)) ** 2))

    for j in numbers:
        others, residues = numbers != j, fit.residues[:, j]
        skew = significance(residues.imag, errors.residues[:, j].imag)
        if len(poles) > 1:
            options.append((significance(np.abs(residues), np.abs(errors.residues[:, j])), poles.select(others)))
        if poles.skewed[j]:
            options.append((skew, replace(poles, skewed=poles.skewed & others)))
        if poles.broad[j]:
            sharp = Poles(np.where(others, poles.p, poles.p.real), poles.broad & others, poles.skewed & others)
            options.append((significance(poles.p[j].imag, errors.p[j].imag), sharp))
    return [option for value, option in sorted(options, key=lambda pair: pair[0]) if value < NEEDLESS]

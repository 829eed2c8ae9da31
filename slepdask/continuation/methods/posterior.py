"""All smooth fields fitted to one series, and the band for the true spectrum that follows from them."""

from dataclasses import dataclass

import numpy as np

from slepdask.continuation import native
from slepdask.continuation.methods.averaging import Candidate, shares
from slepdask.continuation.methods.field import FieldFit, FieldModel
from slepdask.continuation.methods.knots import Knots
from slepdask.continuation.methods.prior_table import AROUND_A_MODEL, PRIORS
from slepdask.continuation.problem import Problem

HOPELESS = 12.0  # a fit is given up when its log evidence is heading so far below the best of its depth
GRID_ERROR = 0.03  # a model's log evidence falls by 1/2 if it takes this relative change to make it fit on the grid
SIDES_COST = 3.0  # in log prior, of an envelope on each side: it takes more numbers from the data before the fit
BAND_TEMPERATURE = 5.0  # the band listens to far more models than the estimate does
BAND_MODELS = 4  # the most probable, whose variances also stand for the others'
BAND_WIDTH = 2.8  # times the expected distance; more than a Gaussian's 1.96, since real errors have tails
# A spectrum that no prior foresaw may lie nearer to a field of little evidence, or have its features elsewhere.
DISSENT_TEMPERATURE, DISSENT = 50.0, 1.5
DISPLACEMENT, FINEST = 0.04, 2.0  # of the distance from zero, which counts as at least FINEST/beta
MISFIT = 25.0  # over the least chi² of any spectrum; fields that can describe a spectrum stay below half of this


@dataclass(frozen=True)
class FittedField:
    model: FieldModel
    fit: FieldFit
    candidate: Candidate


@dataclass(frozen=True)
class Posterior:
    """The fields that converged."""

    fields: list[FittedField]
    problem: Problem

    @classmethod
    def of(cls, problem: Problem, pilot: np.ndarray, default_model: np.ndarray | None = None) -> "Posterior":
        """Fit every prior of the table, and with a default model also those that are centred on it."""
        knots = Knots.of(problem, pilot)
        priors = PRIORS if default_model is None else PRIORS + AROUND_A_MODEL
        fields, best = [], np.full(3, -np.inf)
        for model in FieldModel.each(priors, knots, default_model):
            depth = model.prior.depth
            if field := fit_field(problem, model, floor=best[depth] - HOPELESS):
                fields.append(field)
                best[depth] = max(best[depth], field.candidate.log_posterior)
        return cls(fields, problem)

    def candidates(self, least_depth: int = 0) -> list[Candidate]:
        return [field.candidate for field in self.fields if field.model.prior.depth >= least_depth]

    @property
    def fits(self) -> bool:
        """Whether any field comes near the data. If none does, the spectrum is sharper than the band allows for."""
        return any(field.candidate.chi2 < self.problem.least_chi2 + MISFIT for field in self.fields)

    def band(self, estimate: np.ndarray) -> np.ndarray:
        """Lower and upper limits (2, frequencies) for the true x, around any estimate.

        Under prior k the truth is expected at a distance sqrt(variance_k + (x_k - estimate)²), and BAND_WIDTH times
        the weighted mean of that holds the noise, what the data leave open under each prior, and the doubt between the
        priors. Two terms for what no prior foresaw are added in quadrature: the spread of all fields almost regardless
        of their evidence, and the change of the estimate under a small displacement.
        """
        if not self.fields:
            return np.array([np.zeros(estimate.size), np.full(estimate.size, np.inf)])
        weights = shares(self.candidates(), BAND_TEMPERATURE)
        leading = np.argsort(-weights)[:BAND_MODELS]
        own = np.sqrt([self.fields[i].model.variance(self.fields[i].fit) for i in leading])
        deviations = np.tile(weights[leading] @ own / weights[leading].sum(), (weights.size, 1))
        deviations[leading] = own
        biases = np.array([field.candidate.x for field in self.fields]) - estimate
        expected = BAND_WIDTH * weights @ np.sqrt(deviations**2 + biases**2)
        dissent = DISSENT * np.sqrt(shares(self.candidates(), DISSENT_TEMPERATURE) @ biases**2)
        omega, density = self.problem.omega, self.problem.density
        shift = DISPLACEMENT * np.hypot(omega, FINEST / self.problem.axis.beta)
        displaced = shift * np.gradient(estimate * density, omega) / density
        half_width = np.sqrt(expected**2 + dissent**2 + displaced**2)
        return np.array([np.maximum(estimate - half_width, 0), estimate + half_width])


def fit_field(problem: Problem, model: FieldModel, floor: float = -np.inf) -> FittedField | None:
    """The fit of one model to the mean; None if it did not converge, or was heading for less than `floor`."""
    if model.prior.depth and model.knots.poles is None:
        return None
    fit = model.fit(problem.z[None], floor)
    if not fit.converged[0]:
        return None
    x, own_chi2 = model.images(fit.theta)[0], float(fit.chi2[0])
    chi2 = max(own_chi2, _chi2_on_the_grid(problem, x)) if model.prior.depth else own_chi2
    candidate = Candidate(
        model=model.starting_from(fit),
        x=x,
        chi2=chi2,
        log_evidence=float(fit.log_evidence[0]),
        log_prior=-(chi2 - own_chi2) / 2 - SIDES_COST * (model.prior.centre == "sides"),
    )
    return FittedField(model=model, fit=fit, candidate=candidate)


def _chi2_on_the_grid(problem: Problem, x: np.ndarray) -> float:
    """A continued fraction may put weight beyond the grid or between its points, and that counts against it.

    This is the least of chi²(x + d) + sum(d²/x)/GRID_ERROR² over small changes d, which the last step can make.
    """
    residual, misfit = native.padded(problem.matrix @ x - problem.z), np.empty(1)
    native.call("least_misfit", x.size, problem.z.size, problem.columns, GRID_ERROR**2 * x, residual, misfit)
    return float(misfit[0])

"""The covariance of a few dozen numbers from centred rows (n, size), which may be fewer.

Its free choices are settled by the likelihood of held-out rows.
"""

from dataclasses import dataclass

import numpy as np

from slepdask.continuation import native
from slepdask.continuation.data.markov import TIE

FOLDS = 20  # so that up to 20 bins are left out one at a time
STRENGTHS = np.array([1, 0.95, 0.85, 0.7, 0.5, 0.3, 0.15, 0.07, 0.03, 1e-2, 1e-3, 1e-4, 1e-6])  # the target's share
POWERS = (0.0, 0.5, 1.0)  # the target's variances go from one for all directions (0) to each direction's own (1)


@dataclass(frozen=True)
class Shrunk:
    """A covariance of the compressed data, and how held-out rows fare under it."""

    whitener: np.ndarray  # (size, size)
    held_out: np.ndarray  # (n, size): each row whitened by an estimate that did not see it


def shrink(rows: np.ndarray) -> Shrunk:
    """Blend the sample covariance S with a diagonal target D, and scale it so that unseen rows have unit variance:

        C = factor² [(1 - strength) S + strength D].

    The factor does for a shrunk estimate what Hartlap's does for the plain one.
    """
    n = len(rows)
    covariances, unseen, present = _leave_out(rows)
    least, shares = np.inf, present.sum(axis=1) / n
    for power in POWERS:
        scores = _scores(covariances, _target_scale(covariances, power), unseen, shares)
        if scores.min() < least - TIE:
            least, best_power, strength = scores.min(), power, STRENGTHS[scores.argmin()]
    if least == np.inf:
        raise ValueError("the bins' covariance is not finite")

    held_out = (unseen @ _whiteners(covariances, best_power, strength).mT)[present]
    factor = np.sqrt(np.mean(held_out**2))
    (of_all,) = _whiteners((rows.T @ rows)[None] / (n - 1), best_power, strength)
    return Shrunk(whitener=of_all / factor, held_out=held_out / factor)


def _leave_out(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each fold: the covariance of the other rows, its own rows about their mean, and which of those exist.

    The shapes are (folds, size, size), (folds, longest, size) and (folds, longest).
    """
    n, size = rows.shape
    folds = min(n, FOLDS)
    counts = n // folds + (np.arange(folds) < n % folds)
    present = np.arange(counts[0]) < counts[:, None]
    own = np.zeros((*present.shape, size))
    own[present] = rows
    others = (n - counts)[:, None, None]
    centres = -own.sum(axis=1, keepdims=True) / others  # all rows add up to zero
    left_out = np.concatenate([own, np.sqrt(others) * centres], axis=1)
    covariances = (rows.T @ rows - left_out.mT @ left_out.copy()) / (others - 1)  # NumPy is slow at a.T @ a
    unseen = present[..., None] * (own - centres) / np.sqrt(1 + 1 / others)  # the centre has noise too
    return covariances, unseen, present


def _target_scale(covariances: np.ndarray, power: float) -> np.ndarray:
    """The root of D = pooled^(1 - power) diag(S)^power. The floors only keep a direction without scatter finite."""
    variances = covariances.diagonal(axis1=1, axis2=2)
    pooled = np.maximum(variances.mean(axis=1, keepdims=True), 1e-12)
    return np.sqrt(pooled * (variances / pooled + 1e-10) ** power)


def _scores(covariances: np.ndarray, scale: np.ndarray, unseen: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """For each strength, -2 log likelihood of an unseen row under the blend, at the best overall factor."""
    folds, longest, size = unseen.shape
    powers, log_determinants = np.zeros((2, STRENGTHS.size, folds))
    in_units = (1 / scale, covariances, longest, unseen)
    native.call("blend_scores", folds, size, *in_units, STRENGTHS.size, STRENGTHS, powers, log_determinants)
    log_determinant = (log_determinants + 2 * np.log(scale).sum(axis=1)) @ shares
    return size * np.log(powers.sum(axis=1)) + log_determinant


def _whiteners(covariances: np.ndarray, power: float, strength: float) -> np.ndarray:
    """W with W C W^T = 1 for each fold's blend C, (folds, size, size). In the target's units it is symmetric."""
    scale = _target_scale(covariances, power)[:, None]
    if strength == 1:
        return np.eye(scale.shape[-1]) / scale
    values, vectors = np.linalg.eigh(covariances / (scale.mT * scale))
    blended = (1 - strength) * np.maximum(values, 0) + strength
    return (vectors / np.sqrt(blended)[:, None]) @ vectors.mT / scale

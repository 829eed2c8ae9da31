import numpy as np
import pytest

from slepdask.continuation.axis import Axis, stack
from slepdask.continuation.data.curves import Curves
from slepdask.continuation.data.elements import MatrixCurves
from tests.matrices import unitary

POINTS = np.array([1.0, 3.0, 5.0])


def matrix(values, matsubara=False, **each):
    places = np.ndindex(values.shape[-3:-1])
    curves = [Curves(values[..., i, j, :], **{name: array[i, j] for name, array in each.items()}) for i, j in places]
    return MatrixCurves.of(curves, Axis(POINTS, 5.0, matsubara=matsubara))


@pytest.mark.parametrize("stated", ["error", "covariance"])
@pytest.mark.parametrize("form", ["matsubara", "tau", "symmetrised"])
def test_stated_errors_are_mixed_as_the_bins_behind_them_are(form, stated):
    rng, matsubara = np.random.default_rng(0), form == "matsubara"
    size = rng.uniform(0.5, 2, (2, 2, 2, 3))
    if stated == "covariance" and not matsubara:
        size[1] = size[0]
    bins = 1 + size[0] * rng.normal(size=(4000, 2, 2, 3)) + 1j * size[1] * rng.normal(size=(4000, 2, 2, 3))
    if form == "symmetrised":
        bins[:, 1, 0], size[:, 1, 0] = bins[:, 0, 1].conj(), size[:, 0, 1]
    variances = np.concatenate(size**2, axis=-1) if matsubara else size[0] ** 2
    noise = {"error": size[0] + 1j * size[1], "covariance": variances[..., None] * np.eye(variances.shape[-1])}

    u, v = unitary(2, 1, is_complex=True).T
    mixed = matrix(bins.mean(axis=0), matsubara, **{stated: noise[stated]}).between(u, v)
    rows = matrix(bins, matsubara).between(u, v).values
    np.testing.assert_allclose(mixed.values, rows.mean(axis=0))
    rows = stack(rows) if matsubara else rows
    if stated == "covariance":
        np.testing.assert_allclose(mixed.covariance, np.cov(rows.T), atol=0.08 * rows.var(axis=0).max())
    else:
        np.testing.assert_allclose(stack(mixed.error) if matsubara else mixed.error, rows.std(axis=0), rtol=0.04)


def test_blocks_are_the_orbitals_that_data_or_errors_couple():
    values, error = np.eye(4)[..., None] * POINTS, np.zeros((4, 4, 3))
    values[0, 2], values[0, 1] = 0.1, 1e-16
    assert matrix(values, error=error).blocks() == [[0, 2], [1], [3]]
    error[3, 1] = 1e-3
    assert matrix(values, error=error).blocks() == [[0, 2], [1, 3]]


def test_elements_with_signs_of_their_own_keep_their_means():
    rng = np.random.default_rng(0)
    bins, sign = rng.normal(1, 0.1, (20, 2, 2, 3)), rng.uniform(0.5, 1, (2, 2, 20))
    mixed = matrix(bins, sign=sign).between(*np.eye(2))
    means = bins.mean(axis=0) / sign.mean(axis=2, keepdims=True)
    assert mixed.sign is None
    np.testing.assert_allclose(mixed.values.mean(axis=0), (means[0, 1] + means[1, 0]) / 2)

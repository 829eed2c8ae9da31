import numpy as np
import pytest

from slepdask.continuation.data import shrinkage


@pytest.mark.parametrize(("bins", "size"), [(4, 1), (5, 2), (9, 14), (47, 23), (300, 8)])
@pytest.mark.parametrize("power", shrinkage.POWERS)
def test_a_score_is_the_likelihood_of_the_unseen_rows(bins, size, power):
    random = np.random.default_rng(bins)
    rows = random.standard_normal((bins, size)) @ (np.eye(size) + 0.4 * random.standard_normal((size, size)))
    covariances, unseen, present = shrinkage._leave_out(rows - rows.mean(axis=0))
    scale, shares = shrinkage._target_scale(covariances, power), present.sum(axis=1) / bins

    expected = []
    for strength in shrinkage.STRENGTHS:
        blends = (1 - strength) * covariances + strength * scale[:, None] ** 2 * np.eye(size)
        chi2 = (unseen.mT * np.linalg.solve(blends, unseen.mT)).sum()
        expected.append(size * np.log(chi2) + np.linalg.slogdet(blends)[1] @ shares)
    np.testing.assert_allclose(shrinkage._scores(covariances, scale, unseen, shares), expected, atol=1e-6)

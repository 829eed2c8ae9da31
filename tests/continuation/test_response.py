"""Data whose size must not matter: over many decades, in extreme units, or beside a constant."""

import numpy as np
import pytest
from scipy import sparse

from slepdask.continuation.data.measurement import Bins, Bootstrap, Gaussian
from slepdask.continuation.uncertainty.verdict import Verdict
from tests.continuation.automatic import FINE, TWO_PEAKS, automatic, frequencies, ground_state, noisy, times
from tests.family import default_grid


@pytest.mark.parametrize("form", ["bins", "errors"])
@pytest.mark.parametrize("axis", [ground_state(np.arange(1.0, 41)), times(80.0, 81)], ids=["cold", "gapped"])
def test_a_correlator_that_falls_over_fifteen_decades_counts_at_every_time(axis, form):
    poles, weights = np.array([1, 1.35, 2.2, -1.1]), np.array([1, 2, 5, 0 if axis.zero_temperature else 3])
    curve = axis.kernel(poles) @ weights
    data = Bins.of(noisy(curve, 1e-3 * curve))
    if form == "errors":
        data = Gaussian.of(data.mean, sparse.diags_array(1e-3 * curve, format="csr"))
    result = automatic(data, axis, windows=[(0, 0.9), (0.9, 1.15)], points=501)
    assert curve.min() < 1e-15 * curve.max()
    assert result.verdict == Verdict.SOUND
    np.testing.assert_allclose(result.fit, curve, rtol=5e-3)
    assert result.weights[np.abs(result.omega) < 0.9].sum() < 1e-6
    assert result.bounds[1, 0] < 1e-3
    assert 0.95 < result.bounds[0, 1] < 1 < result.bounds[1, 1] < 1.1


@pytest.mark.parametrize("form", ["bins", "bootstrap", "errors"])
def test_units_of_1e200_change_nothing(form):
    axis, omega = times(), default_grid(10, 4, 61)
    bins = noisy(axis.kernel(FINE) @ TWO_PEAKS, 1e-3, bins=60)

    def continued(unit):
        error = unit * 1e-3 * sparse.eye_array(axis.size, format="csr")
        forms = {"bins": Bins.of, "bootstrap": Bootstrap.of, "errors": lambda b: Gaussian.of(b.mean(axis=0), error)}
        result = automatic(forms[form](unit * bins), axis, omega, windows=[(-4, 0)], moments={1: 0.5 * unit})
        replicate = result.replicator.replicates(0, range(1))[0][0]
        return np.concatenate([result.spectrum, replicate, result.bounds[:, 0], result.fit]) / unit, result.flags

    plain, flags = continued(1.0)
    for unit in 1e200, 1e-200:
        scaled, scaled_flags = continued(unit)
        np.testing.assert_allclose(scaled, plain, atol=1e-5)
        assert scaled_flags == flags


@pytest.mark.parametrize("statistics", ["fermion", "boson"])
def test_chi2_does_not_depend_on_a_free_constant(statistics):
    axis, omega = frequencies(statistics), default_grid(20, 5, 81)
    bins = noisy(axis.kernel(FINE) @ TWO_PEAKS, 1e-5 * np.tile(1 + axis.points**2, 2))
    results = [automatic(bins + c * axis.constant(), axis, omega, free_constant=True) for c in (0, 3, -50)]
    for constant, result in zip((0, 3, -50), results, strict=True):
        assert not result.flags
        assert result.constant == pytest.approx(constant, abs=2e-3)
        assert result.report["chi2"] == pytest.approx(results[0].report["chi2"], rel=1e-3)
        assert result.report["chi2"] < 1.4 * result.report["dof"]

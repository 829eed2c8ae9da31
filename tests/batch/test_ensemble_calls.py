import inspect

import pytest
import xarray as xr

import slepdask
from slepdask import InputError
from slepdask.batch.settings import Settings


@pytest.mark.parametrize("function", [slepdask.continue_ensemble, slepdask.plan_ensemble])
def test_the_signature_and_the_settings_agree(function):
    parameters = inspect.signature(function).parameters
    assert Settings.model_fields.keys() - parameters.keys() == set()
    defaults = {name: parameters[name].default for name in Settings.model_fields}
    assert Settings.of({name: value for name, value in defaults.items() if value is not None}) == Settings.of(
        {name: field.default for name, field in Settings.model_fields.items() if defaults[name] is not None}
    )


def test_the_plan_has_the_options_of_the_job():
    job, plan = (inspect.signature(f).parameters for f in (slepdask.continue_ensemble, slepdask.plan_ensemble))
    assert list(plan.values()) == list(job.values())[: len(plan)]
    assert set(plan) - set(Settings.model_fields) == {"g", "tau", "matsubara", "covariance", "sign", "window"}


def test_a_misspelt_keyword_gets_a_hint(g):
    for function in slepdask.continue_ensemble, slepdask.plan_ensemble:
        with pytest.raises(InputError, match="unknown setting 'sample'; did you mean 'samples'"):
            function(g, sample=3)
    with pytest.raises(InputError, match="did you mean 'eps'"):
        slepdask.build_bases(1, 1, esp=1e-3)


def test_a_plain_array_goes_in(run, g):
    plain = run(g.values, tau=g.tau.values, beta=10, statistics="fermion", omega_max=5, window="-1:1")
    xr.testing.assert_equal(
        plain.window_weight.variable, run(g, windows=[(-1, 1)]).window_weight.rename(k="series").variable
    )

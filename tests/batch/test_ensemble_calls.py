import inspect
from dataclasses import replace
from functools import partial

import pytest
import xarray as xr

import slepdask
from slepdask import InputError
from slepdask.cli import main
from slepdask.continuation import fitting
from slepdask.declaration import options_of
from slepdask.settings import Settings


def test_an_option_is_a_keyword_a_flag_and_a_line_of_help_by_its_one_declaration():
    flags = {p.name: p for p in main.commands["continue"].params}
    for name, each in options_of(Settings).items():
        for function in slepdask.continue_ensemble, slepdask.plan_ensemble:
            assert inspect.signature(function).parameters[name].default in (each.default, None)
            assert each.option.text in " ".join(function.__doc__.split())
        assert each.option.section is None or flags[name].help.startswith(each.option.text)
    assert options_of(Settings).keys() - flags.keys() == {"quantiles"}


def test_a_new_option_does_not_stop_an_old_store_from_resuming(g, tmp_path, monkeypatch):
    job = partial(slepdask.continue_ensemble, g, store=tmp_path, method="spm", samples=0, omega_points=21)
    before = job().compute()
    declared = options_of(Settings)
    monkeypatch.setitem(declared, "novelty", replace(declared["rebin"], name="novelty"))
    monkeypatch.setattr(Settings, "novelty", 1, raising=False)
    xr.testing.assert_identical(job().compute(), before)
    monkeypatch.setattr(Settings, "novelty", 2)
    with pytest.raises(InputError, match="novelty was None and is now 2"):
        job()


def test_a_misspelt_name_of_a_result_is_an_error(g, monkeypatch):
    fit_group = fitting.fit_group

    def misspelling(*arguments, **keywords):
        group = fit_group(*arguments, **keywords)
        group.values[0]["chi_2"] = 1.0
        return group

    monkeypatch.setattr(fitting, "fit_group", misspelling)
    with pytest.raises(LookupError, match="unknown result 'chi_2'; did you mean 'chi2'"):
        slepdask.continue_ensemble(g[:, 0], method="spm", samples=0, omega_points=21)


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

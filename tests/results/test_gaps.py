"""`gaps` and its command, from stores."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import slepdask
from slepdask.cli.gaps import gaps as command
from slepdask.cli.results import export
from slepdask.continuation.uncertainty.verdict import Verdict
from tests.family import exact_kernel

BETA, TAU = 20.0, np.linspace(0, 20, 81)
X = (np.arange(400) + 0.5) / 400
GAPS = [0.6, 1.1]


def insulator(gap):
    """A delta peak of weight 0.3 on the edge of a continuum, and nothing below zero."""
    return exact_kernel("fermion", BETA, TAU, np.append(gap, gap + 3 * X)) @ np.append(0.3, 0.7 * (1 - X) / 200)


def ensemble(curves, *dims):
    bins = curves + 1e-4 * np.random.default_rng(0).standard_normal((100, *np.shape(curves)))
    return xr.DataArray(bins, {"tau": TAU}, ("bin", *dims, "tau"))


def continued(g, **options):
    options = {"beta": BETA, "statistics": "fermion", "omega_max": 6, "omega_points": 201, "samples": 0, **options}
    return slepdask.continue_ensemble(g, **options)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """Two insulators and a metal."""
    metal = exact_kernel("fermion", BETA, TAU, 4 * X - 1.5) @ (X * (1 - X) * 6 / 400)
    path = tmp_path_factory.mktemp("gaps") / "spectra.zarr"
    continued(ensemble(np.array([*map(insulator, GAPS), metal]), "U").assign_coords(U=[4.0, 6.0, 0.0]), store=path)
    return path


def test_a_store_gives_the_gaps_and_weights_that_made_it(store):
    found = slepdask.gaps(store)
    particle, metal = found.sel(side="particle", U=[4, 6]), found.sel(U=0)
    assert found.gap.dims == ("U", "side")
    assert ((particle.gap_lower < GAPS) & (particle.gap_upper > GAPS)).all()
    assert particle.gap.values == pytest.approx(GAPS, rel=0.01)
    assert ((particle.pole_weight_lower < 0.3) & (particle.pole_weight_upper > 0.3)).all()
    assert (particle.pole_probability > 0.5).all()
    assert found.drop_vars("verdict").sel(side="hole", U=[4, 6]).to_array().isnull().all()
    assert (metal.gap_lower == 0).all()
    assert (metal.gap_upper < 6 / BETA).all()
    assert (found.verdict == Verdict.SOUND).all()
    assert slepdask.open_store(store).gapped.values.tolist() == [1, 1, 0]


def test_the_weight_inside_is_the_window_bound(store):
    spectra = slepdask.open_store(store).sel(U=4)
    found = slepdask.gaps(spectra).sel(side="particle")
    bounds = slepdask.window_bounds(spectra, [(0, found.gap.item() / 2)], sharp_windows=True)
    assert found.weight_inside.item() == pytest.approx(bounds.window_upper.item())


def test_a_lazy_dataset_gives_the_same_on_workers(store, client):
    lazy = slepdask.gaps(slepdask.open_store(store, chunks={}))
    assert lazy.gap.chunks is not None
    xr.testing.assert_allclose(client.compute(lazy).result(), slepdask.gaps(store), rtol=1e-3)


def test_only_the_diagonal_of_a_matrix_has_gaps():
    turn = np.array([[0.8, 0.6], [-0.6, 0.8]])
    g = ensemble(np.einsum("ia,ja,at->ijt", turn, turn, [insulator(0.6), insulator(2.0)]), "orbital", "orbital2")
    spectra = continued((g + g.values.swapaxes(1, 2)) / 2, method="threshold")
    found = slepdask.gaps(spectra).sel(side="particle")
    assert np.diag(found.gap) == pytest.approx(0.6, rel=0.02)
    assert np.diag(found.pole_weight) == pytest.approx(0.3 * turn[:, 0] ** 2, rel=0.15)
    assert found.gap.isnull().values.tolist() == [[False, True], [True, False]]
    assert np.diag(spectra.delta_share.max("omega")).min() > 0.5


def test_spectra_that_lack_what_gaps_need_are_refused(store):
    spectra = slepdask.open_store(store)
    with pytest.raises(slepdask.InputError, match="lack `fitting_set`"):
        slepdask.gaps(spectra.drop_vars("fitting_set"))
    with pytest.raises(slepdask.InputError, match="all of the store's frequencies"):
        slepdask.gaps(spectra.sel(omega=slice(0, 3)))
    with pytest.raises(slepdask.InputError, match="already use that name"):
        slepdask.gaps(spectra.rename(U="side"))


def test_the_command_prints_intervals_that_hold_and_what_they_assume(store, tmp_path):
    figure = tmp_path / "gaps.png"
    result = CliRunner().invoke(command, [str(store), "--select", "U=6,0", "-o", str(figure)], catch_exceptions=False)
    assert figure.read_bytes().startswith(b"\x89PNG")
    heading, gapped, *others = (line.replace(",", "").split() for line in result.output.splitlines())
    assert heading[:3] == ["U", "side", "gap"]
    assert [*gapped[:2], gapped[-1]] == ["6", "particle", "sound"]
    assert float(gapped[3].lstrip("[")) < 1.1 < float(gapped[4].rstrip("]"))
    assert [row[:3] for row in others[:2]] == [["0", "particle", "none"], ["0", "hole", "none"]]
    assert "taken to start sharply" in result.output
    assert "the data show no gap" in " ".join(result.output.split())


def test_tables_of_gaps_name_the_momentum_and_the_verdict(g, tmp_path):
    g = g[:, :2].assign_coords(kx=("k", [0, np.pi / 2]), ky=("k", [np.pi, -np.pi]))
    slepdask.continue_ensemble(g, omega_max=5, samples=0, store=tmp_path / "a.zarr")
    printed = CliRunner().invoke(command, [str(tmp_path / "a.zarr")], catch_exceptions=False).output
    rows = [re.split("  +", line)[:2] for line in printed.splitlines()[:5:2]]
    assert rows == [["k", "kx, ky"], ["0", "0, pi"], ["1", "pi/2, -pi"]]
    CliRunner().invoke(export, [str(tmp_path / "a.zarr"), "--quantity", "gaps", "-o", str(tmp_path / "a.csv")])
    assert pd.read_csv(tmp_path / "a.csv").verdict_text.tolist() == ["sound"] * 4


def test_real_projective_bins_give_intervals_that_hold_the_lowest_pole(data):
    folder = data / "alf_exact" / "ring_projective"
    exact = np.load(folder / "exact_poles.npz")
    g = slepdask.read(folder / "data.h5", dataset="Green_tau")
    spectra = slepdask.continue_ensemble(g, omega_max=20, samples=0).squeeze()
    found = slepdask.gaps(spectra).sel(side="particle")
    poles = [(exact[f"trotter_Green_k{k}_omega"], exact[f"trotter_Green_k{k}_weight"][:, 0, 0].real) for k in range(6)]
    lowest = np.array([omega[weight > 1e-6].min() for omega, weight in poles])
    assert ((found.gap_lower <= lowest) & (lowest <= found.gap_upper)).all()
    assert (found.gap_lower > 0.6 * lowest)[[0, 4, 5]].all()  # the momenta whose lowest pole is strong
    assert ((found.gap_lower > 0) == spectra.gapped).all()


def test_a_fit_that_fails_does_not_pass_for_a_side_without_weight(store, monkeypatch):
    def failing(*_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr("slepdask.results.gaps.gaps_of", failing)
    assert (slepdask.gaps(store).verdict == Verdict.UNRELIABLE).all()

from functools import partial

import pytest

import slepdask


@pytest.fixture(scope="session")
def run(client):
    """`continue_ensemble` on the shared workers, with settings that keep a test short."""
    return partial(slepdask.continue_ensemble, client=client, method="spm", samples=12, omega_points=101)


@pytest.fixture
def g():
    return slepdask.synthetic_ensemble(momenta=3, bins=24, error=1e-3).assign_coords(k=[0, 1, 2])

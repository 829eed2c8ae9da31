from functools import partial
from pathlib import Path

import pytest
from distributed import Client
from hypothesis import settings
from threadpoolctl import threadpool_limits

import slepdask
from slepdask.cluster.connection import local_cluster
from slepdask.errors import naming_flags

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
threadpool_limits(1)


@pytest.fixture(scope="session")
def client():
    """Two real worker processes. Not the active client: pass it on."""
    with local_cluster(2) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture(scope="session")
def data():
    """The folder of public QMC files beside the checkout."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public QMC files are not in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def run(client):
    """`continue_ensemble` on the shared workers, with settings that keep a test short."""
    return partial(slepdask.continue_ensemble, client=client, method="spm", samples=12, omega_points=101)


@pytest.fixture
def g():
    return slepdask.synthetic_ensemble(momenta=3, bins=24, error=1e-3).assign_coords(k=[0, 1, 2])


@pytest.fixture(autouse=True)
def flags_in_messages():
    """Tests see messages as the command words them. test_errors.py has the words that Python shows instead."""
    with naming_flags():
        yield

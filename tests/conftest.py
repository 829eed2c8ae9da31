from pathlib import Path

import pytest
from distributed import Client
from hypothesis import settings
from threadpoolctl import threadpool_limits

from slepdask.batch.cluster import local_cluster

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

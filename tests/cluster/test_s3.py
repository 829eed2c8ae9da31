import json
import os

import pytest
import s3fs
import xarray as xr

import slepdask
from slepdask import InputError, SlepdaskWarning, StoreError
from slepdask.store.io import locate
from tests.cluster.services import s3_server

SECRET = "test-secret-from-the-options"


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    """The server's environment, and the same as options."""
    with s3_server(tmp_path_factory.mktemp("s3")) as env:
        options = {"endpoint_url": env["AWS_ENDPOINT_URL"], "key": "test-key-id", "secret": SECRET}
        options["client_kwargs"] = {"region_name": env["AWS_DEFAULT_REGION"]}
        s3fs.S3FileSystem(**options).call_s3("create_bucket", Bucket="qmc-results")
        yield env, options


def assert_no_secret(options, prefix, *texts):
    files = (system := s3fs.S3FileSystem(**options, skip_instance_cache=True)).cat(system.find(prefix))
    assert len(files) > 10
    for content in (*files.values(), *(text.encode() for text in texts)):
        assert b"test-secret" not in content
        assert b"test-key-id" not in content


@pytest.mark.slow
def test_the_example_job_is_read_back_by_xarray(s3, folder, shell, client):
    env, options = s3
    url = "s3://qmc-results/spectra.zarr"
    ran = shell("run", folder / "s3.toml", env=os.environ | env)
    found = xr.open_zarr(url, storage_options=options).compute()
    found.attrs["settings"] = json.loads(found.attrs["settings"])
    xr.testing.assert_identical(
        found, slepdask.continue_ensemble(slepdask.read(folder / "bins.npz"), client=client, samples=500)
    )
    shown = shell(
        "info", url, "--verify", f"--storage-option=secret={SECRET}", "--storage-option=key=k", env=os.environ | env
    )
    assert "3 of 3 series done" in shown.stdout
    assert "every chunk is intact" in shown.stdout
    assert_no_secret(options, url, ran.stdout, ran.stderr, shown.stdout, shown.stderr)


@pytest.mark.slow
def test_bases_are_written_mended_and_loaded_with_options(s3, client):
    url, options = "s3://qmc-results/bases.zarr", s3[1]
    first = slepdask.build_bases([2, 4], 1, store=url, storage_options=options, client=client).load()
    locate(url, options).remove("chi/c.1.0.0")
    with pytest.warns(SlepdaskWarning, match="chi/c.1.0.0: damaged or missing"):
        again = slepdask.build_bases([2, 4], 1, store=url, storage_options=options, client=client)
    xr.testing.assert_identical(again.load(), first)
    assert slepdask.load_basis(url, 4, 1, storage_options=options).size == slepdask.SlepianBasis(4, 1).size
    assert_no_secret(options, url, str(client.get_worker_logs()), str(client.get_scheduler_logs()))
    with pytest.raises(InputError, match="not a slepdask store"):
        slepdask.build_bases(1, 1, store="s3://qmc-results", storage_options=options, client=client, overwrite=True)
    with pytest.raises(StoreError, match="cannot write to s3://absent/a"):
        slepdask.build_bases(1, 1, store="s3://absent/a", storage_options=options, client=client)


def test_errors_hide_credentials():
    with pytest.raises(InputError) as raised:
        locate("nonesuch://me:hunter2@host/a.zarr?signature=abc123", {"token": "nonesuch"})
    assert str(raised.value).endswith("***")  # the library's own message named the token
    assert "://***@host/a.zarr?***" in str(raised.value)


def test_another_kind_of_url(client, tmp_path):
    slepdask.build_bases(2, 1, store=f"local://{tmp_path}/a.zarr", client=client)
    assert xr.open_zarr(tmp_path / "a.zarr")["status"].values.item() == 1


@pytest.mark.slow
def test_a_store_with_brackets_in_its_name_leaves_its_neighbour_alone(s3, client):
    def build(name):
        return slepdask.build_bases(
            2, 1, store=f"s3://qmc-results/{name}", storage_options=s3[1], client=client, overwrite=True
        ).load()

    system = s3fs.S3FileSystem(**s3[1], skip_instance_cache=True, use_listings_cache=False)
    first, objects = build("run1.zarr"), system.find("qmc-results/run1.zarr")
    for _ in range(2):
        xr.testing.assert_identical(build("run[1].zarr"), first)
    assert system.find("qmc-results/run1.zarr") == objects
    assert not system.find("qmc-results/run[1].zarr/_ledger/locks")


@pytest.mark.parametrize("scheme", ["s3://qmc-results", "local://{}"])
@pytest.mark.slow
def test_a_store_at_a_url_grows(s3, tmp_path, scheme):
    where = {"store": scheme.format(tmp_path) + "/grown[1].zarr", "storage_options": s3[1] if "s3" in scheme else None}
    slepdask.build_bases(2, 1, **where)
    xr.testing.assert_identical(slepdask.build_bases([1, 2], 1, **where).load(), slepdask.build_bases([1, 2], 1).load())
    assert slepdask.verify_store(where["store"], storage_options=where["storage_options"]) == []


@pytest.mark.slow
def test_the_stores_under_a_prefix_are_joined(s3, g, run):
    options = {"storage_options": s3[1], "omega_max": 5}
    each = [run(u * g, store=f"s3://qmc-results/sweep/U{u}.zarr", **options).spectrum.values for u in (2, 4)]
    joined = slepdask.open_store("s3://qmc-results/sweep", storage_options=s3[1])
    assert joined.U.values.tolist() == [2, 4]
    assert (joined.spectrum.values == each).all()

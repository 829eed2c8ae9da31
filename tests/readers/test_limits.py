"""Files that declare or unpack to too much are refused before anything is allocated."""

import gzip
import re
import subprocess
import sys
import zipfile

import h5py
import numpy as np
import pytest
import zarr
from numpy.lib import format as npy

from slepdask.errors import InputError
from slepdask.readers import limits, read
from tests.readers.samples import TAU, lines, pole, write

# Reads each file under a cap of 2 GB, and prints the refusals.
CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (2 * 10**9, 2 * 10**9))
import slepdask
for path in sys.argv[1:]:
    try:
        print("read", slepdask.read(path, beta=4).shape)
    except slepdask.InputError as error:
        print(error)
"""


def declared(path, arrays, **options):
    with h5py.File(path, "w") as file:
        for name, shape in arrays.items():
            file.create_dataset(name, shape, float, **({"chunks": True} | options))
    return path


def oversized(folder):
    """Small files, each with what it has too much of."""
    yield declared(folder / "points.h5", {"g": (4, 10**11)}), "points in a series"
    yield declared(folder / "bins.h5", {"g": (10**10, 21)}), "bins"
    yield declared(folder / "series.h5", {"g": (4, 10**5, 10**5, 21)}), "series in a file"
    yield declared(folder / "bytes.h5", {"g": (10**6, 10**6, 21)}), "bytes in an array"
    yield declared(folder / "sign.h5", {"g": (4, 21), "sign": (10**10,)}), "bytes to load at once"
    yield declared(folder / "chunk.h5", {"g": (2 * 10**7, 21)}, chunks=(2 * 10**7, 21)), "bytes to load at once"
    with h5py.File(declared(folder / "labels.nc", {"tau": (10**11,)}), "a") as file:
        file.attrs["_NCProperties"] = "version=2"
    yield folder / "labels.nc", "points in a series"
    group = zarr.open_group(folder / "g.zarr", mode="w")
    group.create_array("tau", shape=(10**11,), chunks=(1000,), dtype=float, dimension_names=["tau"])
    yield folder / "g.zarr", "points in a series"
    with zipfile.ZipFile(folder / "g.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        with archive.open("g.npy", "w") as member:
            npy.write_array_header_1_0(member, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 1000)})
        archive.getinfo("g.npy").file_size = 9 * 10**9
    yield folder / "g.npz", "bytes to load at once"
    yield write(folder / "line.gz", gzip.compress(b"0" * 10**6) * 100), "characters in a line"
    yield write(folder / "comments.gz", gzip.compress((b"#" * 999 + b"\n") * 1000) * 100), "characters above"
    with (folder / "holes.dat").open("wb") as file:
        file.truncate(2 * 10**10)
    yield folder / "holes.dat", "bytes of text"


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory holds only on Linux")
@pytest.mark.slow
def test_oversized_files_are_refused_under_a_cap_on_memory(tmp_path):
    cases = dict(oversized(tmp_path))
    run = subprocess.run([sys.executable, "-c", CAPPED, *cases], capture_output=True, text=True, timeout=200)
    assert run.returncode == 0, run.stderr
    for line, (path, what) in zip(run.stdout.splitlines(), cases.items(), strict=True):
        assert re.match(f"{re.escape(str(path))}.*: too many {what}", line)


def test_gzip_is_measured_before_it_is_parsed(tmp_path, monkeypatch):
    rows = lines(zip(TAU, pole(), strict=True)).encode()
    monkeypatch.setitem(limits.LIMITS, "bytes unpacked from gzip", (len(rows), "unpack it"))
    np.testing.assert_array_equal(read(write(tmp_path / "fits.gz", gzip.compress(rows))), pole())
    with pytest.raises(InputError, match="too many bytes unpacked from gzip"):
        read(write(tmp_path / "more.gz", gzip.compress(b"damaged\0" + rows)))

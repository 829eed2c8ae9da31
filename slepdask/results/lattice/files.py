"""A result of `lattice_spectra` as a Zarr folder or a NetCDF file, which xarray opens too, and in words."""

import json
import shutil
import tempfile
import warnings
from itertools import groupby
from pathlib import Path

import numpy as np
import xarray as xr

from slepdask.continuation.uncertainty.verdict import Verdict
from slepdask.errors import InputError

LATTICE = "lattice"
ROOT = "zarr.json"
EXPORTED = "slepdask_export"  # an attribute that tells a whole export of lattice spectra from the result itself
NETCDF_SUFFIXES = (".nc", ".nc4", ".h5", ".hdf5")


def _holds_lattice(path: Path) -> bool:
    """A table that was exported from lattice spectra has their attributes too, but not all their variables."""
    try:
        if path.is_dir():
            return bool(json.loads((path / ROOT).read_bytes())["attributes"]["slepdask_store"] == LATTICE)
        from slepdask.readers.arrays import hdf5_file  # loads all readers, which a store does without

        with hdf5_file.opened(path) as file:
            return file.attrs["slepdask_store"] == LATTICE and "orbital_spectrum" in file
    except (OSError, ValueError, KeyError, TypeError):
        return False


def is_lattice_result(path: Path) -> bool:
    """Whether this file holds lattice spectra, and is not marked as an export of them."""
    from slepdask.readers.arrays import hdf5_file

    if not _holds_lattice(path):
        return False
    with hdf5_file.opened(path) as file:
        return EXPORTED not in file.attrs


def open_lattice(path: str | Path) -> xr.Dataset | None:
    """The lattice spectra at `path`, or None if something else is there."""
    if not _holds_lattice(path := Path(path)):
        return None
    if path.is_dir():
        return xr.open_zarr(path, chunks=None)
    result = xr.load_dataset(path, engine="h5netcdf")
    result.attrs.pop(EXPORTED, None)  # it describes the file, and must not pass into another
    return result


def check_output(path: str | Path) -> None:
    """Refuse a place that holds anything but lattice spectra, which are quickly made again."""
    if "://" in str(path):
        raise InputError("lattice spectra are written to a local folder or file, not to a URL")
    path = Path(path)
    if path.suffix.lower() not in (".zarr", *NETCDF_SUFFIXES):
        raise InputError(f"{path}: name the output .zarr or .nc; `slepdask export` then makes tables of it")
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return
    if not _holds_lattice(path):
        raise InputError(f"{path} exists and holds no lattice spectra, so it is left alone; choose another output")
    entries = sorted(path.iterdir()) if path.is_dir() else []
    if foreign := [entry.name for entry in entries if entry.name != ROOT and not (entry / ROOT).is_file()]:
        raise InputError(f"{path} also holds {foreign[0]}, so it is left alone; move that, or choose another output")


def write_lattice(result: xr.Dataset, path: str | Path) -> None:
    """An earlier result at `path` stays until the new one is whole."""
    check_output(path)
    path = Path(path).resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=f".{path.name}.") as scratch:
        partial = Path(scratch) / path.name
        if path.suffix.lower() in NETCDF_SUFFIXES:
            result.to_netcdf(partial, engine="h5netcdf")
        else:
            with warnings.catch_warnings():  # xarray asks for consolidated metadata, and Zarr warns of them
                warnings.filterwarnings("ignore", "Consolidated metadata")
                result.drop_encoding().to_zarr(partial, consolidated=True, zarr_format=3)
        if path.is_dir():
            shutil.rmtree(path)
        partial.replace(path)


def describe_lattice(result: xr.Dataset) -> str:
    """The verdict on Σ first, then what was computed."""
    attrs, omega = result.attrs, result["omega"].values
    weights = np.atleast_1d((result["spectrum"] * result["omega_weight"]).sum("omega"))
    weight = " to ".join(dict.fromkeys(f"{w:.3f}" for w in (weights.min(), weights.max())))
    mesh = " x ".join(map(str, attrs.get("mesh", [])))
    if "k" not in result.dims:
        subject = f"density of states on a mesh of {mesh}"
    else:
        corners = [name for name, _ in groupby(result["point"].values) if name] if "point" in result.coords else []
        subject = f"A(k, omega) at {result.sizes['k']} momenta" + (f" along {'-'.join(corners)}" if corners else "")
    verdict = Verdict(int(result["verdict"])).name.lower()
    lines = {
        "verdict": f"the self-energy is {verdict}" if attrs["self_energy"] != "none" else "exact: no self-energy",
        "spectrum": subject,
        "frequencies": f"{omega.size} from {omega[0]:.4g} to {omega[-1]:.4g}",
        "weight": f"{weight} in this range, of {attrs['orbitals']} in all",
        "mu": f"{attrs['mu']:.6g}, and {attrs['bare_mu']:.6g} for the bare bands",
    }
    if "filling" in attrs:
        lines["filling"] = f"{attrs['filling']:.4f} electrons in a cell, both spins, on a mesh of {mesh}"
    if attrs["replicates"] > 1:
        lines["errors"] = f"from {attrs['replicates']} replicates of the self-energy"
    return "\n".join(f"{name:<13}{text}" for name, text in lines.items())

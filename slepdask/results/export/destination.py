"""The format that a file's name asks for, and whether a file of that name may be replaced.

Scripts export again and again to one name, so an earlier export is replaced without asking. Any other file is kept.
"""

import csv
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

from slepdask.errors import InputError, opt
from slepdask.results.lattice.files import NETCDF_SUFFIXES, is_lattice_result

Format = Literal["netcdf", "npz", "csv", "columns", "triqs"]

_FORMATS: dict[str, Format] = {".npz": "npz", ".csv": "csv", **dict.fromkeys(NETCDF_SUFFIXES, "netcdf")}
MARK = "slepdask_store"  # an attribute of our NetCDF files, and an array in our .npz files
GROUPS = "slepdask_groups"  # an attribute of a TRIQS archive, which lists the functions that we wrote into it
# Names that promise another format, which a table of text must not hide behind.
_OTHER_FORMATS = """.xlsx .xls .xlsm .ods .npy .mat .zarr .parquet .feather .pkl .pickle .jld2 .hdf .json .xml .toml
    .png .pdf .svg .jpg .gz .bz2 .xz .zip .tar""".split()  # noqa: SIM905
# Of our columns for gnuplot, and of the table of `slepdask nodes`.
_FIRST_LINE = re.compile(r"# ((G|G_l|Sigma|K)(\(.*?\))? = .*omega.*|\d+ (nodes of the|slices out of) .*)")
# For each quantity, two columns by which the header of our CSV is known.
_CSV_COLUMNS = [
    {"omega", "spectrum"},
    {"g_error", "g_fit"},
    {"g_error_real", "g_fit_real"},
    {"window", "window_weight"},
    {"chi2", "covariance_rank"},
    {"order", "moment"},
    {"peak", "position"},
    {"side", "gap"},
    {"pole", "position"},
    {"omega", "green_real"},
    {"omega", "self_energy_real"},
    {"omega", "im_chi"},
    {"omega", "structure_factor"},
    {"band", "bare_bands"},
    {"node", "node_tau"},
    {"chi", "log_mu"},
]


def format_of(path: Path) -> Format:
    suffix = path.suffix.lower()
    if suffix in _OTHER_FORMATS:
        raise InputError(
            f"{path}: slepdask writes no {suffix}; name the file .csv (which spreadsheets open), .dat, .npz or .nc"
        )
    return _FORMATS.get(suffix, "columns")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A file to write, which takes the place of `path` only once it is whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(path.name + ".partial")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def check_replaceable(path: Path, overwrite: bool) -> None:
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is no plain file; choose another output")
    if overwrite or not path.exists() or not path.stat().st_size:
        return
    if is_lattice_result(path):
        raise InputError(
            f"{path} exists and holds lattice spectra; choose another output, or give {opt('overwrite', True)}"
        )
    if not _is_an_export(path):
        raise InputError(
            f"{path} exists and is no export of slepdask; choose another output, or give {opt('overwrite', True)}"
        )


def written_groups(file: Any) -> list[str]:
    """The paths of our functions in an open TRIQS archive."""
    return [str(place) for place in file.attrs.get(GROUPS, [])]


def _holds_one_export(file: Any) -> bool:
    """Whether a TRIQS archive holds nothing but one function of ours, for one impurity or several."""
    ours = written_groups(file)
    return set(file) == set(ours) and len({re.sub(r"(_\d+)+$", "", place) for place in ours}) == 1


def _is_an_export(path: Path) -> bool:
    """By its content, whichever version wrote it under whichever name."""
    from slepdask.readers.arrays import hdf5_file  # loads all readers, which a new file does without

    try:
        if hdf5_file.is_hdf5(path):
            with hdf5_file.opened(path) as file:
                return MARK in file.attrs or _holds_one_export(file)
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                return f"{MARK}.npy" in archive.namelist()
        with path.open(encoding="utf-8-sig", newline="") as text:
            line = text.readline(100_000)
        columns = {name.partition("[")[0] for name in next(csv.reader([line]))}
    except (OSError, ValueError, csv.Error, zipfile.BadZipFile):
        return False
    is_csv = line.endswith("\r\n") and any(known <= columns for known in _CSV_COLUMNS)
    return is_csv or bool(_FIRST_LINE.match(line))

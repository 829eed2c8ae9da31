"""The results that can be plotted and exported, and what they say about themselves, in every store format."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from slepdask.continuation.flags import Flag
from slepdask.continuation.uncertainty.verdict import SEVERITY, Verdict, causes
from slepdask.errors import InputError
from slepdask.results.complaints import in_words
from slepdask.results.lattice.files import LATTICE, open_lattice
from slepdask.results.stores import open_store
from slepdask.store.spectra import KIND
from slepdask.store.verdicts import verdicts as verdicts_from_flags

Result = xr.Dataset | str | Path | Sequence[xr.Dataset | str | Path]


def open_result(result: Result, storage_options: Mapping[str, Any] | None = None) -> xr.Dataset:
    """A store of any kind, several stores joined, a result of `lattice_spectra`, or a dataset that is open."""
    if isinstance(result, list | tuple) and len(result) == 1:
        result = result[0]
    if isinstance(result, xr.Dataset):
        return result
    lattice = open_lattice(result) if isinstance(result, str | Path) else None
    return open_store(result, storage_options=storage_options) if lattice is None else lattice


def open_spectra(result: Result, storage_options: Mapping[str, Any] | None = None) -> xr.Dataset:
    """As `open_result`, but only spectra."""
    if not isinstance(result, xr.Dataset | str | Path | list | tuple):
        raise InputError(f"a store of spectra or its whole dataset is needed, not a {type(result).__name__}")
    dataset = open_result(result, storage_options)
    if (kind := dataset.attrs.get("slepdask_store", KIND)) not in (KIND, LATTICE):
        name = "this" if isinstance(result, xr.Dataset) else result
        raise InputError(f"{name} is a store of {kind}, and one of spectra is needed")
    return dataset


def is_lattice(dataset: xr.Dataset) -> bool:
    return dataset.attrs.get("slepdask_store") == LATTICE


def series_dims(dataset: xr.Dataset) -> list[str]:
    """The dimensions that label the series."""
    template = dataset["orbital_spectrum"] if is_lattice(dataset) else dataset["status"]
    return [str(dim) for dim in template.dims if dim != "omega"]


def verdicts(spectra: xr.Dataset) -> xr.DataArray:
    """Each series' verdict. An older store that xarray has opened has only the status and the warnings."""
    if "verdict" in spectra:
        return spectra["verdict"].compute()
    flags = spectra["warnings"].compute()
    return flags.copy(data=verdicts_from_flags(spectra["status"].values, flags.values))


def doubts(flags: np.ndarray) -> str:
    """In words, what makes any of the series with these warnings less than sound, the likeliest cause first."""
    found = causes(Flag(int(np.bitwise_or.reduce(flags, axis=None))))
    return ", ".join(in_words(flag) for flag in found if SEVERITY[flag] != Verdict.SOUND)


def with_chosen_orbitals(lattice: xr.Dataset) -> xr.Dataset:
    """Lattice spectra whose `spectrum` is that of each orbital, if some were selected, and else still the trace."""
    if lattice["orbital"].size == lattice.attrs["orbitals"]:
        return lattice
    own = {str(name).removeprefix("orbital_"): v for name, v in lattice.items() if str(name).startswith("orbital_")}
    return lattice.drop_vars(["spectrum_std", "bare_spectrum"], errors="ignore").assign(own)

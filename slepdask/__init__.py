"""Analytic continuation of whole quantum Monte Carlo ensembles, with error bands, on Dask."""

from importlib import import_module
from typing import Any

from slepdask.errors import ClusterError, InputError, SlepdaskWarning, StoreError
from slepdask.version import __version__

# Imported on first use, so that a script which wants only a basis does not wait for Dask.
_HOMES = {
    "SlepianBasis": "basis",
    "ThermalBasis": "basis",
    "build_bases": "batch.bases.calls",
    "load_basis": "store.bases",
    "read": "readers",
    "average": "averaging",
    "continue_ensemble": "batch.spectra.calls",
    "plan_ensemble": "batch.spectra.calls",
    "plan_bases": "batch.bases.calls",
    "open_store": "results.stores",
    "verify_store": "store.inspection",
    "synthetic_ensemble": "synthetic",
    "moments": "results.derived",
    "peak_positions": "results.derived",
    "green_function": "results.derived",
    "susceptibility": "results.derived",
    "structure_factor": "results.derived",
    "window_bounds": "results.windows",
    "gaps": "results.gaps",
    "poles": "results.derived.poles",
    "lattice_spectra": "results.lattice.spectra",
    "plot_spectra": "results.plots.spectra",
}
__all__ = ["ClusterError", "InputError", "SlepdaskWarning", "StoreError", "__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'slepdask' has no attribute {name!r}")
    return getattr(import_module(f"slepdask.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)

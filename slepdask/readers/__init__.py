"""Readers: one module per format, each returning the labelled ensemble of `slepdask.ensemble`."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

__all__ = ["describe", "read"]


def read(
    path: Any, *, format: str | None = None, columns: Any = None, beta: Any = None, statistics: Any = None
) -> xr.DataArray:
    """Read an `.npz` file, a Zarr store or text columns."""
    path = Path(path[0] if isinstance(path, list | tuple) else path).absolute()
    if path.is_dir():
        g = xr.open_zarr(path)["g"]
    elif path.suffix == ".npz":
        with np.load(path) as file:
            dims = ["bin", *(f"series{i or ''}" for i in range(file["g"].ndim - 2)), "tau"][-file["g"].ndim :]
            g = xr.DataArray(file["g"], dims=dims, coords={"tau": file["tau"]})
            g.attrs = {key: file[key].item() for key in ("beta", "omega_max", "statistics") if key in file}
            if "sign" in file:
                g.coords["sign"] = "bin", file["sign"]
    else:
        names = columns.split(",") if isinstance(columns, str) else list(columns)
        table = pd.read_csv(path, sep=r"\s+", comment="#", header=None)
        table.columns = names
        index = [name for name in names if name not in ("g", "error", "skip")]
        data = table.drop(columns="skip", errors="ignore").set_index(index).to_xarray()
        if "tau_index" in names:
            data = data.rename(tau_index="tau")
            data["tau"] = data.tau * beta / data.tau.size
        g = data.set_coords([name for name in names if name == "error"])["g"].transpose(..., "tau")
    return g.assign_attrs({key: value for key, value in {"beta": beta, "statistics": statistics}.items() if value})


def describe(g: xr.DataArray) -> str:
    """How the input was understood."""
    return f"{dict(g.sizes)} {g.attrs}"

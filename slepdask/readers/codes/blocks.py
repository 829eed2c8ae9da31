"""Blocks and impurities of one Green's function, joined along a dimension."""

import xarray as xr

from slepdask.ensemble import COLUMN, ROW
from slepdask.errors import opt
from slepdask.readers.request import Request


def join(request: Request, parts: dict, dim: str) -> xr.DataArray:
    """The parts along `dim`, labelled by their keys. Of matrices that differ in size, the diagonals: `key[index]`."""
    if len({g.shape for g in parts.values()}) > 1:
        if any(g.sizes.get(COLUMN, 1) > 1 for g in parts.values()):
            request.warn(
                f"its matrices differ in size, so only their diagonals are used; name one in {opt('dataset')} to have "
                "it whole"
            )
        parts = {
            f"{key}[{index}]": g.isel({ROW: index, COLUMN: index}, drop=True, missing_dims="ignore")
            for key, g in parts.items()
            for index in range(g.sizes[ROW])
        }
    optional = ("constant", "error")
    shared = [name for name in optional if all(name in g.coords for g in parts.values())]
    alike = [g.drop_vars(set(optional) - set(shared), errors="ignore") for g in parts.values()]
    try:
        joined = xr.concat(alike, dim, coords=shared or "minimal", compat="override", join="exact")
    except ValueError:
        raise request.error(
            f"its blocks or impurities differ in their mesh; name one of them in {opt('dataset')}"
        ) from None
    return joined.assign_coords({dim: list(parts)})

"""ACFlow: `tau G error`, `w Re Im errRe errIm` for fermions, or `w Re error` for bosons."""

import xarray as xr

from slepdask.ensemble import MATSUBARA, TAU
from slepdask.readers import companion_files
from slepdask.readers.request import Request
from slepdask.readers.tables import columns, text
from slepdask.readers.tables.table import load


def _parameters(request: Request) -> dict[str, str]:
    return companion_files.parameters_naming(request, "ac.toml", "finput")


def recognises(request: Request, head: text.Head) -> bool:
    return bool(_parameters(request))


def read(request: Request) -> xr.DataArray:
    table = load(request)
    found = _parameters(request)
    companion_files.take_beta(request, found)
    if statistics := {"fermi": "fermion", "boson": "boson", "bsymm": "boson"}.get(found.get("ktype", "")):
        request.state_statistics(statistics, "ac.toml", firm=False)
    if table.width not in (3, 5):
        raise request.error(f"ACFlow's files have three or five columns, not {table.width}; give --columns")
    in_frequency = found["grid"].endswith(("freq", "frag")) if "grid" in found else columns.is_matsubara(request, table)
    names = [MATSUBARA, "re", "error"] if in_frequency else [TAU, "g", "error"]
    g = columns.from_names(request, table, columns.ACFLOW_ORDER if table.width == 5 else names)
    if table.width == 3 and in_frequency:
        request.state_statistics("boson", "ACFlow's layout `w Re error`")
    return g.assign_attrs(even=True) if found.get("ktype") == "bsymm" else g

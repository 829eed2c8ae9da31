"""CQMP Maxent: `tau G error`, `w Re errRe Im errIm`, or one part and its error where the spectrum is even."""

import xarray as xr

from slepdask.ensemble import MATSUBARA, TAU
from slepdask.readers import companion_files
from slepdask.readers.request import Request
from slepdask.readers.tables import columns, text
from slepdask.readers.tables.table import load


def _parameters(request: Request) -> dict[str, str]:
    return companion_files.parameters_naming(request, "*.param", "data")


def recognises(request: Request, head: text.Head) -> bool:
    return bool(_parameters(request))


def read(request: Request) -> xr.DataArray:
    table = load(request)
    found = _parameters(request)
    companion_files.take_beta(request, found)
    if statistics := {"fermionic": "fermion", "bosonic": "boson"}.get(found.get("kernel", "").lower()):
        request.state_statistics(statistics, found[""], firm=False)
    if found.get("covariance_matrix") and not request.covariance:
        request.covariance = str(request.path.parent / found["covariance_matrix"])
    in_frequency = (
        found["dataspace"].lower() == "frequency" if "dataspace" in found else columns.is_matsubara(request, table)
    )
    if table.width == 5:
        return columns.from_names(request, table, columns.CQMP_ORDER)
    if table.width != 3:
        raise request.error(f"CQMP Maxent's files have three or five columns, not {table.width}; give --columns")
    if in_frequency:
        part = "re" if 0 in table.distinct([0]) else "im"
        return columns.from_names(request, table, [MATSUBARA, part, "error"])
    if "tau_0" not in found:
        return columns.from_names(request, table, [TAU, "g", "error"])
    g = columns.from_names(request, table, ["tau_index", "g", "error"]).rename(tau_index=TAU)
    tau = [text.number(found.get(f"tau_{index}", "")) for index in range(g.size)]
    if None in tau:
        raise request.error(f"{found['']} has no TAU_{tau.index(None)}; add it")
    return g.assign_coords({TAU: tau})

"""ACFlow: `tau G error`; `w Re Im error` or `w Re Im errRe errIm`; and `w Re error` for its symmetric bosons."""

import xarray as xr

from slepdask.ensemble import MATSUBARA, TAU
from slepdask.errors import opt
from slepdask.readers.companion_files import Parameters
from slepdask.readers.request import Request
from slepdask.readers.tables import columns, guessing, rows, text

_KERNELS = {"fermi": "fermion", "boson": "boson", "bsymm": "boson"}
_GRIDS = dict.fromkeys(("ftime", "fpart", "btime", "bpart"), TAU)
_GRIDS |= dict.fromkeys(("ffreq", "ffrag", "bfreq", "bfrag"), MATSUBARA)
_LAYOUTS = {
    (TAU, 3): [TAU, "g", "error"],
    (MATSUBARA, 3): [MATSUBARA, "re", "error"],
    (MATSUBARA, 4): [MATSUBARA, "re", "im", "error"],
    (MATSUBARA, 5): guessing.ACFLOW_ORDER,
}


def _parameters(request: Request) -> Parameters:
    return Parameters.naming(request, "*.toml", "finput")


def recognises(request: Request, head: text.Head) -> bool:
    return bool(_parameters(request))


def read(request: Request) -> xr.DataArray:
    found = _parameters(request)
    _take_kernel(request, found)
    table = found.first_rows(rows.numbers(request), "ngrid")
    axis = _GRIDS.get(found.word("grid"))
    axis = axis or (MATSUBARA if table.width > 3 or guessing.is_matsubara(request, table) else TAU)
    names = _LAYOUTS.get((axis, table.width))
    if names is None:
        raise request.error(
            "ACFlow's files have three columns in tau, and three to five in frequency, but this one has "
            f"{table.width} in {axis}; give {opt('columns')}"
        )
    g = columns.from_names(request, table, names)
    if axis == MATSUBARA and "im" not in names:
        request.state_statistics("boson", "ACFlow's layout `w Re error`")
    return g.assign_attrs(even=True) if found.word("ktype") == "bsymm" else g


def _take_kernel(request: Request, found: Parameters) -> None:
    if found.is_on("offdiag"):
        raise found.refusal(
            "offdiag",
            "so its spectrum has both signs and cannot be continued alone; "
            "give the whole matrix as one table, with the columns orbital and orbital2",
        )
    found.check_choice("ktype", _KERNELS)
    found.check_choice("grid", _GRIDS)
    found.take_beta()
    if found.word("ktype"):
        request.state_statistics(_KERNELS[found.word("ktype")], found.source, firm=False)

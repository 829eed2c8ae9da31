"""ALF: raw bins as text (`Green_tau`) or HDF5 (`data.h5`), and analysed means (`g_dat`, `g_0.00_0.00`)."""

import re

import h5py
import numpy as np
import xarray as xr

from slepdask.ensemble import BIN, COLUMN, ROW, TAU
from slepdask.readers import companion_files
from slepdask.readers.arrays import hdf5, lazy, named_arrays
from slepdask.readers.request import Request
from slepdask.readers.tables import table, text
from slepdask.readers.tables.pivot import pivot

_CHANNELS = {"P": "fermion", "P_PH": "fermion", "PH": "boson", "PH_C": "boson", "PP": "boson", "T0": None}
_MEAN_NAME = re.compile(r"g_(dat|R0|-?\d+\.\d+_-?\d+\.\d+)")


def _has_bins(head: text.Head) -> bool:
    rows = list(head.rows.values())
    return head.dialect.pairs and len(rows) > 2 and len(rows[0]) == 5 and len(rows[1]) == 2


def _has_header(head: text.Head) -> bool:
    rows = list(head.rows.values())
    return len(rows) > 1 and len(rows[0]) in (4, 5) and len(rows[1]) == 3 and text.is_count(*rows[0][:2], rows[0][3])


def recognises(request: Request, head: text.Head) -> bool:
    named = _MEAN_NAME.fullmatch(request.path.name) and {len(row) for row in head.fields.values()} == {3}
    return _has_bins(head) or _has_header(head) or bool(named)


def recognises_hdf5(file: h5py.File) -> bool:
    return any(isinstance(group, h5py.Group) and "obser" in group for group in file.values())


def read(request: Request) -> xr.DataArray:
    if h5py.is_hdf5(request.path):
        return _read_hdf5(request)
    head = text.head(request)
    return _read_bins(request, head) if _has_bins(head) else _read_mean(request, head)


def _read_bins(request: Request, head: text.Head) -> xr.DataArray:
    start, (_, *sizes, dtau) = next(iter(head.rows.items()))
    if not text.is_count(*sizes) or not 0 < dtau < 1e9:
        raise request.error("this is not ALF's header `sign Norb Ncells Ntau dtau`; correct it", start)
    orbitals, cells, slices = map(int, sizes)
    stream = text.Stream(request, head.dialect, start)
    first_k = 5 + 2 * orbitals
    rows = stream.bins(first_k + cells * (2 + 2 * slices * orbitals**2))
    body = rows[:, first_k:].reshape(len(rows), cells, -1)
    # Headers and momenta repeat in every bin, and so show any line that was lost or added.
    fixed = np.append(np.arange(1, 5), first_k + body.shape[2] * np.arange(cells)[:, None] + [0, 1])
    expected = (fixed + rows.shape[1] * np.arange(len(rows) + 1)[:, None]).ravel()
    expected = expected[expected < stream.values.size]
    wrong = stream.values[expected] != stream.values[expected % rows.shape[1]]
    if wrong.any():
        raise request.error(
            "the header or momentum expected here differs from the first bin's, so lines were lost or added "
            "before it, or two runs are mixed; remove the damaged bin",
            stream.line(int(expected[wrong.argmax()])),
        )
    momenta = body[0, :, :2].copy()
    values = body[:, :, 2:].view(complex).reshape(len(rows), cells, slices, orbitals, orbitals)
    g = xr.DataArray(values, dims=[BIN, "k", TAU, ROW, COLUMN]).transpose(..., TAU)
    g = g.assign_coords(kx=("k", momenta[:, 0]), ky=("k", momenta[:, 1]))
    origin = np.flatnonzero(np.abs(momenta).max(axis=1) < 1e-8)
    if origin.size:
        _subtract_background(request, values[:, origin[0]], rows[:, 5:first_k].view(complex), rows[:, 0], cells)
    channel = companion_files.parameters(request, request.path.with_name(f"{request.path.name}_info")).get("channel")
    g = _labelled(request, g, rows[:, 0].copy(), dtau, request.path.name, channel)
    if channel is None and request.statistics == "fermion":
        weights = np.einsum("bktoo->k", values[:, :, [0, -1]].real)
        if np.ptp(weights) > 0.05 * np.abs(weights).max():
            request.warn("G(0) + G(beta) differs between momenta; if the run was projective, give --zero-temperature")
    return g


def _subtract_background(request: Request, values: np.ndarray, back: np.ndarray, sign: np.ndarray, cells: int) -> None:
    """Take it off `values` (bin, tau, orbital, orbital) in place.

    The analysis that goes with ALF's text bins subtracts each bin's own product. That is biased by the variance of
    <O> over the bins, so it is followed only where there is no sign and the bias is below a tenth of the error.
    """
    linear = _background(request, back, sign, cells)
    own = cells * back[:, :, None] * back[:, None, :]
    bias = np.abs((own - linear).real.mean(axis=0))
    error = (values - linear[:, None]).real.std(axis=0).min(axis=0) / np.sqrt(len(sign))
    values -= (own if (sign == 1).all() and (bias <= 0.1 * error).all() else linear)[:, None]


def _background(request: Request, back: np.ndarray, sign: np.ndarray, cells: int) -> np.ndarray:
    """Ncells <O><O> for each bin, shaped (bin, orbital, orbital), times the sign.

    It is linearised about the mean, so that the bins average to the connected function and scatter as it does.
    """
    if abs(sign.mean()) < 1e-12:
        raise request.error("the average sign is zero, so nothing can be estimated; use a longer run")
    if back.any():
        request.note("the background Ncells <O><O> was subtracted at k = 0")
    mean = back.mean(axis=0) / sign.mean()
    cross = back[:, :, None] * mean
    return cells * (cross + cross.swapaxes(1, 2) - np.outer(mean, mean) * sign[:, None, None])


def _labelled(
    request: Request, g: xr.DataArray, sign: np.ndarray, dtau: float, name: str, channel: str | None
) -> xr.DataArray:
    tau = np.arange(g.sizes[TAU]) * dtau
    request.state_beta(float(f"{tau[-1]:.13g}"), "Ntau and dtau")
    labels = {"k": np.arange(g.sizes["k"]), ROW: np.arange(g.sizes[ROW]), COLUMN: np.arange(g.sizes[ROW])}
    g = g.assign_coords({TAU: np.minimum(tau, request.beta or np.inf), "sign": (BIN, sign), **labels})
    return g.assign_attrs(_channel(request, name, channel))


def _channel(request: Request, name: str, channel: str | None) -> dict[str, bool]:
    """The statistics, from the channel or else from ALF's names for its observables."""
    channel = channel.strip().upper() if channel else None
    if statistics := _CHANNELS.get(channel or ""):
        request.state_statistics(statistics, f"the channel {channel}", firm=False)
    elif known := re.match(r"(green)|spin|den|pair|dimer|current", name.lower()):
        request.state_statistics("fermion" if known[1] else "boson", f"the name {name}", firm=False)
    return {"zero_temperature": True} if channel == "T0" else {}


def _read_hdf5(request: Request) -> xr.DataArray:
    with h5py.File(request.path) as file:
        name = request.choose((name for name in file if name.endswith("_tau") and "obser" in file[name]), "Green_tau")
        group = file[name]
        g = lazy.labelled(request, lazy.Hdf5Array.of(group["obser"]), [BIN, COLUMN, ROW, TAU, "k", "complex"], TAU)
        sign, back = group["sign"][...].ravel(), group["back"][...] @ [1, 1j]
        dtau, channel = float(hdf5.attribute(group, "dtau")), hdf5.attribute(group, "Channel")
    request.note(f"dataset {name}; k counts the momenta in ALF's order")
    count = min(g.sizes[BIN], len(sign), len(back))
    if count < max(g.sizes[BIN], len(sign), len(back)):
        request.warn(f"the last bin is cut short and was dropped; {count} remain")
    g, sign, back = g[:count].transpose(BIN, "k", ROW, COLUMN, TAU), sign[:count], back[:count]
    if (np.abs(back.mean(axis=0)) > 4 * back.std(axis=0) / np.sqrt(count)).any():
        # The file lists no momenta. A background that is not zero marks k = 0, where G never falls below it.
        floor = g.isel({BIN: slice(20), TAU: g.sizes[TAU] // 2}).data.real.sum(axis=0)
        floor = floor.compute(scheduler="synchronous") if g.chunks else floor
        background = _background(request, back, sign, g.sizes["k"])
        origin = int(np.abs(floor - background[:20].real.sum(axis=0)).sum(axis=(1, 2)).argmin())
        request.warn(f"data.h5 lists no momenta; number {origin} is taken as k = 0, since it shows the background")
        g = g - xr.DataArray(background, dims=[BIN, ROW, COLUMN]) * xr.DataArray(
            np.arange(g.sizes["k"]) == origin, dims="k"
        )
    return _labelled(request, g, sign, dtau, name, channel)


def _read_mean(request: Request, head: text.Head) -> xr.DataArray:
    channel = None
    if _has_header(head):
        start, header = next(iter(head.rows.items()))
        channel = head.fields[start][4] if len(header) == 5 else None
        size = int(header[0])
        stream = text.Stream(request, head.dialect, start + 1)
        if stream.values.size not in (3 * size, 3 * size + size**2):
            raise request.error(
                f"the header announces {size} rows of `tau mean error`, with or without {size}² covariances, "
                f"but {stream.values.size} numbers follow; run ALF's analysis again",
                start,
            )
        tau, mean, error = stream.values[: 3 * size].reshape(size, 3).T
        order = np.argsort(tau)
        g = xr.DataArray(mean[order], {TAU: tau[order], "error": (TAU, error[order])}, TAU)
        g.attrs["bins_averaged"] = int(header[1])
        if stream.values.size > 3 * size:
            g = named_arrays.with_covariance(
                request, g, stream.values[3 * size :].reshape(size, size)[np.ix_(order, order)]
            )
        request.state_beta(header[2], "the header")
    else:
        g = pivot(request, table.load(request, head), [TAU, "g", "error"])
        if request.beta is None:
            request.state_beta(float(g[TAU][-1]), "the last tau")
            request.warn(f"it has no header, so beta is taken to be the last tau, {request.beta:g}; give --beta")
    g.attrs |= _channel(request, request.path.absolute().parent.name, channel)
    tau = g[TAU].to_numpy()
    if tau.size > 1 and abs(2 * tau[-1] - (request.beta or 0)) <= 1.01 * (tau[-1] - tau[-2]) and channel != "T0":
        request.note("the data stop at beta/2, so the spectrum is even")
        g.attrs["even"] = True
    return g

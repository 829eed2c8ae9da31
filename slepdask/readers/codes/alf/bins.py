"""ALF's raw bins. Text and `data.h5` hold the same numbers, and take the same path once they are read."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from slepdask.ensemble import BIN, COLUMN, ROW, TAU
from slepdask.errors import opt
from slepdask.readers import companion_files
from slepdask.readers.arrays import hdf5, hdf5_file
from slepdask.readers.codes.alf import channels
from slepdask.readers.codes.alf.lattice import VECTORS, Lattice
from slepdask.readers.companion_files import Parameters
from slepdask.readers.momenta import with_momenta
from slepdask.readers.request import Request
from slepdask.readers.tables import text
from slepdask.readers.tables.dialects import is_count
from slepdask.readers.tables.stream import Stream

_HEADER = 5  # a bin of text starts with `sign Norb Ncells Ntau dtau`
_NEGLIGIBLE_BIAS = 0.1  # in errors of the mean
_ORIGIN = 1e-8  # a momentum this small is k = 0, up to rounding
_ZERO_SIGN = 1e-12  # and an average sign this small is zero
_WEIGHT_SPREAD = 0.05  # at finite temperature G(0) + G(beta) is the same at every momentum, far better than this


@dataclass(frozen=True)
class _Observable:
    name: str
    values: xr.DataArray  # <O O sign>, with the dimensions (bin, k, orbital, orbital2, tau)
    background: np.ndarray  # <O sign>, shaped (bin, orbital)
    sign: np.ndarray
    dtau: float
    channel: str | None
    momenta: np.ndarray | None
    lattice: Lattice | None


def recognises(head: text.Head) -> bool:
    rows = list(head.rows.values())
    return head.dialect.pairs and len(rows) > 2 and len(rows[0]) == _HEADER and len(rows[1]) == 2


def read_text(request: Request, head: text.Head) -> xr.DataArray:
    """Each bin is a header, the background, and for each momentum `kx ky` and the values (tau, orbital, orbital2)."""
    start, (_, *sizes, dtau) = next(iter(head.rows.items()))
    if not is_count(*sizes) or not 0 < dtau < np.inf:
        raise request.error("this is not ALF's header `sign Norb Ncells Ntau dtau`; correct it", start)
    orbitals, cells, slices = map(int, sizes)
    first_momentum, per_momentum = _HEADER + 2 * orbitals, 2 + 2 * slices * orbitals**2
    stream = Stream(request, head.dialect, start)
    rows = stream.bins(first_momentum + cells * per_momentum)
    momentum_places = first_momentum + per_momentum * np.arange(cells)[:, None] + [0, 1]
    _check_repeats(stream, rows.shape[1], np.append(np.arange(1, _HEADER), momentum_places))

    body = rows[:, first_momentum:].reshape(len(rows), cells, per_momentum)
    values = body[:, :, 2:].view(complex).reshape(len(rows), cells, slices, orbitals, orbitals)
    info = request.path.with_name(f"{request.path.name}_info")
    observable = _Observable(
        name=request.path.name,
        values=xr.DataArray(values, dims=[BIN, "k", TAU, ROW, COLUMN]).transpose(..., TAU),
        background=rows[:, _HEADER:first_momentum].view(complex),
        sign=rows[:, 0].copy(),
        dtau=dtau,
        channel=Parameters.in_file(request, info).values.get("channel"),
        momenta=body[0, :, :2].copy(),
        lattice=Lattice.of(request, companion_files.vectors(request, info), cells),
    )
    g = _ensemble(request, observable)
    if observable.channel is None and request.statistics == "fermion" and not request.zero_temperature:
        weights = np.einsum("bktoo->k", values[:, :, [0, -1]].real)
        if np.ptp(weights) > _WEIGHT_SPREAD * np.abs(weights).max():
            request.warn(
                "G(0) + G(beta) differs between momenta; if the run was projective, give "
                f"{opt('zero_temperature', True)}"
            )
    return g


def _check_repeats(stream: Stream, bin_size: int, places: np.ndarray) -> None:
    """The numbers at these places are the same in every bin, and so show any line that was lost or added."""
    everywhere = (places + np.arange(0, stream.values.size, bin_size)[:, None]).ravel()
    everywhere = everywhere[everywhere < stream.values.size]
    wrong = stream.values[everywhere] != stream.values[everywhere % bin_size]
    if wrong.any():
        raise stream.request.error(
            "the header or momentum expected here differs from the first bin's, so lines were lost or added "
            "before it, or two runs are mixed; remove the damaged bin",
            stream.line(int(everywhere[wrong.argmax()])),
        )


def read_hdf5(request: Request) -> xr.DataArray:
    """Each observable is a group with `obser`, `back`, `sign` and `lattice`. The momenta follow from the lattice."""
    with hdf5_file.opened(request.path) as file:
        name = request.choose((name for name in file if name.endswith("_tau") and "obser" in file[name]), "Green_tau")
        group = file[name]
        dims = [BIN, COLUMN, ROW, TAU, "k", "complex"]
        values = hdf5.labelled(request, group["obser"], dims, TAU)
        sign, background = hdf5.load(request, group["sign"]).ravel(), hdf5.load(request, group["back"]) @ [1, 1j]
        stored = group.get("lattice", file.get("lattice", group)).attrs
        lattice = Lattice.of(request, {key: stored.get(key) for key in VECTORS}, values.sizes["k"])
        dtau, channel = float(hdf5.attribute(group, "dtau")), hdf5.attribute(group, "Channel")
    counts = values.sizes[BIN], len(sign), len(background)
    complete = min(counts)
    if complete < max(counts):
        request.warn(f"the last bin is cut short and was dropped; {complete} remain")
    if lattice is None:
        request.warn("it names no lattice in one or two dimensions, so k only counts the momenta")
    observable = _Observable(
        name=name,
        values=values[:complete].transpose(BIN, "k", ROW, COLUMN, TAU),
        background=background[:complete],
        sign=sign[:complete],
        dtau=dtau,
        channel=channel,
        momenta=lattice.momenta(request) if lattice else None,
        lattice=lattice,
    )
    return _ensemble(request, observable)


def _ensemble(request: Request, observable: _Observable) -> xr.DataArray:
    g = _connected(request, observable) if observable.background.any() else observable.values
    tau = np.arange(g.sizes[TAU]) * observable.dtau
    request.state_beta(float(f"{tau[-1]:.13g}"), "Ntau and dtau")
    g = g.assign_coords({dim: np.arange(g.sizes[dim]) for dim in ("k", ROW, COLUMN)})
    g = g.assign_coords({TAU: np.minimum(tau, request.beta or np.inf), "sign": (BIN, observable.sign)})
    if observable.momenta is not None:
        g = with_momenta(g, observable.momenta, observable.lattice.reciprocal if observable.lattice else None)
    return g.assign_attrs(channels.attributes(request, observable.name, observable.channel))


def _connected(request: Request, observable: _Observable) -> xr.DataArray:
    """The values with the disconnected part taken off at k = 0. Those in memory are changed in place."""
    g, momenta = observable.values, observable.momenta
    origins = np.array([]) if momenta is None else np.flatnonzero(np.abs(momenta).max(axis=1) < _ORIGIN)
    if len(origins) != 1:
        raise request.error("its background belongs to k = 0, but it does not say which momentum that is; check it")
    at_origin = g.isel(k=origins[0])
    product = xr.DataArray(_disconnected(request, observable, at_origin), dims=[BIN, ROW, COLUMN])
    request.note("the background Ncells <O><O> was subtracted at k = 0")
    if g.chunks:
        is_origin = xr.DataArray(np.arange(g.sizes["k"]) == origins[0], dims="k")
        return g - product.chunk({BIN: g.chunksizes[BIN]}) * is_origin.chunk({"k": g.chunksizes["k"]})
    at_origin -= product
    return g


def _disconnected(request: Request, observable: _Observable, at_origin: xr.DataArray) -> np.ndarray:
    """Ncells <O_i><O_j> times the sign, for each bin: shaped (bin, orbital, orbital2).

    With a bin's background b, its sign s, and m = mean(b) / mean(s), this is Ncells (b_i m_j + m_i b_j - m_i m_j s):
    the product linearised about the mean, so that the bins average to the connected function and scatter as it does.

    The analysis that goes with ALF's text bins subtracts each bin's own Ncells b_i b_j. That is biased by the
    variance of b over the bins, so it is followed only where there is no sign and the bias is negligible.
    """
    b, sign, cells = observable.background, observable.sign, observable.values.sizes["k"]
    if abs(sign.mean()) < _ZERO_SIGN:
        raise request.error("the average sign is zero, so nothing can be estimated; use a longer run")
    m = b.mean(axis=0) / sign.mean()
    cross = b[:, :, None] * m
    linear = cells * (cross + cross.swapaxes(1, 2) - np.outer(m, m) * sign[:, None, None])
    if (sign != 1).any():
        return linear
    own = cells * b[:, :, None] * b[:, None, :]
    bias = np.abs((own - linear).real.mean(axis=0))
    connected = (at_origin - xr.DataArray(linear, dims=[BIN, ROW, COLUMN])).real
    least_error = connected.std(BIN).compute(scheduler="synchronous").min(TAU).to_numpy() / np.sqrt(len(sign))
    return own if (bias <= _NEGLIGIBLE_BIAS * least_error).all() else linear

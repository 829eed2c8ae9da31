"""How an input was understood, in words."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from slepdask.ensemble import AXES, BIN, LEGENDRE, MOMENTA, TAU
from slepdask.readers.request import listing
from slepdask.terminal import wrapped

_SHOWN = 10  # labels
_STATED = ("omega_min", "omega_max", "norm", "even", "histogram", "parts")


def describe(g: xr.DataArray) -> str:
    """A few lines on the ensemble's source, axes and noise. Of lazy data it reads only labels."""
    entries = list(_entries(g))
    indent = max(len(name) for name, _ in entries) + 2
    return "\n".join(wrapped(f"{name:<{indent}}{value}", " " * indent) for name, value in entries)


def _entries(g: xr.DataArray) -> Iterator[tuple[str, object]]:
    attrs = g.attrs
    yield from ((name, attrs[name]) for name in ("source", "format") if name in attrs)
    yield "quantity", "self-energy" if attrs.get("quantity") == "self_energy" else "Green's function"
    if attrs.get("zero_temperature"):
        yield "beta", "infinite"
    else:
        yield "statistics", attrs.get("statistics", "not stated: fermion unless --statistics says otherwise")
        beta = np.unique(g["beta"]) if "beta" in g.coords else np.atleast_1d(attrs.get("beta", []))
        yield "beta", _values(beta[~np.isnan(beta)]) or "not stated: give --beta"
    for dim in map(str, g.dims):
        if dim in AXES:
            yield dim, _axis(g, g[dim].to_numpy())
        elif dim not in (BIN, "beta"):
            labels = g[dim].to_numpy()[:_SHOWN] if dim in g.coords else np.arange(min(_SHOWN, g.sizes[dim]))
            yield dim, f"{g.sizes[dim]}: {_values(labels)}{', ...' if g.sizes[dim] > _SHOWN else ''}"
    yield from ((name, _values(g[name].to_numpy())) for name in (*MOMENTA, "constant") if name in g.coords)
    if "reciprocal_vectors" in attrs:
        yield "reciprocal", ", ".join(f"({_values(np.array(row))})" for row in attrs["reciprocal_vectors"])
    yield "noise", _noise(g)
    if "sign" in g.coords:
        yield "average sign", f"{float(g['sign'].mean()):.4g}"
    yield from ((name, attrs[name]) for name in _STATED if name in attrs)
    yield "size", f"{g.nbytes / 1e6:.3g} MB, {'read in pieces as needed' if g.chunks else 'in memory'}"
    yield from (("note", note) for note in attrs.get("notes", "").splitlines())
    if others := attrs.get("also_holds"):
        yield "also holds", f"{listing(others.splitlines(), 60)}; choose with --dataset"


def _values(values: np.ndarray) -> str:
    shown = [f"{value:.6g}" if isinstance(value, float) else str(value) for value in values.flat[:_SHOWN].tolist()]
    return ", ".join(shown) + (f", ... ({values.size} in all)" if values.size > _SHOWN else "")


def _axis(g: xr.DataArray, points: np.ndarray) -> str:
    span = f"{points.size} points from {points[0]:.6g} to {points[-1]:.6g}"
    if LEGENDRE in g.dims:
        return f"{points.size} coefficients, l = {points[0]:g} to {points[-1]:g}"
    if "measured" in g.coords:
        return f"{span}, the union of the series' grids"
    steps = np.diff(points)
    uniform = steps.size and np.allclose(steps, steps.mean(), rtol=1e-3, atol=0)
    span += f", in steps of {steps.mean():.6g}" if uniform else ", unevenly spaced"
    if TAU in g.dims and "beta" in g.attrs:
        span += ", with tau = beta" if np.isclose(points[-1], g.attrs["beta"], rtol=1e-6) else ", without tau = beta"
    return span


def _noise(g: xr.DataArray) -> str:
    if BIN in g.dims:
        kind = g.attrs.get("ensemble", "bins")
        fewest = f"{int(g['bin_count'].where(g['bin_count'] > 0).min())} to " if "bin_count" in g.coords else ""
        return f"from {fewest}{g.sizes[BIN]} {kind}{'' if kind == 'bins' else ' samples'}"
    if "covariance" in g.attrs or "error" in g.coords:
        origin = f" from {g.attrs['bins_averaged']} bins" if "bins_averaged" in g.attrs else ""
        return f"a mean{origin} with {'its covariance' if 'covariance' in g.attrs else 'errors'}"
    return "not stated: it will be estimated from the curve"

"""How an input was understood, in words."""

import numpy as np
import xarray as xr

from slepdask.ensemble import BIN, MATSUBARA, TAU
from slepdask.readers.request import listing


def describe(g: xr.DataArray) -> str:
    """A few lines on the ensemble's source, axes and noise. Of lazy data it reads only labels."""
    attrs = g.attrs
    lines = [(name, attrs[name]) for name in ("source", "format") if name in attrs]
    lines.append(("quantity", "self-energy" if attrs.get("quantity") == "self_energy" else "Green's function"))
    lines.append(("statistics", attrs.get("statistics", "not stated: fermion unless --statistics says otherwise")))
    beta = np.unique(g["beta"]) if "beta" in g.coords else np.atleast_1d(attrs.get("beta", []))
    lines.append(("beta", _values(beta) or "not stated: give --beta"))
    for dim in g.dims:
        if dim in (TAU, MATSUBARA):
            lines.append((str(dim), _axis(g, g[dim].to_numpy())))
        elif dim != BIN and dim != "beta":
            labels = g[dim].to_numpy()[:10] if dim in g.coords else np.arange(min(10, g.sizes[dim]))
            lines.append((str(dim), f"{g.sizes[dim]}: {_values(labels)}{', ...' if g.sizes[dim] > 10 else ''}"))
    lines.append(("noise", _noise(g)))
    lines += [(name, _values(g[name].to_numpy())) for name in ("kx", "ky", "constant") if name in g.coords]
    if "sign" in g.coords:
        lines.append(("average sign", f"{float(g['sign'].mean()):.4g}"))
    stated = ("omega_max", "norm", "even", "zero_temperature", "parts")
    lines += [(name, attrs[name]) for name in stated if name in attrs]
    lines.append(("size", f"{g.nbytes / 1e6:.3g} MB, {'read in pieces as needed' if g.chunks else 'in memory'}"))
    lines += [("note", note) for note in attrs.get("notes", "").splitlines()]
    width = max(len(name) for name, _ in lines)
    return "\n".join(f"{name:<{width}}  {value}" for name, value in lines)


def _values(values: np.ndarray) -> str:
    return listing((f"{value:.6g}" if isinstance(value, float) else value for value in values.ravel().tolist()), 10)


def _axis(g: xr.DataArray, points: np.ndarray) -> str:
    span = f"{points.size} points from {points[0]:.6g} to {points[-1]:.6g}"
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
        fewest = f"{int(g['bin_count'].min())} to " if "bin_count" in g.coords else ""
        return f"from {fewest}{g.sizes[BIN]} {kind}{'' if kind == 'bins' else ' samples'}"
    if "covariance" in g.attrs or "error" in g.coords:
        origin = f" from {g.attrs['bins_averaged']} bins" if "bins_averaged" in g.attrs else ""
        return f"a mean{origin} with {'its covariance' if 'covariance' in g.attrs else 'errors'}"
    return "not stated: it will be estimated from the curve"

"""A store of spectra in words."""

import numpy as np
import pandas as pd
import xarray as xr

from slepdask.continuation.flags import ADVICE
from slepdask.ensemble import series_name
from slepdask.store.spectra import Status

SHOWN = 40  # series in the table of `describe_spectra`
SMALL = {"scan", "window"}
LISTED = 1000  # failed series named there


def _name(spectra: xr.Dataset, index: np.ndarray) -> str:
    return series_name(spectra, {str(d): int(i) for d, i in zip(spectra.status.dims, index, strict=True)})


def _which(spectra: xr.Dataset, where: np.ndarray) -> str:
    if where.size == 1:
        return ""
    found = np.argwhere(where)
    if len(found) == where.size:
        return "all series: "
    return "; ".join(_name(spectra, i) for i in found[:4]) + (
        f" and {len(found) - 4} more: " if len(found) > 4 else ": "
    )


def complaints(spectra: xr.Dataset, pending: bool = True) -> list[str]:
    """One line for each kind of failure or doubt, naming the series and the cure."""
    status, flags = spectra.status.values, spectra.warnings.values
    lines = []
    for kind in Status:
        if kind != Status.DONE and (pending or kind != Status.PENDING) and (where := status == kind).any():
            message = spectra.message[tuple(np.argwhere(where)[0])].item() or "run the same job again to resume"
            lines.append(f"{_which(spectra, where)}{kind.name.lower().replace('_', ' ')}: {message}")
    return lines + [_which(spectra, flags & f > 0) + advice for f, advice in ADVICE.items() if (flags & f).any()]


def failures(spectra: xr.Dataset) -> int:
    """How many series are not done."""
    return int((spectra.status.values != Status.DONE).sum())


def describe_spectra(spectra: xr.Dataset) -> str:
    """The settings, a table of the first series' diagnostics, and their window bounds."""
    settings, status = spectra.attrs["settings"], spectra.status.load()
    spectra = spectra.assign(
        {name: v.compute() for name, v in spectra.items() if SMALL.issuperset(v.dims[status.ndim :])}
    )
    beta = np.unique(spectra["beta"] if "beta" in spectra.coords else spectra.attrs.get("beta", np.inf))
    lines = [
        f"spectra: {status.size - failures(spectra)} of {status.size} series done "
        + "".join(f"({d}: {n}) " for d, n in status.sizes.items()).rstrip(),
        f"{spectra.attrs['statistics']}, beta {', '.join(f'{b:g}' for b in beta)}, "
        f"{spectra.sizes['omega']} frequencies from {spectra.omega[0]:.4g} to {spectra.omega[-1]:.4g}",
        f"method {settings['method']}, {settings['samples']} replicates, seed {settings['seed']}",
        spectra.attrs["kernel"],
    ]
    rows, bounds = {}, {}
    for index in np.argwhere(np.ones(status.shape))[:SHOWN]:
        one, name = spectra.isel(dict(zip(status.dims, index, strict=True))), _name(spectra, index)
        if np.isnan(one.chi2.item()):
            rows[name] = {"method": Status(one.status.item()).name.lower()}
            continue
        scan = one.scan_regularization.values
        rows[name] = {
            "weight": f"{one.spectrum.values @ one.omega_weight.values:.4f}",
            "chi2/dof": f"{one.chi2.item():.1f}/{one.dof.item():.1f}",
            "rank": str(one.covariance_rank.item()),
            "above noise": f"{one.significant_coefficients.item()} of {one.compressed_size.item()}",
            "regularization": f"{one.regularization.item():.3g}",
            "scan": f"{np.nanmax(scan):.0e}..{np.nanmin(scan):.0e}",
            "method": one.method.item() + (", even" if one.even.item() else ""),
        }
        for i, window in enumerate(one.window.values if "window" in one.dims else []):
            bounds[name, window] = {n: one[f"window_{n}"].values[i] for n in ("weight", "lower", "upper")}
    lines += ["", pd.DataFrame.from_dict(rows, orient="index").fillna("").to_string()]
    if bounds:
        table = pd.DataFrame.from_dict(bounds, orient="index").to_string(float_format="{:.4f}".format)
        lines += ["", "windows, with 95% bounds:", table]
    if status.size > SHOWN:
        lines.append(f"... and {status.size - SHOWN} more series")
    failed = np.argwhere(status.values > Status.DONE)
    messages = spectra.message.values
    lines += [""] * bool(len(failed))
    lines += [f"failed: {_name(spectra, i)}: {messages[tuple(i)]}" for i in failed[:LISTED]]
    if len(failed) > LISTED:
        lines.append(f"... and {len(failed) - LISTED} more; `slepdask export --quantity diagnostics` lists all")
    return "\n".join(lines)

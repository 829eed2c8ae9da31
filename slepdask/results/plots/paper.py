"""The paper's two figures, from the results of `slepdask.results.paper.reproduce`."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure


def eigenvalue_figure(results: xr.Dataset) -> Figure:
    """The cliff of |μ_n|/|μ_0|."""
    figure = Figure(figsize=(5, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.semilogy(results["n"], 10.0 ** results["log10_mu_ratio"], "o-", markersize=3.5, linewidth=1)
    _mark_shannon_number(axes, results)
    axes.axhline(np.finfo(float).eps, color="0.4", linestyle=":", label="double precision")
    axes.set(xlabel="$n$", ylabel=r"$|\mu_n| / |\mu_0|$", title=f"Eigenvalues of $e^{{-cxy}}$, $c = {results.c:g}$")
    axes.legend(frameon=False)
    return figure


def sampling_figure(results: xr.Dataset) -> Figure:
    """A row for each spectrum: A, then G with the ⌈N_c⌉ nodes, then the error against the number of nodes."""
    rows = results.sizes["case"]
    figure = Figure(figsize=(11, 3.2 * rows), layout="constrained")
    for row, (left, middle, right) in enumerate(figure.subplots(rows, 3, squeeze=False)):
        case = results.isel(case=row)
        a, b, c = (chr(ord("A") + 3 * row + column) for column in range(3))
        left.plot(case["y"], case["spectrum"])
        left.set(xlabel=r"$y = \omega / \omega_\mathrm{max}$", ylabel="$A(y)$", title=f"({a}) {case['case'].item()}")
        middle.plot(case["x"], case["g"], label="exact")
        middle.plot(case["x"], case["g_rebuilt"], "k--", linewidth=1, label="rebuilt")
        middle.plot(case["node_x"], case["g_nodes"], "o", color="tab:red", markersize=4, label="nodes")
        middle.set(xlabel=r"$x = 2\tau/\beta - 1$", ylabel="$G(x)$", title=f"({b}) {case.sizes['node_x']} nodes")
        middle.legend(frameon=False)
        right.semilogy(case["count"], case["error"], "o-", markersize=3.5, linewidth=1, label="this spectrum")
        right.semilogy(case["count"], case["worst_error"], color="0.6", linewidth=1, label=r"worst $\delta$ peak")
        _mark_shannon_number(right, results)
        right.set(xlabel="nodes $M$", ylabel="relative error of $G$", ylim=(1e-16, 1e4), title=f"({c}) error")
        right.legend(frameon=False, loc="upper right", fontsize="small")
    return figure


def _mark_shannon_number(axes: Axes, results: xr.Dataset) -> None:
    number = results.attrs["shannon_number"]
    axes.axvline(number, color="tab:red", linestyle="--", linewidth=1, label=f"$N_c = {number:.2f}$")

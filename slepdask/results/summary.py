"""A store of spectra as the terminal shows it: the verdict, and then each series' weight, fit and peaks."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from slepdask.continuation.flags import Flag
from slepdask.continuation.status import Status
from slepdask.continuation.uncertainty.verdict import Verdict, causes
from slepdask.ensemble import COLUMN, ROW
from slepdask.results.complaints import in_words, is_off_diagonal, named, names_of
from slepdask.results.derived import peaks
from slepdask.results.derived.poles import suits_rational
from slepdask.results.joining import CHOSEN
from slepdask.results.naming import MEANINGS, momentum_columns, momentum_names, verdict_counts, verdict_words
from slepdask.store.attributes import settings_of
from slepdask.store.history import history_of
from slepdask.store.spectra import RECORD
from slepdask.terminal import table, wrapped

Series = dict[str, np.ndarray]  # the variables and labels of one series; xarray would cost more than all the rest
Named = Sequence[tuple[str, Series]]  # single series, each with its name

SERIES_SHOWN = 40
WINDOWS_SHOWN = 12
PEAKS_SHOWN = 4
PRECISION_JUDGED = 8
FAILURES_LISTED = 1000
_SHOWN = "shown series"  # a dimension that no input can have named
_RESULTS = (
    f"status verdict warnings spectrum omega_weight constant chi2 dof {RECORD} window_weight window_lower window_upper"
)
_DETAILS = "method even covariance_rank significant_coefficients compressed_size regularization scan_regularization"


def describe_spectra(spectra: xr.Dataset, *, details: bool = False) -> str:
    """The store for people. Of its large variables only those of the series that are shown are read.

    `details` adds what the solvers did. The cures for the doubts are in `complaints`.
    """
    places = _chosen(spectra)
    names = names_of(spectra, places) if spectra.status.dims else [""] * len(places)
    shown = list(zip(names, _selected(spectra, places, details), strict=True))
    fitted = [(name, series) for name, series in shown if _has_fit(series)]
    ended = int(np.count_nonzero(spectra.status.values > Status.PENDING))
    paragraphs = [
        "\n".join([verdict_line(spectra), *_causes(spectra), done_line(spectra), problem_line(spectra)]),
        _results(spectra, shown, total=ended) if shown else "",
        _windows(fitted) if fitted and "window_weight" in spectra else "",
        _solvers(spectra, fitted) if details else "",
        "\n".join(hints(spectra)),
        _failed(spectra),
    ]
    return wrapped("\n\n".join(filter(None, paragraphs)))


def verdict_line(spectra: xr.Dataset) -> str:
    """How many series have each verdict; for one series, what its verdict means."""
    counts = verdict_counts(verdict_words(spectra))
    counts.pop("missing", None)
    if sum(counts.values()) == 1:
        (word,) = counts
        return f"verdict: {word}" + (f" ({MEANINGS[word]})" if word in MEANINGS else "")
    return "verdict: " + (", ".join(f"{count} {word}" for word, count in counts.items()) or "none")


def done_line(spectra: xr.Dataset) -> str:
    """How far the job has come."""
    status = spectra.status
    done, missing = (np.count_nonzero(status.values == kind) for kind in (Status.DONE, Status.MISSING))
    sizes = ", ".join(f"{dim}: {size}" for dim, size in status.sizes.items())
    sizes += f"; {missing} of these combinations are missing" if missing else ""
    return f"spectra: {done} of {status.size - missing} series done" + (f" ({sizes})" * bool(sizes))


def origin(store: xr.Dataset) -> tuple[str, list[str]]:
    """The command that made the store and the warnings that it gave, as far as they are known."""
    history = history_of(store)
    return ("", []) if history is None else (history.command, history.warnings)


def hints(spectra: xr.Dataset) -> list[str]:
    """What else the data have to offer. Their precision is judged by the first few series."""
    if "pole_position" in spectra:
        return ["`slepdask export --quantity poles` lists the poles."]
    done = np.argwhere(spectra.status.values == Status.DONE)[:PRECISION_JUDGED]
    few = spectra[["g", "g_error", "status", "warnings"]]
    few = few.isel({dim: xr.Variable(_SHOWN, done[:, axis]) for axis, dim in enumerate(spectra.status.dims)})
    precise = "These data have little or no noise; --method rational gives poles that are free of the grid."
    return list(filter(None, [_gap_hint(spectra), precise if len(done) and suits_rational(few.compute()) else ""]))


def _gap_hint(spectra: xr.Dataset) -> str:
    """What more can be had from series whose data show a gap."""
    if "gapped" not in spectra or not (gapped := spectra["gapped"].values == 1).any():
        return ""
    count = "The series shows" if gapped.size == 1 else f"{gapped.sum()} series show{'s' * int(gapped.sum() == 1)}"
    hint = f"{count} a gap, which `slepdask gaps` gives with its error."
    if all("threshold" in method for method in _chosen_methods(spectra).values[gapped].tolist()):
        return hint
    return f"{hint} If a spectrum starts at a sharp edge or a delta peak, --method threshold is more accurate."


def _chosen_methods(spectra: xr.Dataset) -> xr.DataArray:
    """The models of each estimate. Of joined stores, `method` may be a dimension instead."""
    return spectra.get(f"{CHOSEN}method", spectra["method"])


def _causes(spectra: xr.Dataset) -> list[str]:
    """A line for each verdict and likeliest cause, with the first series that have them."""
    verdicts, flags = spectra.verdict.values, spectra.warnings.values
    done = spectra.status.values == Status.DONE
    lines = []
    for verdict in (Verdict.UNRELIABLE, Verdict.DOUBTFUL):
        judged = done & (verdicts == verdict)
        combinations: dict[Flag, list[int]] = {}
        for combination in np.unique(flags[judged]).tolist():
            for likeliest in causes(Flag(combination))[:1]:
                combinations.setdefault(likeliest, []).append(combination)
        for cause, found in combinations.items():
            words = in_words(cause)
            if verdicts.size == 1:
                return [f"  likeliest cause: {words}"]
            lines.append(f"  {verdict.name.lower()}: {words} in {named(spectra, judged & np.isin(flags, found))}")
    return lines


def problem_line(spectra: xr.Dataset) -> str:
    """What was continued, and to which frequencies."""
    settings, omega = settings_of(spectra), spectra.omega.values
    betas = np.unique(spectra["beta"] if "beta" in spectra.coords else spectra.attrs.get("beta", np.inf))
    betas = betas[~np.isnan(betas)]  # a run that was not made has none
    temperature = f"beta {betas[0]:g}" + (f" to {betas[-1]:g}" if betas.size > 1 else "")
    parts = [
        spectra.attrs["statistics"] + (" self-energy" if "self_energy" in spectra else ""),
        "zero temperature" if settings["zero_temperature"] else temperature,
        f"{omega.size} frequencies from {omega[0]:.4g} to {omega[-1]:.4g}",
        f"{settings['samples']} replicates",
    ]
    return ", ".join(parts)


def _chosen(spectra: xr.Dataset) -> np.ndarray:
    """The indices of the series to show, a row each: the first that have ended, and up to a half of the worst."""
    status, verdicts = spectra.status.values, spectra.verdict.values.ravel()
    gravity = np.where(status.ravel() > Status.DONE, max(Verdict) + 1, verdicts)
    worst = np.argsort(-gravity, kind="stable")[: SERIES_SHOWN // 2]
    worst = worst[gravity[worst] > Verdict.SOUND]
    first = np.flatnonzero(status > Status.PENDING)[:SERIES_SHOWN]
    chosen = np.zeros(status.size, bool)
    chosen[list(dict.fromkeys([*worst, *first]))[:SERIES_SHOWN]] = True
    return np.argwhere(chosen.reshape(status.shape))


def _selected(spectra: xr.Dataset, places: np.ndarray, details: bool) -> list[Series]:
    """Each of these series, with what is shown of it. They are read together, since a chunk holds many."""
    if not len(places):
        return []
    wanted = _RESULTS.split() + (_DETAILS.split() if details else [])
    along = {dim: xr.Variable(_SHOWN, places[:, axis]) for axis, dim in enumerate(spectra.status.dims)}
    labelled = spectra.assign_coords({dim: spectra[dim].values for dim in (ROW, COLUMN) if dim in along})
    stored = {name: CHOSEN + name if CHOSEN + name in spectra else name for name in wanted}
    shown = labelled[[name for name in stored.values() if name in spectra.data_vars]]
    shown = shown.assign(verdict_word=(spectra.status.dims, verdict_words(spectra))).isel(along).compute()
    variables = shown.transpose(_SHOWN, ..., missing_dims="ignore").variables
    shared = {str(name): x.values for name, x in variables.items() if _SHOWN not in x.dims}
    own = {str(name): x.values for name, x in variables.items() if _SHOWN in x.dims}
    own |= {name: own[chosen] for name, chosen in stored.items() if chosen in own}
    return [shared | {name: values[row, ...] for name, values in own.items()} for row in range(len(places))]


def _results(spectra: xr.Dataset, shown: Named, total: int) -> str:
    ends = peaks.tested_ends(spectra)
    components = momentum_names(spectra)
    rows = [momentum_columns({k: series[k].item() for k in components}) | _result(series, ends) for _, series in shown]
    lines = [table([name for name, _ in shown], rows, left=(", ".join(components), "verdict", "peaks"))]
    if any("~" in row.get("peaks", "") for row in rows):
        tested = "Only sound series are tested." if RECORD in shown[0][1] else "This store is too old for the test."
        lines.append(f"~ joins peaks that are not resolved, and may be one. {tested}")
    if total > len(shown):
        lines.append(f"... and {total - len(shown)} more series; `slepdask export --quantity diagnostics` lists all.")
    return "\n".join(lines)


def _has_fit(series: Series) -> bool:
    return not np.isnan(series["chi2"].item())


def _result(series: Series, ends: tuple[bool, bool] | None) -> dict[str, str]:
    row = {"verdict": series["verdict_word"].item()}
    if not _has_fit(series):
        return row
    row["weight"] = _number(float(series["spectrum"] @ series["omega_weight"]))
    if "constant" in series:
        row["constant"] = _number(series["constant"].item())
    row["chi2/dof"] = (
        _number(series["chi2"].item() / series["dof"].item(), decimals=2) if series["dof"].item() > 0 else "-"
    )
    return row | {"peaks": peaks_text(series, ends)}


def _number(value: float, decimals: int = 4) -> str:
    """With fixed decimals, so that a column lines up, unless that would hide the value or take much room."""
    return f"{value:.{decimals}f}" if value == 0 or 10 ** (1 - decimals) <= abs(value) < 1e4 else f"{value:.1e}"


def peaks_text(series: Series, ends: tuple[bool, bool] | None) -> str:
    """Their positions, such as "-2.01, 0.52 ~ 1.9". Off the diagonal of a matrix a maximum is no excitation."""
    if series["warnings"].item() & Flag.NO_SIGNAL or is_off_diagonal(series):
        return ""
    spectrum, omega = series["spectrum"], series["omega"]
    positions = peaks.positions_of(spectrum, omega=omega, count=PEAKS_SHOWN, prominence=peaks.PROMINENCE)
    positions = positions[~np.isnan(positions)]
    if not positions.size:
        return "none"
    steps = np.gradient(omega)  # a position is given down to the leading digit of the step there
    decimals = np.ceil(-np.log10(np.interp(positions, omega, steps))).clip(0).astype(int)
    words = [f"{position:z.{digits}f}" for position, digits in zip(positions, decimals, strict=True)]
    resolved = np.zeros(PEAKS_SHOWN, bool)
    if ends is not None:
        evidence = spectrum, series[RECORD], series["verdict"].item()
        resolved = peaks.resolved_dips(
            *evidence, omega=omega, count=PEAKS_SHOWN, prominence=peaks.PROMINENCE, ends=ends
        )
    joints = [", " if apart else " ~ " for apart in resolved[: positions.size - 1]]
    return "".join(word + joint for word, joint in zip(words, [*joints, ""], strict=True))


def _windows(fitted: Named) -> str:
    labels = [str(label) for label in fitted[0][1]["window"]]
    rows = []
    for _, series in fitted:
        columns = (series[f"window_{name}"][:WINDOWS_SHOWN] for name in ("weight", "lower", "upper"))
        cells = [f"{_number(w)} [{_number(low)}, {_number(high)}]" for w, low, high in zip(*columns, strict=True)]
        rows.append(dict(zip(labels, cells, strict=False)))
    lines = ["weight in each window, with its 95% bounds:", table([name for name, _ in fitted], rows, left=labels)]
    if len(labels) > WINDOWS_SHOWN:
        lines.append(f"... and {len(labels) - WINDOWS_SHOWN} more; `slepdask export --quantity windows` lists all.")
    return "\n".join(lines)


def _solvers(spectra: xr.Dataset, fitted: Named) -> str:
    attrs, settings = spectra.attrs, settings_of(spectra)
    job = {"method": settings["method"], "seed": settings["seed"], "slepdask": attrs.get("slepdask_version")}
    lines = [
        ", ".join(f"{name} {'differs' if value is None else value}" for name, value in job.items()),
        attrs.get("kernel", "the stores' kernels differ"),
        table([name for name, _ in fitted], [_solver(series) for _, series in fitted]),
    ]
    for name, series in fitted:
        method = series["method"].item() + (", even" if series["even"].item() else "")
        lines.append(f"{name or 'models'}: {method}")
    return "\n".join(lines)


def _solver(series: Series) -> dict[str, str]:
    scan = series["scan_regularization"]
    scan = scan[~np.isnan(scan)]
    return {
        "chi2": f"{series['chi2'].item():.1f}",
        "dof": f"{series['dof'].item():.1f}",
        "rank": str(series["covariance_rank"].item()),
        "above noise": f"{series['significant_coefficients'].item()} of {series['compressed_size'].item()}",
        "regularization": "" if np.isnan(series["regularization"].item()) else f"{series['regularization'].item():.3g}",
        "scan": f"{scan.max():.0e}..{scan.min():.0e}" if scan.size else "",
    }


def _failed(spectra: xr.Dataset) -> str:
    places = np.argwhere(spectra.status.values > Status.DONE)
    if not len(places):
        return ""
    messages, listed = spectra.message.values, places[:FAILURES_LISTED]
    names = names_of(spectra, listed)
    lines = [f"failed: {name}: {messages[tuple(place)]}" for name, place in zip(names, listed, strict=True)]
    if len(places) > len(listed):
        lines.append(f"... and {len(places) - len(listed)} more; `slepdask export --quantity diagnostics` lists all.")
    return "\n".join(lines)

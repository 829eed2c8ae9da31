"""The settings of a continuation. Each is declared here and nowhere else; see `declaration`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Literal, Self

from slepdask.continuation.methods import METHODS
from slepdask.declaration import checked, option, options_of
from slepdask.errors import InputError, opt

DATA, FREQUENCIES, KNOWN = "Choosing the data", "Real frequencies", "What is known"
METHOD, UNCERTAINTY = "Method", "Bounds and replicates"
SECTIONS = (DATA, FREQUENCIES, KNOWN, METHOD, UNCERTAINTY)
MODEL_WORDS = ("moments", "flat")
HIGHEST_MOMENT = 8
FOR_EACH = "float, or a DataArray or a store with one for each series"

# A store records its settings, and they are part of its job's identity. These have been recorded since format 1. Any
# other is recorded only if it is set, so a new option never stops an old store from resuming.
ALWAYS_RECORDED = (
    "beta omega_max statistics method regularization default_model omega_points omega samples seed ensemble skip_bins "
    "rebin windows sharp_windows norm moments even zero_temperature self_energy constant quantiles keep_samples "
    "block_size"
)
Window = tuple[float, float] | Callable[[Any], Any]


def _grid(value: Any) -> list[float]:
    import numpy as np

    from slepdask.continuation.grid import check_grid

    try:
        omega = np.asarray(value, float)
    except (TypeError, ValueError):
        raise InputError(f"{opt('omega_grid')} takes an array of frequencies, not {value!r}") from None
    check_grid(omega)
    return list(omega)


def _interval(value: Any, name: str = "tau_range") -> tuple[float, float]:
    """The two ends of "LO:HI" or of a pair of numbers."""
    try:
        low, high = map(float, value.split(":") if isinstance(value, str) else value)
    except (TypeError, ValueError):
        raise InputError(f"{opt(name)} takes LO:HI or a pair of numbers, not {value!r}") from None
    if not low < high:
        raise InputError(f"{opt(name)} {low:g}:{high:g} is empty; give LO:HI with LO below HI")
    return low, high


def labelled_windows(value: Any) -> dict[str, Window]:
    """From one window, a list of them, or a mapping from their labels."""

    def window(given: Any) -> Window:
        return given if callable(given) else _interval(given, "window")

    if isinstance(value, Mapping):
        return {str(label): window(given) for label, given in value.items()}
    listed = [value] if isinstance(value, str | Real) or callable(value) else list(value)
    if len(listed) == 2 and all(isinstance(end, Real) for end in listed):
        listed = [listed]
    windows = enumerate(map(window, listed))
    return {f"f{i}" if callable(w) else f"{w[0]:.12g}:{w[1]:.12g}": w for i, w in windows}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """None leaves a setting to the input, or else to the data. `Settings.of` checks them."""

    # The flags of the first settings are among those for reading the input.
    beta: float | None = option(None, "The inverse temperature.", gt=0)
    omega_max: float | None = option(
        None, "The spectrum lies within plus and minus this.", FREQUENCIES, "W", unset="from the data", gt=0
    )
    omega_min: float | None = option(None, "Another lower end of that range.", FREQUENCIES, "W")
    statistics: Literal["fermion", "boson"] | None = option(None, "Which kernel joins the spectrum to the data.")
    method: Literal[*METHODS] = option("auto", f"One of {', '.join(METHODS)}.", METHOD, "NAME", takes="str")  # type: ignore[valid-type]
    regularization: float | None = option(
        None, "Lambda of spm, or alpha of maxent.", METHOD, "X", unset="for each series", gt=0
    )
    default_model: Any = option(
        "moments",
        "The prior's spectrum, for maxent and auto: moments, flat, your own, or a store's for each series.",
        METHOD,
        "MODEL",
        takes="str, a function of omega, a pair (omega, values), or a DataArray or a store",
    )
    omega_points: int = option(501, "The number of real frequencies.", FREQUENCIES, "N", ge=11)
    omega: list[float] | None = option(
        None,
        "Your own frequencies, in place of a range and a number; in a file, the first column.",
        FREQUENCIES,
        takes="array",
        convert=_grid,
        flag="omega-grid",
    )
    samples: int = option(1000, "Replicates of each series. A store grows to a larger number.", UNCERTAINTY, "N", ge=0)
    seed: int = option(0, "The seed of the replicates.", UNCERTAINTY, "N", ge=0)
    ensemble: Literal["bins", "bootstrap", "jackknife"] | None = option(
        None, "What the rows are: bins, bootstrap or jackknife.", DATA, "KIND", unset="bins"
    )
    skip_bins: int = option(0, "Drop so many bins from the start, as warm-up.", DATA, "N", ge=0)
    rebin: int = option(1, "Merge so many successive bins into one.", DATA, "N", ge=1)
    tau_range: tuple[float, float] | None = option(
        None, "Use only these times.", DATA, "LO:HI", takes='"LO:HI" or (float, float)', convert=_interval
    )
    matsubara_max: float | None = option(None, "Use only the frequencies up to this one.", DATA, "W", gt=0)
    error: float | None = option(
        None,
        "The error of a mean, in place of any that it has. One number serves all points.",
        DATA,
        "X",
        takes="float, array or DataArray",
        gt=0,
    )
    error_floor: float | None = option(None, "Raise every smaller error to this.", DATA, "X", gt=0)
    histogram: bool | None = option(
        None, "Each value is the average over its cell in tau.", DATA, unset="as the input shows", negated=True
    )
    windows: dict[str, Any] = option(
        {},
        "Bound the weight in such a window.",
        UNCERTAINTY,
        "LO:HI",
        takes='"LO:HI", (float, float) or a function of omega; or a list or a mapping of those',
        convert=labelled_windows,
        flag="window",
        repeated=True,
    )
    sharp_windows: bool = option(False, "The edges of a window are jumps, and not one grid step wide.", UNCERTAINTY)
    norm: float | None = option(None, "Impose the integral of A.", KNOWN, "X|FILE", takes=FOR_EACH, gt=0)
    moments: dict[int, float] = option(
        {},
        "Impose the integral of omega^N A.",
        KNOWN,
        "N=X|FILE",
        takes=f"mapping from N to a {FOR_EACH}",
        flag="moment",
        repeated=True,
    )
    even: bool | None = option(None, "Impose or rule out A(omega) = A(-omega).", KNOWN, unset="tested", negated=True)
    zero_temperature: bool | None = option(None, "The kernel is exp(-tau omega), as for projective QMC.")
    self_energy: bool | None = option(None, "The data hold a constant, as a self-energy does.", KNOWN)
    constant: float | None = option(
        None, "The value of that constant.", KNOWN, "X|FILE", unset="the input's, or fitted", takes=FOR_EACH
    )
    quantiles: list[float] = option(
        [0.025, 0.16, 0.5, 0.84, 0.975],
        "The probabilities of `spectrum_quantile`; by default 0.025, 0.16, 0.5, 0.84 and 0.975.",
        takes="sequence of float",
    )
    keep_samples: bool = option(True, "Store each replicate's spectrum.", UNCERTAINTY, unset="yes", negated=True)
    block_size: int = option(256, "Replicates solved at once; it changes only the rounding.", UNCERTAINTY, "N", ge=1)

    # What was given for each series in place of one value: by "norm", "moment N", "constant" and "default_model".
    for_each_series: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """The checked settings. The first that is unknown or wrong raises an `InputError` that names it."""
        for_all, for_each = _separated(given)
        settings = cls(**checked(cls, for_all), for_each_series=for_each)
        settings._check_frequencies()
        settings._check_method()
        if not settings.quantiles or not all(0 <= p <= 1 for p in settings.quantiles):
            raise InputError(f"quantiles = {settings.quantiles}: give at least one, each between 0 and 1")
        orders = [*settings.moments, *(int(name.split()[1]) for name in for_each if name.startswith("moment"))]
        if wrong := [order for order in orders if not 1 <= order <= HIGHEST_MOMENT]:
            raise InputError(
                f"{opt('moment')} takes the orders 1 to {HIGHEST_MOMENT}, not {wrong[0]}; order 0 is {opt('norm')}"
            )
        return settings

    def _check_frequencies(self) -> None:
        if self.omega is not None and self.omega_max not in (None, max(map(abs, self.omega))):
            raise InputError(f"an omega grid sets its own range; leave out {opt('omega_max')}")
        if self.omega is not None and self.omega_min not in (None, self.omega[0]):
            raise InputError(f"an omega grid sets its own range; leave out {opt('omega_min')}")
        if self.omega_min is not None and self.omega_max is not None and self.omega_min >= self.omega_max:
            raise InputError(f"{opt('omega_min', self.omega_min)} must lie below {opt('omega_max', self.omega_max)}")

    def _check_method(self) -> None:
        is_matched = isinstance(self.default_model, str) and self.default_model == "moments"
        has_model = not is_matched or "default_model" in self.for_each_series
        if has_model and not METHODS[self.method].takes_default_model:
            raise InputError(f"{opt('method', self.method)} has no default model; use maxent or auto")
        if self.regularization is not None and not METHODS[self.method].takes_regularization:
            raise InputError(f"{opt('method', self.method)} takes no {opt('regularization')}; use maxent or spm")

    def unset(self) -> set[str]:
        """The settings that a store does not record, since they are as if they did not exist."""
        newer = (each for each in options_of(Settings).values() if each.name not in ALWAYS_RECORDED.split())
        return {each.name for each in newer if (value := getattr(self, each.name)) is False or value == each.default}

    def record(self) -> dict[str, Any]:
        """The settings as JSON data, for the store's attributes. `error` is left out, since it is part of the data."""
        in_words = {
            **({} if self.tau_range is None else {"tau_range": list(self.tau_range)}),
            "windows": list(self.windows),
            "default_model": self.default_model if isinstance(self.default_model, str) else "user",
            "omega": None if self.omega is None else "user",
            **({"for_each_series": sorted(self.for_each_series)} if self.for_each_series else {}),
        }
        left_out = {"error", *in_words, *self.unset()}
        return {name: getattr(self, name) for name in options_of(Settings) if name not in left_out} | in_words


def _separated(given: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The settings that hold for all series, and those that differ between them."""
    for_all = dict(given)
    for_each = dict(for_all.pop("for_each_series", {}))
    for name in ("norm", "constant"):
        if _is_for_each(for_all.get(name)):
            for_each[name] = for_all.pop(name)
    if isinstance(moments := for_all.get("moments"), Mapping):
        varying = {order: value for order, value in moments.items() if str(order).isdecimal() and _is_for_each(value)}
        for_each |= {f"moment {int(order)}": value for order, value in varying.items()}
        for_all["moments"] = {order: value for order, value in moments.items() if order not in varying}
    model = for_all.get("default_model")
    is_word = isinstance(model, str) and model in MODEL_WORDS
    if (_is_store(model) and not is_word) or set(getattr(model, "dims", ())) > {"omega"}:
        for_each["default_model"] = for_all.pop("default_model")
    return for_all, for_each


def _is_store(value: Any) -> bool:
    """Whether it is a path or a dataset."""
    return isinstance(value, str) or hasattr(value, "__fspath__") or hasattr(type(value), "data_vars")


def is_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError):
        return False
    return True


def _is_for_each(value: Any) -> bool:
    return bool(getattr(value, "ndim", 0)) or (_is_store(value) and not is_number(value))

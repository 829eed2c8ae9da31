"""The priors that `auto` and `dyson` average over.

They were picked one at a time from about a thousand random ones, each for lowering the mean logarithm of the error on
synthetic spectra the most; `python -m tests.benchmarks.priors` repeats that. No single number here matters much, since
the evidence picks among the rows: what counts is that every kind of spectrum finds a few rows that suit it.
"""

from slepdask.continuation.methods.field_priors import FieldPrior

# fmt: off
_TABLE = [
    # depth band link order length knee amplitude centre width edge tail top fall dip background
    (2, 0.0, "logistic", 0.5, 1.1, 0.5, 0.43, "mean", 1.4, 2, 30, 3.5, 0.56, 0.16, 0),
    (0, 0.0, "softplus", 1.5, 2.1, 0.69, 9.7, "mean", 1.1, 2, 3, 24.0, 6.8, 0.43, 0),
    (1, 0.0, "softplus", 1.5, 1.2, 0.56, 0.77, "mean", 2.7, 2, 30, 5.4, 5.5, 0.3, 0),
    (1, 0.8, "softplus", 1.5, 0.89, 0.6, 1.2, "mean", 2.8, 2, 8, 4.0, 7.8, 0.89, 0),
    (2, 0.8, "root", 1.5, 1.0, 0.95, 0.66, "mean", 1.0, 2, 1, 0.83, 1.0, 0.35, 0),
    (0, 0.0, "logistic", 1.5, 1.6, 1.3, 1.6, "sides", 2.3099999999999996, 2, 8, 1.1, 4.3, 0.15, 0),
    (0, 0.0, "softplus", 1.5, 2.1, 0.52, 11.0, "mean", 1.1, 2, 3, 23.0, 8.3, 0.57, 0),
    (1, 0.0, "logistic", 1.5, 0.57, 0.87, 0.69, "zero", 1.2, 2, 3, 8.6, 1.3, 0.2, 0),
    (1, 0.93, "exp", 0.5, 1.4, 0.08, 0.73, "mean", 0.57, 2, 8, 0.0, 1.1, 0.23, 0),
    (0, 0.0, "softplus", 1.5, 2.3, 1.4, 1.7, "mean", 0.67, 2, 3, 4.6, 0.98, 0.39, 0),
    (0, 0.0, "exp", 1.5, 2.7, 0.34, 0.44, "sides", 1.4, 2, 8, 0.0, 3.4, 0.25, 0),
    (0, 0.0, "root", 0.5, 0.45, 0.68, 2.0, "mean", 0.5, 2, 8, 13.0, 8.1, 2.4, 0),
    (0, 0.0, "softplus", 1.5, 2.6, 0.32, 4.7, "mean", 2.0, 2, 30, 8.2, 8.2, 1.3, 0),
    (2, 0.8, "root", 1.5, 0.86, 1.4, 1.2, "mean", 1.6, 2, 1, 1.1, 1.9, 0.23, 0),
    (1, 0.93, "logistic", 0.5, 2.5, 0.27, 1.3, "zero", 3.1, 2, 1, 1.5, 1.3, 0.71, 0),
    (1, 0.0, "softplus", 1.5, 1.3, 0.72, 0.71, "zero", 1.4, 2, 30, 5.4, 5.0, 0.41, 0),
    (1, 0.8, "softplus", 0.5, 0.72, 1.3, 1.6, "mean", 0.82, 2, 30, 1.6, 7.3, 0.99, 0),
    (1, 0.5, "softplus", 1.5, 1.3, 1.0, 1.0, "mean", 2.3, 2, 30, 4.7, 11.0, 1.06, 0),
    (2, 0.0, "exp", 1.5, 3.0, 0.16, 0.33, "mean", 3.0, 2, 8, 0.0, 1.5, 0.13, 0),
    (1, 0.0, "softplus", 1.5, 1.6, 1.1, 1.6, "mean", 2.2, 2, 1, 2.5, 3.6, 0.56, 0),
    (0, 0.0, "softplus", 1.5, 1.2, 0.32, 4.7, "sides", 2.0, 2, 30, 9.4, 8.4, 1.3, 0),
    (2, 0.0, "logistic", 0.5, 1.1, 0.7, 0.64, "mean", 1.4, 2, 3, 3.5, 1.2, 0.16, 0),
    (1, 0.8, "softplus", 0.5, 0.72, 1.0, 1.6, "mean", 2.4, 2, 30, 4.0, 7.3, 0.99, 0),
    (0, 0.0, "softplus", 1.5, 0.69, 3.5, 0.81, "sides", 0.69, 2, 8, 1.3, 5.8, 1.5, 0),
    (0, 0.0, "root", 1.5, 0.94, 0.4, 2.4, "mean", 0.84, 2, 3, 8.8, 8.1, 2.4, 0),
    (2, 0.93, "logistic", 1.5, 1.7, 1.1, 3.2, "zero", 2.1, 2, 1, 11.0, 11.0, 0.79, 0),
    (2, 0.8, "root", 1.5, 0.84, 1.0, 0.87, "mean", 0.63, 2, 1, 0.34, 1.6, 0.09, 0),
    (1, 0.5, "softplus", 1.5, 1.4, 2.0, 0.7, "mean", 9.2, 2, 30, 4.7, 19.0, 0.52, 0),
    (2, 0.93, "logistic", 1.5, 1.7, 1.1, 3.2, "zero", 3.2, 2, 1, 8.5, 11.0, 0.79, 0),
    (2, 0.0, "exp", 1.5, 7.2, 0.16, 0.3, "mean", 3.0, 2, 8, 0.0, 1.5, 0.15, 0),
    (1, 0.8, "logistic", 1.5, 0.67, 0.87, 1.1, "zero", 1.7, 2, 3, 5.4, 1.5, 0.2, 0),
    (0, 0.0, "exp", 1.5, 2.7, 0.22, 0.44, "mean", 1.9, 2, 30, 0.0, 0.85, 0.29, 0),
    (0, 0.0, "root", 1.5, 2.9, 0.36, 11.0, "sides", 1.4, 2, 8, 13.0, 7.1, 1.7, 0),
    (2, 0.93, "logistic", 0.5, 1.5, 0.14, 1.4, "zero", 3.1, 2, 8, 1.7, 1.2, 0.71, 0),
    (2, 0.93, "logistic", 1.5, 1.7, 1.1, 3.6, "zero", 2.4, 2, 1, 11.0, 5.1, 0.61, 0),
    (1, 0.5, "softplus", 1.5, 1.4, 3.0, 0.48, "mean", 5.0, 2, 30, 7.6, 15.0, 0.52, 0),
]
# fmt: on
PRIORS = [FieldPrior(*row) for row in _TABLE]  # type: ignore[arg-type]

# With a default model: that model times a smooth factor, which is near 1 or less so.
AROUND_A_MODEL = [
    FieldPrior(
        depth=0,
        band=0,
        link="exp",
        order=1.5,
        length=1.5,
        knee=0.5,
        amplitude=amplitude,
        centre="model",
        width=2,
        edge=2,
        tail=1,
        top=0,
        fall=amplitude,
        dip=amplitude / 4,
        background=0,
    )
    for amplitude in (0.1, 0.3, 1.0, 2.0)
]

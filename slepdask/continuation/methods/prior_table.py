"""The priors that `auto` and `dyson` average over.

They were picked one at a time from about a thousand random ones, each for lowering the mean logarithm of the error on
synthetic spectra the most; `python -m tests.benchmarks.priors` repeats that. No single number here matters much, since
the evidence picks among the rows: what counts is that every kind of spectrum finds a few rows that suit it.
"""

from slepdask.continuation.methods.field_priors import FieldPrior

# fmt: off
_TABLE = [
    # depth band link order length knee amplitude centre width edge tail top fall dip background
    (1, 0.0, "softplus", 0.5, 1.5, 1.1, 0.92, "mean", 2.8, 2, 30, 5.5, 6.5, 0.2, 0.003),
    (0, 0, "softplus", 1.5, 1.1, 0.51, 4.4, "mean", 1.2, 4, 3, 19.0, 3.5, 1.0, 0.003),
    (1, 0, "softplus", 1.5, 1.0, 0.65, 0.95, "zero", 3.5, 2, 30, 6.6, 9.3, 0.29, 0.02),
    (1, 0.93, "exp", 1.5, 0.87, 0.091, 0.46, "mean", 1.3, 4, 8, 0, 1.1, 0.26, 0.003),
    (0, 0, "exp", 1.5, 3.9, 0.32, 3.2, "mean", 2.1, 2, 8, 0, 13.0, 0.53, 0.02),
    (2, 0.0, "logistic", 0.5, 0.78, 1.1, 0.38, "mean", 3.5, 2, 0.5, 5.9, 0.59, 0.3, 0.003),
    (0, 0, "softplus", 1.5, 1.9, 0.69, 13.0, "mean", 1.4, 4, 8, 24.0, 6.1, 0.27, 0),
    (1, 0.0, "softplus", 0.5, 4.2, 0.48, 0.95, "mean", 2.7, 4, 30, 11.0, 11.0, 0.095, 0),
    (0, 0, "root", 0.5, 0.89, 0.68, 2.7, "mean", 0.86, 4, 8, 12.0, 11.0, 0.68, 0),
    (1, 0.93, "softplus", 0.5, 2.8, 0.46, 1.4, "mean", 4.1, 2, 30, 6.4, 16.0, 0.37, 0.02),
    (1, 0.0, "softplus", 0.5, 1.8, 1.7, 0.95, "mean", 4.4, 4, 30, 12.0, 15.0, 0.094, 0.003),
    (1, 0.5, "softplus", 1.5, 0.97, 0.56, 0.48, "mean", 0.88, 2, 30, 5.4, 2.6, 0.53, 0),
    (1, 0.0, "root", 1.5, 1.3, 0.66, 0.78, "zero", 2.7, 4, 1, 2.0, 14.0, 0.12, 0.02),
    (1, 0.0, "logistic", 1.5, 0.3, 1.3, 0.95, "zero", 1.2, 2, 1, 14.0, 1.3, 0.3, 0.003),
    (0, 0, "softplus", 1.5, 3.1, 0.32, 3.2, "mean", 2.0, 2, 3, 7.0, 12.0, 0.85, 0.003),
    (0, 0, "root", 0.5, 0.78, 0.47, 1.5, "mean", 0.3, 2, 8, 10.0, 4.4, 1.7, 0.003),
    (1, 0.93, "softplus", 0.5, 2.5, 0.87, 0.83, "mean", 0.82, 2, 8, 3.7, 2.2, 0.56, 0.02),
    (1, 0.0, "softplus", 1.5, 0.83, 0.19, 0.6, "mean", 1.6, 2, 30, 19.0, 9.8, 0.17, 0),
    (0, 0, "softplus", 1.5, 0.67, 5.3, 0.7, "sides", 0.75, 2, 8, 2.2, 2.7, 0.62, 0),
    (0, 0, "softplus", 0.5, 0.73, 0.82, 0.38, "sides", 0.52, 4, 0.5, 3.5, 15.0, 1.2, 0.02),
    (0, 0, "exp", 1.5, 3.4, 0.27, 0.82, "mean", 1.9, 2, 30, 0, 0.5, 0.36, 0.003),
    (1, 0.0, "softplus", 1.5, 3.0, 0.63, 0.58, "mean", 1.1, 4, 30, 9.0, 2.2, 0.27, 0),
    (1, 0.93, "exp", 1.5, 1.2, 0.1, 0.56, "mean", 0.37, 2, 8, 0, 1.1, 0.11, 0),
    (1, 0, "softplus", 1.5, 2.0, 0.96, 1.2, "mean", 8.1, 4, 30, 20.0, 10.0, 0.24, 0.003),
    (1, 0, "softplus", 1.5, 1.0, 0.74, 0.67, "zero", 4.9, 2, 30, 6.4, 3.9, 0.34, 0.02),
    (0, 0, "softplus", 1.5, 1.6, 0.32, 4.7, "mean", 2.0, 4, 8, 19.0, 20.0, 1.4, 0.02),
    (1, 0.0, "logistic", 1.5, 0.49, 0.97, 1.3, "zero", 1.2, 2, 1, 17.0, 1.7, 0.16, 0.003),
    (0, 0, "softplus", 1.5, 3.4, 0.31, 3.2, "mean", 2.0, 2, 3, 7.0, 12.0, 0.85, 0.02),
    (0, 0, "logistic", 1.5, 1.9, 1.0, 0.41, "sides", 0.35, 2, 8, 2.7, 8.7, 1.4, 0),
    (1, 0.0, "softplus", 0.5, 2.0, 0.71, 0.95, "mean", 2.7, 4, 30, 12.0, 11.0, 0.095, 0.003),
    (1, 0.0, "softplus", 1.5, 1.6, 0.37, 0.6, "mean", 1.6, 2, 30, 8.6, 9.8, 0.26, 0),
    (1, 0.0, "softplus", 0.5, 2.0, 1.0, 0.95, "sides", 4.0, 4, 30, 18.0, 16.0, 0.14, 0.003),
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

"""The priors that `auto` and `dyson` average over.

They were picked one at a time from about a thousand random ones, each for lowering the mean logarithm of the error on
synthetic spectra the most; `python -m tests.benchmarks.priors` repeats that. No single number here matters much, since
the evidence picks among the rows: what counts is that every kind of spectrum finds a few rows that suit it.
"""

from slepdask.continuation.methods.field_priors import FieldPrior

# fmt: off
_TABLE = [
    # depth band link order length knee amplitude centre width edge tail top fall dip background
    (1, 0.0, "softplus", 0.5, 2.9, 1.1, 0.95, "mean", 3.2, 2, 30, 12.0, 8.7, 0.2, 0.003),
    (0, 0, "softplus", 1.5, 2.2, 0.57, 5.8, "mean", 1.2, 4, 3, 22.0, 3.5, 0.84, 0.003),
    (1, 0, "softplus", 1.5, 2.0, 0.65, 0.95, "mean", 4.9, 2, 30, 6.6, 7.5, 0.24, 0.02),
    (1, 0.8, "softplus", 0.5, 1.7, 0.9, 0.67, "mean", 2.2, 2, 30, 6.9, 8.7, 0.26, 0.003),
    (1, 0.0, "softplus", 0.5, 1.5, 0.9, 0.67, "mean", 2.5, 2, 30, 6.9, 8.7, 0.26, 0.003),
    (1, 0.0, "root", 1.5, 1.2, 0.96, 0.78, "zero", 2.7, 4, 30, 5.4, 13.0, 0.23, 0.003),
    (0, 0, "softplus", 1.5, 3.1, 0.32, 4.7, "mean", 2.0, 2, 3, 8.2, 12.0, 0.99, 0.02),
    (0, 0, "root", 0.5, 1.0, 0.68, 1.5, "mean", 0.57, 4, 8, 10.0, 5.8, 0.97, 0.003),
    (1, 0.0, "logistic", 1.5, 0.57, 1.4, 0.69, "zero", 1.2, 2, 3, 8.3, 1.3, 0.2, 0.02),
    (1, 0.93, "softplus", 1.5, 2.0, 0.97, 0.59, "mean", 0.82, 4, 30, 3.7, 1.8, 0.4, 0.02),
    (0, 0, "softplus", 1.5, 0.87, 5.3, 0.7, "sides", 0.7, 2, 8, 2.2, 3.4, 0.62, 0),
    (2, 0.0, "logistic", 0.5, 0.93, 0.5, 0.43, "mean", 3.5, 2, 30, 4.4, 0.36, 0.3, 0.02),
    (0, 0, "softplus", 1.5, 2.5, 0.69, 13.0, "mean", 1.1, 4, 3, 24.0, 6.1, 0.22, 0),
    (1, 0.0, "softplus", 0.5, 2.3, 0.46, 0.95, "mean", 4.8, 4, 30, 12.0, 8.7, 0.2, 0.02),
    (0, 0, "softplus", 1.5, 1.6, 0.32, 4.7, "mean", 2.0, 4, 3, 19.0, 13.0, 1.4, 0.02),
    (1, 0, "softplus", 1.5, 2.0, 0.68, 0.78, "mean", 4.9, 4, 1, 7.7, 7.5, 0.3, 0.003),
    (1, 0.5, "softplus", 1.5, 0.97, 0.56, 0.84, "mean", 1.1, 2, 30, 5.4, 2.6, 0.6, 0),
    (1, 0.5, "softplus", 1.5, 2.5, 0.68, 0.51, "sides", 3.7, 4, 30, 13.0, 5.9, 0.19, 0.003),
    (1, 0.0, "logistic", 1.5, 0.49, 1.0, 0.95, "zero", 1.2, 2, 1, 14.0, 1.3, 0.18, 0.003),
    (0, 0, "exp", 1.5, 2.6, 0.27, 0.82, "mean", 1.9, 2, 30, 0, 0.68, 0.29, 0),
    (0, 0, "softplus", 1.5, 0.69, 1.3, 0.42, "sides", 0.48, 4, 8, 2.1, 8.7, 1.0, 0),
    (0, 0, "root", 0.5, 0.89, 0.68, 2.1, "mean", 0.86, 4, 8, 14.0, 11.0, 0.68, 0),
    (1, 0.0, "softplus", 0.5, 2.0, 1.0, 0.95, "mean", 2.8, 4, 30, 12.0, 12.0, 0.16, 0.003),
    (1, 0.93, "exp", 0.5, 1.4, 0.086, 0.73, "mean", 0.57, 2, 8, 0, 1.1, 0.27, 0),
    (1, 0.0, "softplus", 1.5, 2.3, 0.98, 0.69, "mean", 2.5, 2, 30, 7.5, 8.7, 0.26, 0),
    (0, 0, "softplus", 1.5, 2.3, 1.7, 2.0, "mean", 0.46, 2, 0.5, 6.2, 2.1, 0.17, 0.003),
    (1, 0.0, "softplus", 1.5, 1.6, 0.68, 0.73, "mean", 7.2, 4, 30, 8.6, 8.7, 0.2, 0.003),
    (0, 0, "softplus", 0.5, 2.3, 1.4, 1.4, "mean", 0.93, 2, 0.5, 4.5, 2.1, 0.16, 0.02),
    (1, 0.0, "softplus", 1.5, 2.6, 0.68, 0.58, "mean", 1.2, 4, 30, 9.0, 2.8, 0.23, 0),
    (0, 0, "softplus", 1.5, 0.87, 5.3, 0.7, "sides", 0.7, 2, 8, 2.2, 3.1, 0.62, 0),
    (1, 0.93, "softplus", 1.5, 2.1, 0.97, 0.59, "mean", 0.82, 4, 30, 3.7, 2.2, 0.38, 0.02),
    (0, 0, "softplus", 1.5, 1.9, 0.69, 5.2, "mean", 0.99, 4, 3, 29.0, 4.5, 0.36, 0),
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

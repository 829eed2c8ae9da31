"""What all figures share: the figure itself, safe text, the marks of doubt, and the frequencies to show."""

import io
from pathlib import Path

import numpy as np
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser

from slepdask.continuation.grid import quadrature_weights
from slepdask.continuation.uncertainty.verdict import Verdict
from slepdask.errors import InputError

OMEGA = r"$\omega$"
DOUBT_COLOURS = {Verdict.DOUBTFUL: "#c77700", Verdict.UNRELIABLE: "firebrick"}
DOUBT_MARKS = {Verdict.DOUBTFUL: "▼", Verdict.UNRELIABLE: "✖"}
# By default a figure leaves out, on either side, only flat tails: below this part of the weight, and of the height.
HIDDEN_WEIGHT, HIDDEN_HEIGHT = 0.02, 0.04
MARGIN = 0.08  # added on either side, as a part of that range


class NotebookFigure(Figure):
    """A figure that a notebook shows by itself, whether or not pyplot has been imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()


def check_figure_path(path: str | Path) -> None:
    if Path(path).suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"{path}: name the figure .png, .pdf or .svg")


def drawable(label: str) -> str:
    """A user's label: as mathematics if Matplotlib can set it, and else letter for letter."""
    if "$" not in label:
        return label
    mathematics = label.replace(r"\bm{", r"\boldsymbol{")
    try:
        if label.count("$") % 2 == 0 and MathTextParser("path").parse(mathematics):
            return mathematics
    except ValueError:
        pass
    return label.replace("$", r"\$")


def label_text(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else drawable(str(value))


def with_mark(name: str, verdict: int) -> str:
    return f"{name} {DOUBT_MARKS.get(Verdict(verdict), '')}".rstrip()


def weighty_range(omega: np.ndarray, spectra: np.ndarray) -> tuple[float, float]:
    """The frequencies that hold nearly all the weight of each of the spectra (..., omega)."""
    heights = np.abs(np.nan_to_num(spectra.reshape(-1, omega.size)))
    totals = heights @ quadrature_weights(omega)
    if not totals.any():
        return omega[0], omega[-1]
    heights = heights[totals > HIDDEN_WEIGHT * totals.max()]  # a far weaker series cannot be seen in the same figure
    share = (heights * quadrature_weights(omega)).cumsum(axis=1)
    share /= share[:, -1:]
    is_high = heights > HIDDEN_HEIGHT * heights.max(axis=1, keepdims=True)
    first, last = np.flatnonzero((is_high | (np.abs(share - 0.5) < 0.5 - HIDDEN_WEIGHT)).any(axis=0))[[0, -1]]
    return padded(omega, omega[max(first - 1, 0)], omega[min(last + 1, omega.size - 1)])


def padded(omega: np.ndarray, low: float, high: float) -> tuple[float, float]:
    margin = MARGIN * (high - low)
    return max(low - margin, omega[0]), min(high + margin, omega[-1])

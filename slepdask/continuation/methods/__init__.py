"""The methods. Each is a module with a function `choose(given) -> Choice`, and a line of `METHODS`.

The options, their checks and their help follow from that table. It imports nothing, so that `--help` is quick.
"""

from typing import NamedTuple


class Method(NamedTuple):
    """What is known of a method before its module is imported."""

    module: str
    takes_regularization: bool = False
    takes_default_model: bool = False


METHODS = {
    "auto": Method("auto", takes_regularization=True, takes_default_model=True),
    "spm": Method("spm", takes_regularization=True),
    "maxent": Method("maxent", takes_regularization=True, takes_default_model=True),
    "dyson": Method("dyson"),
    "rational": Method("auto"),  # its band and bounds are those of `auto`, whose estimate `fitting` then replaces
    "threshold": Method("threshold"),
    "spm-slepian": Method("admm", takes_regularization=True),
}

"""What the name of a correlation says. Users name their composite ones, and the files do not say what those are."""

import re

from slepdask.errors import opt
from slepdask.readers.request import Request

_FERMIONIC = re.compile(r"(?<!phonon_)green")
# Bosonic operators whose average vanishes by symmetry, and those that have one.
_CONNECTED = re.compile(r"spin|sdw|afm|magnet|pair|wave|current")
_WITH_AVERAGE = re.compile(r"density|charge|cdw|bond|bow|phonon")


def interpret(request: Request, name: str | None) -> None:
    """State the statistics of this correlation, and warn of what it keeps or lacks."""
    if name is None:
        return
    word = name.lower()
    if word.startswith("greens_tautau"):
        raise request.error(f"{name} is the equal-time function at each slice, and has no spectrum; use greens")
    if _FERMIONIC.search(word):
        request.state_statistics("fermion", f"the name {name}", firm=False)
        return
    if _CONNECTED.search(word) or _WITH_AVERAGE.search(word):
        request.state_statistics("boson", f"the name {name}", firm=False)
    elif request.statistics is None:
        request.statistics = "boson"
        request.warn(
            f"the file does not say what {name} is made of, so it is taken as bosonic; give {opt('statistics')}"
        )
    if word.endswith(("_updn", "_dnup")):
        request.warn(f"{name} joins two different operators, so its spectrum need not be positive, as is assumed")
    if _WITH_AVERAGE.search(word):
        request.warn(
            f"{name} keeps its disconnected part <O><O>. Where <O> is not zero, as at k = 0 and R = 0, "
            "that is a constant in tau and gives a peak at omega = 0"
        )

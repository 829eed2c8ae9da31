"""What ALF's channel, or else its name for an observable, says about the kernel."""

import re

from slepdask.readers.request import Request

_STATISTICS = {"P": "fermion", "P_PH": "fermion", "PH": "boson", "PH_C": "boson", "PP": "boson"}
PROJECTIVE = "T0"


def attributes(request: Request, observable: str, channel: str | None) -> dict[str, bool]:
    """State the statistics, and return the attributes that the channel implies."""
    channel = (channel or "").strip().upper()
    if channel in _STATISTICS:
        request.state_statistics(_STATISTICS[channel], f"the channel {channel}", firm=False)
    elif known := re.match(r"(green)|spin|den|pair|dimer|current", observable.lower()):
        request.state_statistics("fermion" if known[1] else "boson", f"the name {observable}", firm=False)
    return {"zero_temperature": True} if channel == PROJECTIVE else {}

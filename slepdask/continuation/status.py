"""How far a series has come, and why it failed."""

import enum


class Status(enum.IntEnum):
    """The values of `status`, which are part of the store format."""

    MISSING = -1  # the input has no such series, as for a combination of parameters that was not run
    PENDING = 0
    DONE = 1
    NOT_CONVERGED = 2
    REPLICATES_NOT_CONVERGED = 3
    UNUSABLE_DATA = 4
    NUMERICAL_ERROR = 5

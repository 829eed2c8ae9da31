"""The one exception and the one warning that slepdask addresses to its user."""


class InputError(ValueError):
    """Data or settings that cannot be used. The message names the cause and the cure."""


class SlepdaskWarning(UserWarning):
    """Something that was repaired, assumed or found doubtful, and that the user should know."""

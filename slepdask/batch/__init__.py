"""The two jobs, spectra and bases: their input, their graphs, and resuming them."""

PRELOAD = [f"{__name__}.worker"]  # by local workers

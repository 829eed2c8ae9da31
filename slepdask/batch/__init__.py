"""The two jobs, spectra and bases: their settings, their size and their tasks."""

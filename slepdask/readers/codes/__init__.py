"""One module for each QMC code."""

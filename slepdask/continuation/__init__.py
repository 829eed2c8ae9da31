"""Noise model, resampling, solvers and bounds, on plain arrays."""

"""What the data leave open: scatter, bounds and diagnostics."""

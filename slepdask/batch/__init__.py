"""Job settings, task graphs and clusters."""

"""Text tables, from their characters to a labelled array."""

"""What was measured, and its noise."""

"""The `slepdask` command."""

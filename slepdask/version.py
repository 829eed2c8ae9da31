"""The package version, read by the build and recorded in every store."""

__version__ = "0.4.0"

"""The package version, read by the build and recorded in every store."""

__version__ = "0.2.0"

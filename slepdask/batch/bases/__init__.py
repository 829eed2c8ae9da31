"""Sweeps of Slepian bases."""

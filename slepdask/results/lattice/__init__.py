"""Spectra on a lattice, from a local self-energy and a Hamiltonian. `spectra.py` tells the whole story."""

"""Kernels, the Slepian and thermal bases, and their sampling nodes."""

from slepdask.basis.checks import MAX_BETA_OMEGA
from slepdask.basis.nodes import Nodes
from slepdask.basis.slepian import SlepianBasis
from slepdask.basis.thermal import ThermalBasis
from slepdask.basis.trotter import Slices

__all__ = ["MAX_BETA_OMEGA", "Nodes", "SlepianBasis", "Slices", "ThermalBasis"]

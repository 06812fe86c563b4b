"""Solvers: methods that take a problem whole."""

from .auto import Auto
from .interior_point import InteriorPoint
from .pies import PIES

__all__ = ["PIES", "Auto", "InteriorPoint"]

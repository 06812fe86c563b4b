"""Derivatives of equilibria."""

from .implicit import equilibrium
from .regularity import EquilibriumWarning

__all__ = ["EquilibriumWarning", "equilibrium"]

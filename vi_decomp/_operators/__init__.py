"""The hard part of F: maps, their Jacobians, and demand functions."""

from .demand import Demand, InverseDemand
from .demand_curves import ConstantElasticityDemand, GDLDemand, LinearDemand
from .jax_operator import JaxOperator
from .operator import AffineOperator, Operator

__all__ = [
    "AffineOperator",
    "ConstantElasticityDemand",
    "Demand",
    "GDLDemand",
    "InverseDemand",
    "JaxOperator",
    "LinearDemand",
    "Operator",
]

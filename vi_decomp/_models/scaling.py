"""A market's terms in other units."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Array, is_traced
from .._forms.ledger import Item
from .._operators import (
    AffineOperator,
    ConstantElasticityDemand,
    Demand,
    GDLDemand,
    InverseDemand,
    LinearDemand,
)
from .._operators.operator import Operator
from .._operators.rescaled import Rescaled

_ROUNDING = 1e-14


def scaled_item(item: Item, scale: Array, weight: float) -> Item:
    """The term for variables that are `scale` times as large, which counts `weight` times as much."""
    if abs(weight - 1) < _ROUNDING and np.all(np.abs(scale - 1) < _ROUNDING):
        return item
    if item.kind == "demand":
        return item._replace(map=scaled_demand(item.map, weight))
    return item._replace(
        map=item.map and scaled_operator(item.map, 1 / scale, weight / scale),
        total=item.total and partial(_scaled_total, item.total, scale, weight),
        rates=None if item.rates is None else item.rates * weight / scale,
    )


def _scaled_total(total: Callable[[Any], Any], scale: Array, weight: float, z: Any) -> Any:
    return weight * total(z / scale)


def scaled_demand(demand: Demand, factor: float) -> Demand:
    """`factor` times as much at every price."""
    if isinstance(demand, LinearDemand):
        return LinearDemand(factor * demand.intercept, factor * demand.effects)
    if isinstance(demand, ConstantElasticityDemand):
        return ConstantElasticityDemand(factor * demand.scale, demand.effects)
    if isinstance(demand, GDLDemand):
        return GDLDemand(factor * demand.scale, demand.elasticity, demand.lag)
    return InverseDemand(lambda q: demand.price(q / factor), demand.size).checked(
        demand.size or 0, "a scenario"
    )


def scaled_operator(G: Operator, inner: Any, outer: Any) -> Operator:
    """outer * G(inner * z), with a factor for each variable."""
    if isinstance(G, AffineOperator) and not is_traced(G.data, inner, outer):
        return AffineOperator(sp.diags_array(outer) @ G.matrix @ sp.diags_array(inner), outer * G.offset)
    return Rescaled(G, inner, outer)

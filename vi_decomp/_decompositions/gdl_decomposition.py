"""`gdl-decomposition`."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array, check_choice
from .._driver import Method, Run
from .._forms.block import BlockVI
from .._forms.problem import Problem
from .._solvers.decoupling import Decoupling, decoupled, has_lags, inflated_elasticities
from .base import Subsolver
from .column_generation import Pricing
from .dantzig_wolfe import DantzigWolfe, RegionalPricing
from .subproblem import Order


@dataclass(frozen=True)
class GDLDecomposition(DantzigWolfe):
    """Dantzig-Wolfe for lagged demand, in which the master alone inflates elasticities (thesis §4.4).

    The master is solved by Decoupling. It sends each region β and the inflated elasticities at its own
    prices, so a subproblem has demand in current prices only and cannot suffer a sign change. The `first`
    subproblems use the elasticities of "steady" prices, or run "decoupling" as the thesis's do.
    """

    name = "gdl-decomposition"
    master_solver: Method | str = Decoupling(subsolver="interior-point")
    first: str = "steady"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice(self.first, "first", ("steady", "decoupling"))

    def objection(self, problem: Problem) -> str | None:
        if isinstance(problem, BlockVI) and (
            problem.joint is not None or any(block.G and not block.G.demand for block in problem.blocks)
        ):
            return "it needs a market in which each region has its own demand"
        return super().objection(problem)

    def pricing(self, problem: BlockVI, run: Run) -> Pricing:
        return _InflatingPricing(self, problem, run)


class _InflatingPricing(RegionalPricing):
    _method: GDLDecomposition

    def order(self, r: int, beta: Array, z: Array | None) -> Order:
        order, G = super().order(r, beta, z), self.master.outlines[r].G
        demand = None if G is None else G.demand
        if not has_lags(demand):
            return order
        if z is None and self._method.first == "decoupling":
            return order._replace(subsolver=Subsolver.of(Decoupling(self._method.subsolver), self._run))
        p = np.full(demand.scale.size, np.e) if z is None else demand.price(self._hard_of(r, z))
        elasticities = inflated_elasticities(demand, p, self._problem.blocks[r].title)
        return order._replace(stand_in=decoupled(demand, elasticities).operator)

"""`simplicial`."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import ModelError
from ..._driver import Run, Stop
from ..._driver.method import safeguard
from ..._forms.problem import Problem, StandardVI
from ..._linalg.feasibility import greatest_share
from ..._linalg.highs import LinearProgramme
from ..blocks.bounds import GROWTH, AddedBounds, check_growing, near_added
from ..blocks.summary import NO_LINKS, Division, first_radius
from .column_generation import ColumnMethod, Offer, Pricing
from .master import Master


@dataclass(frozen=True)
class Simplicial(ColumnMethod):
    """Simplicial decomposition (thesis §2.5.3), for any VI over a polyhedron.

    The master is the VI over the convex hull of the vertices so far. The subproblem is the LP min F(z)·w
    over the whole feasible set, which is not split by block. It ends after finitely many vertices.
    `radius` and `radius_growth` are as in `DantzigWolfe`.
    """

    name = "simplicial"
    default_max_iter = 3000
    needs_whole_problem = True
    _: KW_ONLY
    radius: float | None = safeguard(None, textbook=None)
    radius_growth: float = safeguard(GROWTH, textbook=1.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_growing(self.radius, self.radius_growth, "radius")
        if self.beta is not None or self.smoothing or self.proposals > 1:
            raise ModelError("simplicial has no link prices, so it takes no beta, smoothing or proposals")

    def objection(self, problem: Problem) -> str | None:
        form = problem.form
        if form.rows.count or np.isfinite(form.upper - form.lower).all():
            return None
        return "it needs a polyhedron with rows, or a bounded box"

    def pricing(self, problem: Any, run: Run) -> Pricing:
        return _VertexPricing(self, problem.form, run)


class _VertexPricing(Pricing):
    def __init__(self, method: Simplicial, form: StandardVI, run: Run) -> None:
        self._form = form
        self._run = run
        self._division = Division.unlinked(form, kept=np.zeros(form.size, dtype=bool))
        summary = self._division.summary()
        super().__init__(Master(NO_LINKS, [summary], 1, "none"))
        estimate = first_radius(NO_LINKS, [summary.quantity])
        self.bounds = AddedBounds(method.radius, estimate, method.radius_growth)
        self._programme = LinearProgramme(form.rows, form.lower, form.upper)
        self.basis: Array | None = None
        self._is_on_added_bound = False

    def offer(self, prices: Array, z: Array | None) -> Offer:
        form = self._form
        cost = form.F(self._run.initial() if z is None else z)
        while True:
            self._programme.restart(*self.bounds.around(form), self.basis)
            with self._run.timing_solver():
                vertex = self._programme.minimise(cost)
            if vertex.status == "optimal":
                break
            self.bounds.grow("no feasible point was found")
        self.basis = self._programme.basis(vertex)
        self._is_on_added_bound = bool(near_added(form.lower, form.upper, vertex.z, self.bounds.radius).any())
        points = [vertex.z, *self._point_with_demand()] if z is None else [vertex.z]
        if z is None:
            self._check_finite(np.mean(points, axis=0))
        self._run.exchange.count(cost[form.hard], vertex)
        return Offer([(0, self._division.proposal(point)) for point in points], [vertex.y])

    def _check_finite(self, z: Array) -> None:
        for variable in np.flatnonzero(~np.isfinite(self._form.F(z)))[:1]:
            name = self._form.variable_name(int(variable))
            raise Stop(f"F is infinite for {name} at the first vertex; interior-point keeps off the bounds")

    def _point_with_demand(self) -> list[Array]:
        """A point with some of every good whose price is infinite at 0, as it is at most vertices."""
        form = self._form
        goods = np.flatnonzero(form.always_positive)
        if not len(goods):
            return []
        best = greatest_share(form.rows, *self.bounds.around(form), goods, form.default_start()[goods])
        if not best.z[-1] > 0:
            raise Stop("no feasible point supplies every good")
        return [best.z[:-1]]

    def relax(self, z: Array) -> bool:
        return self.bounds.grow_if_near(self._form, z)

    def info(self) -> dict[str, Any]:
        return {"radius": self.bounds.radius} if self._is_on_added_bound else {}

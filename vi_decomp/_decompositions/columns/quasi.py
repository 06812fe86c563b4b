"""Dantzig-Wolfe for a quasi-VI: the moving constraints stay in the master, and the subproblem prices them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._base.arrays import Array, join, largest
from ..._base.lazy import jax, jnp
from ..._driver import Method, Run
from ..._forms.problem import StandardVI
from ..._forms.qvi import QVI
from ..._forms.rows import Rows
from ..._operators.jax_operator import JaxOperator, kernel_of
from ..._operators.stack import Term
from ..blocks.bounds import AddedBounds, near_added
from ..blocks.inner_solver import Subsolver, WarmStart, solve_inner
from ..blocks.respond import approximated
from ..blocks.summary import NO_LINKS, Division, first_radius
from .column_generation import Offer, Pricing, check_rule
from .master import Master, MasterSolution
from .proposing import is_lost_in_rounding, is_monotone_between

_FIRST_PENALTY = 10.0  # the first cap on μ, over the price that F alone suggests
_AT_CAP = 0.99
_SMALL_GAP = 1e-3  # at which further proposals will not bring μ off its cap


class QuasiPricing(Pricing):
    """The master is the QVI over the hull of the proposals, and gives x and the multipliers μ of g.

    The subproblem is the VI over the box of F(y) + ∇_y g(y, x)'μ. A cap on μ does what artificials do
    elsewhere: it lets the master break g, at that price.
    """

    def __init__(self, method: Any, problem: QVI, run: Run) -> None:
        form = problem.form
        self._method = method
        self._run = run
        self._form = form
        self._size = form.x_size
        self._is_multiplier = np.arange(form.size) >= self._size
        self._division = Division.unlinked(form, kept=self._is_multiplier)
        summary = self._division.summary()
        super().__init__(Master(NO_LINKS, [summary], 1, "none"))
        x = slice(self._size)
        self._box = StandardVI(form.c[x], form.terms[:1], form.lower[x], form.upper[x], Rows.none(self._size))
        radius = first_radius(NO_LINKS, [summary.quantity, largest(run.initial()[x])])
        self.bounds = AddedBounds(method.radius, radius, method.radius_growth)
        penalty = _FIRST_PENALTY * (summary.price or 1.0)
        self.cap = AddedBounds(method.penalty, penalty, method.penalty_growth)
        self.master.cap_kept(self._is_multiplier, self.cap.radius)

        def priced_constraints(y: Any, params: Any) -> Any:
            held, mu = params
            return jax.grad(lambda z: jnp.vdot(mu, problem.K.on_vectors(z, held)))(y)

        self._kernel = kernel_of(
            priced_constraints, (np.zeros(self._size), np.zeros(form.size - self._size))
        )[0]
        self.warm_start = WarmStart()
        self.adds_vertex = False
        self._is_capped = False
        self._is_on_added_bound = False
        self.gap = np.inf

    def offer(self, prices: Array, z: Array | None) -> Offer:
        method = self._method
        point = self._run.initial() if z is None else z
        x = point[: self._size]
        priced = JaxOperator(self._kernel, self._size, params=(x, point[self._size :]))
        lower, upper = self.bounds.around(self._box)
        terms = [*self._box.terms, Term(np.arange(self._size), priced)]
        exact = self._box.replace(terms=terms, lower=lower, upper=upper)
        subproblem = approximated(exact, method.subproblem, x)
        plans = [self._solve(subproblem, method.subsolver, x)]
        if method.vertices and len(subproblem.hard):
            self.adds_vertex |= not is_monotone_between(subproblem.G, x, plans[0])
            if self.adds_vertex:
                plans.append(np.where(exact.F(x) > 0, lower, upper))
        box = self._box
        self._is_on_added_bound = bool(near_added(box.lower, box.upper, plans[0], self.bounds.radius).any())
        self._run.exchange.count(point, plans)
        if z is None:
            plans.append(x)
        no_multipliers = np.zeros(self._form.size - self._size)
        return Offer([(0, self._division.proposal(join([plan, no_multipliers]))) for plan in plans], [])

    def _solve(self, form: StandardVI, solver: Method | str | None, x: Array) -> Array:
        subsolver = Subsolver.of(solver, self._run)
        with self._run.timing_solver():
            found = solve_inner(form, subsolver, "the subproblem", WarmStart(self.warm_start.basis, x), x)
        if found.handed_to:
            self._run.hand_over(*found.handed_to)
        self.warm_start = found.warm_start
        return found.z

    def extras(self, prices: list[Array], z: Array) -> list[Any]:
        return []

    def relax(self, z: Array) -> bool:
        self._is_capped = bool(np.any(z[self._size :] >= _AT_CAP * self.cap.radius))
        may_raise = self._is_capped and self._method.penalty_growth > 1
        if may_raise and self.gap <= _SMALL_GAP:
            self.cap.grow("no proposals meet g, however high the price")
            self.master.cap_kept(self._is_multiplier, self.cap.radius)
        return self.bounds.grow_if_near(self._box, z[: self._size]) or may_raise

    def settled(self, solution: MasterSolution, gap: float, tol: float) -> bool:
        self.adds_vertex |= bool(self._method.vertices and is_lost_in_rounding(gap, self.gap))
        self.gap = gap
        return gap <= tol

    def check_stop(self, error: float) -> None:
        check_rule(self._method.stop, error)

    def info(self) -> dict[str, Any]:
        acting = {
            "penalty": self._is_capped,
            "radius": self._is_on_added_bound,
            "vertices": self.adds_vertex,
        }
        values = {"penalty": self.cap.radius, "radius": self.bounds.radius, "vertices": 1}
        return {name: values[name] for name, acts in acting.items() if acts}

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        self.master.cap_kept(self._is_multiplier, self.cap.radius)

"""`cobweb`."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array, check_number, join, largest
from .._driver import Run, Status, Step, Stop
from .._forms.problem import Point, Problem
from .._forms.rows import Rows
from .._forms.standard import StandardVI
from .._linalg.highs import LinearProgramme
from .._operators.stack import Term
from .auto import QUICK
from .fixed_point import FixedPoint, Map

_LONGEST_CYCLE = 24


@dataclass(frozen=True)
class Cobweb(FixedPoint):
    """The cobweb: ask for demand at the prices, then price it at marginal cost (thesis §2.4.3).

    p moves `damping` of the way to P_s(Q(p)). In one dimension the plain method converges just when supply
    responds to price more than demand does. Where supply is a vertical step, it cycles however it is
    damped. A good that cannot be supplied in full has its price doubled.
    """

    name = "cobweb"
    default_max_iter = 500
    damping: float = 1.0

    def __post_init__(self) -> None:
        check_number(self.damping, "damping", 1e-12, 1, closed=True)

    def objection(self, problem: Problem) -> str | None:
        form = problem.form
        if not (form.demands or form.is_market):
            return "it needs a demand to set against the supply"
        shared = np.bincount(join([term.index for term in form.terms], int), minlength=form.size) > 1
        return (
            "it needs each good to have one demand and no other term"
            if any(shared & form.is_demand)
            else None
        )

    def steps(self, problem: Problem, run: Run) -> Iterator[Step]:
        recent: deque[Array] = deque(maxlen=_LONGEST_CYCLE)
        for step in super().steps(problem, run):
            yield step
            q = step.z[problem.form.is_demand]
            moves = [largest(q - old) for old in reversed(recent)]
            for period in (k + 1 for k, move in enumerate(moves) if move < 1e-9 * moves[0]):
                raise Stop(f"the cobweb does not converge: it cycles with period {period}", Status.DIVERGED)
            recent.append(q)

    def iteration(self, problem: Problem, run: Run) -> tuple[Array, Map]:
        sides = _Sides(problem.form, run)

        def advance(p: Array) -> tuple[Array, Step]:
            point, marginal_cost = sides.supplied(sides.demanded(p), p)
            change = largest((marginal_cost - p) / np.maximum(np.abs(p), 1e-300))
            return p + self.damping * (marginal_cost - p), Step(*point, {"price_change": change})

        return problem.form.prices(run.initial())[sides.order], advance


class _Sides:
    """The demand model and the supply model."""

    def __init__(self, form: StandardVI, run: Run) -> None:
        self._form, self._run, self._goods = form, run, np.flatnonzero(form.is_demand)
        listed = form.hard if form.is_market else join([index for index, _ in form.demands], int)
        self.order = np.argsort(listed)
        self._supply = form.replace(terms=[term for term in form.terms if not term.operator.demand])
        self._programme = LinearProgramme(form.rows, form.lower, form.upper) if form.is_market else None

    def demanded(self, p: Array) -> Array:
        form, prices, z = self._form, np.zeros(self._form.size), np.zeros(self._form.size)
        prices[self._goods] = p
        for index, demand in form.demands:
            q, lower, upper = demand.quantity(prices[index]), form.lower[index], form.upper[index]
            if not np.isfinite(q).all():
                raise Stop("demand is not finite at these prices", Status.DIVERGED)
            if np.any((q < lower) | (q > upper)):  # the others' demand answers to a good's choke price
                terms = [Term(np.arange(len(q)), demand.operator)]
                buyers = StandardVI(prices[index], terms, lower, upper, Rows.none(len(q)))
                q = self._run.solve(buyers, QUICK, what="the demand model").z
            z[index] = q
        return z[self._goods]

    def supplied(self, q: Array, p: Array) -> tuple[Point, Array]:
        """The cheapest supply of q, and its marginal cost."""
        form, goods = self._form, self._goods
        point = self._cheapest(q, q, 0.0)
        if point is not None and not q.all():  # of the marginal costs at 0, that of the first unit
            first_unit = np.where(q == 0, 1e-7 * (largest(point.z) or 1.0), q)
            point = Point(point.z, (self._cheapest(first_unit, first_unit, 0.0) or point).y)
        point = point or self._cheapest(np.minimum(form.lower[goods], q), q, 2 * np.abs(p))
        if point is None or point.y is None:
            raise Stop("the supply model has no solution")
        return point, (form.c + form.rows.transposed @ point.y)[goods]

    def _cheapest(self, least: Array, most: Array, reward: Array | float) -> Point | None:
        c, lower, upper = self._form.c.copy(), self._form.lower.copy(), self._form.upper.copy()
        lower[self._goods], upper[self._goods] = least, most
        c[self._goods] -= reward
        if self._programme is None:
            result = self._run.attempt(self._supply.replace(c=c, lower=lower, upper=upper), QUICK)
            return Point(result.z, result.y) if result.certificate.error <= 1e-8 else None
        if largest(most) >= 1e19:
            raise Stop("demand grows without limit", Status.DIVERGED)
        self._programme.set_bounds(lower, upper)
        solution = self._programme.minimise(c)
        return Point(solution.z, solution.y) if solution.status == "optimal" else None

"""A VI seen as a map G of its hard variables q, with the costs and the feasible set kept exact."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base import tally
from ..._base.arrays import Array, join
from ..._certificate.conditions import Conditions
from ..._driver import Method, Run, Status, Step, Stop
from ..._driver.method import safeguard
from ..._forms.problem import Point, Problem, StandardVI
from ..._forms.rows import Rows
from ..._forms.sets import SetVI
from ..._operators.operator import AffineOperator, Linearisation, Operator
from ..._operators.stack import Term
from ..newton.local import Local
from .fixed_point import Map
from .slopes import SlopeProbe

# A step that cuts a demand to under a hundredth, when its price has a pole at 0, cuts it to a tenth.
_DEEPEST_CUT = 0.01
_CUT_INSTEAD = 0.1


@dataclass(frozen=True, kw_only=True)
class GuardedMethod(Method):
    """With `guard_domain`, F is asked only for points within the bounds, and away from a demand's pole."""

    guard_domain: bool = safeguard(True, textbook=False)


class HardPart:
    """Solves the VI with another map in the place of G. Each solve starts from the last one's answer."""

    def __init__(
        self, problem: Problem, run: Run, subsolver: Method | str, guard_domain: bool = True
    ) -> None:
        form = problem.form
        self._form = form
        self._run = run
        self._subsolver = subsolver
        self._guard_domain = guard_domain
        self._terms_of_set = form.terms[1:] if isinstance(form, SetVI) else ()
        self.index, self.G = form.terms[0] if self._terms_of_set else (form.hard, form.G)
        self.lower = form.lower[self.index]
        self.upper = form.upper[self.index]
        self._c = form.c[self.index]
        self._has_costs = bool(self._c.any())
        self._has_upper = bool(np.any(self.upper < np.inf))
        self._is_everything = len(self.index) == form.size
        self.is_box = self._is_everything and not form.rows.count
        self._with_pole = np.flatnonzero(form.always_positive[self.index])
        self._last_projection: Array | None = None  # onto a box, so it is known to be inside
        self._is_last_explicit = False  # whether the last point came from a formula, with no solver
        self.point = Point(run.initial(), run.start and run.start.y)
        self.start = self.point.z[self.index]

    @property
    def has_closed_form(self) -> bool:
        """Whether a projection needs no solver."""
        return self.is_box or (isinstance(self._form, SetVI) and self._form.K.has_closed_form)

    @cached_property
    def _alone(self) -> StandardVI:
        """G over its bounds, without the rows."""
        count = len(self.index)
        terms = [Term(np.arange(count), self.G)]
        return StandardVI(self._c, terms, self.lower, self.upper, Rows.none(count))

    def iteration(self, advance: Map) -> tuple[Array, Map]:
        """A fixed-point method's start and map. An extrapolated q is first brought within its bounds."""
        if not self._guard_domain:
            return self.start, advance
        return self.start, lambda q: advance(q if q is self._last_projection else self.clipped(q))

    def clipped(self, q: Array, out: Array | None = None) -> Array:
        inside = np.maximum(q, self.lower, out=out)  # np.clip costs several times as much on short vectors
        return np.minimum(inside, self.upper, out=inside) if self._has_upper else inside

    def value(self, q: Array) -> Array:
        return _finite(self.G.value(q))

    def linearise(self, q: Array) -> Linearisation:
        linear = self._alone.linearise(q)
        _finite(linear.value)
        _finite(linear.data)
        return linear

    def stiffness(self, q: Array) -> Array:
        """A positive diagonal matrix of about the size of G's Jacobian."""
        sizes = Local(Conditions(self._alone), q).sizes()
        return sizes.functions / sizes.variables

    def slopes(self) -> SlopeProbe:
        """G's slopes at the start, from its values alone."""
        return SlopeProbe(self.G.value, self.start, self.value(self.start), self._c, self.lower, self.upper)

    def off_poles(self, new: Array, old: Array) -> Array:
        """`new`, with each demand whose price has a pole at 0 kept away from it."""
        if not (self._guard_domain and len(self._with_pole)):
            return new
        goods = self._with_pole[new[self._with_pole] < _DEEPEST_CUT * old[self._with_pole]]
        if not len(goods):
            return new
        self._run.note(guard_domain=len(goods))
        new = new.copy()
        new[goods] = _CUT_INSTEAD * old[goods]
        return self.clipped(new)

    def in_domain(self, new: Array, old: Array) -> Array:
        """`new` within its bounds, and off the poles."""
        if not self._guard_domain:
            return new
        new = self.off_poles(new, old)
        inside = self.clipped(new)
        moved = int(np.count_nonzero(inside != new))
        if moved:
            self._run.note(guard_domain=moved)
        return inside

    def solve(self, *operators: Operator, keep: bool = False) -> Array:
        """The q that solves the VI with `operators` in the place of G, or added to it if `keep`."""
        terms = [Term(self.index, operator) for operator in operators if operator.size]
        problem = self._form.replace(terms=[*terms, *(self._form.terms if keep else self._terms_of_set)])
        result = self._run.solve(problem, self._subsolver, self.point, what="an approximation")
        return self._keep(result.z, result.y)

    def solve_linear(self, matrix: sp.csr_array, q: Array, value: Array) -> Array:
        """The same for the map value + matrix (· - q). Over a box, a triangular one needs no solver."""
        if self.is_box and np.all((diagonal := matrix.diagonal()) > 0):
            rows = np.repeat(np.arange(len(q)), np.diff(matrix.indptr))
            side = (matrix.indices - rows)[matrix.data != 0]
            if not side.any():
                return self._keep(self.clipped(q - (value + self._c) / diagonal))
            if side.max() <= 0 or side.min() >= 0:
                return self._substitute(matrix, q, value + self._c, backwards=side.min() >= 0)
        return self.solve(*([AffineOperator(matrix, value - matrix @ q)] if len(q) else []))

    def _substitute(self, matrix: sp.csr_array, q: Array, F: Array, backwards: bool) -> Array:
        new = q.copy()
        move = np.zeros(len(q))
        diagonal = matrix.diagonal()
        for i in range(len(q))[:: -1 if backwards else 1]:
            row = slice(matrix.indptr[i], matrix.indptr[i + 1])
            free = q[i] - (F[i] + matrix.data[row] @ move[matrix.indices[row]]) / diagonal[i]
            new[i] = min(max(free, self.lower[i]), self.upper[i])
            move[i] = new[i] - q[i]
        return self._keep(new)

    def project(self, q: Array, value: Array, step: Any) -> Array:
        """The projection of q - step * value. Easy variables add their cost, and no distance.

        A `step` for each variable makes it the projection in the norm of diag(1 / step).
        """
        tally.count("projection")
        form = self._form
        if self.is_box:
            z = (value + self._c if self._has_costs else value) * -step
            z += q
            self._last_projection = self.clipped(z, out=z)
            return self._keep(z, is_explicit=True)
        if isinstance(form, SetVI) and np.ndim(step) == 0 and (known := form.K.project(q - step * value)):
            return self._keep(join([known.z, known.mu / step]), known.y / step, is_explicit=True)
        return self.solve_linear(sp.diags_array(np.ones(len(q)) / step, format="csr"), q, value)

    def _keep(self, z: Array, y: Array | None = None, is_explicit: bool = False) -> Array:
        self.point = Point(z, y)
        self._is_last_explicit = is_explicit
        return z if self._is_everything else z[self.index]

    def report(self, q: Array, own: dict[str, Array] | None = None, **info: float) -> Step:
        """The last solve's point, with the hard variables q."""
        z = q
        if not self._is_everything:
            z = self.point.z.copy()
            z[self.index] = q
        return Step(z, self.point.y, info, own=own or {}, is_cheap=self._is_last_explicit)


def _finite(values: Array) -> Array:
    # The sum is the quicker test, and only a sum that overflows needs the other.
    if not (math.isfinite(np.add.reduce(values)) or np.isfinite(values).all()):
        raise Stop("F or its Jacobian is not finite at the iterate", Status.DIVERGED)
    return values

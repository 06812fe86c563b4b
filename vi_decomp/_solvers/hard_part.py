"""A VI seen as a map G of its hard variables q, with the costs and the feasible set kept exact."""

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Array, join, largest
from .._driver import Method, Run, Status, Step, Stop
from .._forms.problem import Point, Problem
from .._forms.rows import Rows
from .._forms.sets import SetVI
from .._forms.standard import StandardVI
from .._operators.operator import AffineOperator, Linearisation, Operator
from .._operators.stack import Term
from .fixed_point import Map
from .kkt_conditions import Conditions


class HardPart:
    """Solves the VI with another map in the place of G. Each solve starts from the last one's answer."""

    def __init__(self, problem: Problem, run: Run, subsolver: Method | str) -> None:
        form = self._form = problem.form
        self._run, self._subsolver = run, subsolver
        own, self._of_set = (form.terms[:1], form.terms[1:]) if isinstance(form, SetVI) else (form.terms, ())
        self.index, self.G = own[0] if self._of_set else (form.hard, form.G)
        self.lower, self.upper, self._c = form.lower[self.index], form.upper[self.index], form.c[self.index]
        count = len(self.index)
        terms = [Term(np.arange(count), self.G)]
        self._alone = StandardVI(self._c, terms, self.lower, self.upper, Rows.none(count))
        self._is_box = not form.rows.count and count == form.size
        self._positive = form.always_positive[self.index]
        self.point = Point(run.initial(), run.start and run.start.y)
        self.start = self.point.z[self.index]

    def iteration(self, advance: Map) -> tuple[Array, Map]:
        """A fixed-point method's start and map. An extrapolated q is first brought within its bounds."""
        return self.start, lambda q: advance(np.clip(q, self.lower, self.upper))

    def value(self, q: Array) -> Array:
        return _finite(self.G.value(q))

    def linearise(self, q: Array) -> Linearisation:
        linear = self._alone.linearise(q)
        _finite(linear.value), _finite(linear.data)
        return linear

    def stiffness(self, q: Array) -> Array:
        """A positive diagonal matrix of about the size of G's Jacobian."""
        conditions = Conditions(self._alone)
        sizes = conditions.sizes(conditions.at(q))
        return sizes.functions / sizes.variables

    def first_step(self) -> float:
        """About 1 / L, for a Lipschitz constant L of G near the start."""
        _, pattern, slopes = self.linearise(self.start)
        row_sums = pattern.times(np.abs(slopes), np.ones(pattern.size))
        return 1 / (largest(row_sums) or largest(self.stiffness(self.start)) or 1.0)

    def in_domain(self, new: Array, old: Array) -> Array:
        """`new` within its bounds. A demand whose price has a pole at 0 is kept away from it."""
        return np.clip(np.where(self._positive & (new < old / 100), old / 10, new), self.lower, self.upper)

    def solve(self, *operators: Operator, keep: bool = False) -> Array:
        """The q that solves the VI with `operators` in the place of G, or added to it if `keep`."""
        terms = [Term(self.index, operator) for operator in operators if operator.size]
        problem = self._form.replace(terms=[*terms, *(self._form.terms if keep else self._of_set)])
        result = self._run.solve(problem, self._subsolver, self.point, what="an approximation")
        return self._keep(result.z, result.y)

    def solve_linear(self, matrix: sp.csr_array, q: Array, value: Array) -> Array:
        """The same for the map value + matrix (· - q). Over a box, a triangular one needs no solver."""
        if self._is_box and np.all((diagonal := matrix.diagonal()) > 0):
            rows = np.repeat(np.arange(len(q)), np.diff(matrix.indptr))
            side = (matrix.indices - rows)[matrix.data != 0]
            if not side.any():
                return self._keep(np.clip(q - (value + self._c) / diagonal, self.lower, self.upper))
            if side.max() <= 0 or side.min() >= 0:
                return self._substitute(matrix, q, value + self._c, backwards=side.min() >= 0)
        return self.solve(*([AffineOperator(matrix, value - matrix @ q)] if len(q) else []))

    def _substitute(self, matrix: sp.csr_array, q: Array, F: Array, backwards: bool) -> Array:
        new, move, diagonal = q.copy(), np.zeros(len(q)), matrix.diagonal()
        for i in range(len(q))[:: -1 if backwards else 1]:
            row = slice(matrix.indptr[i], matrix.indptr[i + 1])
            free = q[i] - (F[i] + matrix.data[row] @ move[matrix.indices[row]]) / diagonal[i]
            new[i] = min(max(free, self.lower[i]), self.upper[i])
            move[i] = new[i] - q[i]
        return self._keep(new)

    def project(self, q: Array, value: Array, step: float) -> Array:
        """The projection of q - step * value. Easy variables add their cost, and no distance."""
        if isinstance(self._form, SetVI) and (known := self._form.K.project(q - step * value)):
            return self._keep(join([known.z, known.mu / step]), known.y / step)
        return self.solve_linear(sp.eye_array(len(q), format="csr") / step, q, value)

    def _keep(self, z: Array, y: Array | None = None) -> Array:
        self.point = Point(z, y)
        return z[self.index]

    def report(self, q: Array, **info: float) -> Step:
        """The last solve's point, with the hard variables q."""
        z = self.point.z.copy()
        z[self.index] = q
        return Step(z, self.point.y, info)


def _finite(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise Stop("F or its Jacobian is not finite at the iterate", Status.DIVERGED)
    return values

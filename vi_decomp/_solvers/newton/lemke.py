"""`lemke`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base.arrays import Array, join, largest
from ..._base.typical import geometric_size
from ..._certificate.conditions import Conditions
from ..._driver import Method, Run, Status, Step, Stop
from ..._forms.problem import Problem, StandardVI
from ..._linalg.units import equilibrated_apart
from .fischer_burmeister import EXACT

_REFACTOR = 20  # pivots between factorisations
_SMALL_PIVOT = 1e-4  # of its column; it is followed by a factorisation
_NO_PIVOT = 1e-11  # of its column
_TIE = 1e-11  # relative, in the ratio test
_WEAK_TIE = 1e-7  # of the largest tied pivot
_STRAIGHT = 1e-10  # a bend of F, against its terms, that is rounding
_TEST_SCALES = 10.0 ** np.arange(-6, 13, 3)


@dataclass(frozen=True)
class Lemke(Method):
    """Lemke's complementary pivoting, for affine F. An iteration is one pivot.

    It follows the solutions of the LCP (M, q + t d) as t falls to 0 (Lemke 1965), where d holds the sizes of
    the rows. Ties are broken lexicographically, so degeneracy cannot make it cycle. For a monotone problem,
    or any copositive-plus M, it ends at a solution or on a ray that shows there is none. It takes no start.

    After a ray on a problem with constraints, it starts again from a vertex of the feasible set, with d in
    the normal cone there (Cao and Ferris 1996). On a bounded set that path ends at a solution, for any M.
    Last, it solves for the free variables first, which is the path of the LCP that is left without them.
    """

    name = "lemke"
    default_max_iter = 100_000

    def objection(self, problem: Problem) -> str | None:
        return None if is_affine(problem.form) else "it needs an affine F, as in an LCP or with linear demand"

    def steps(self, problem: Problem, run: Run) -> Iterator[Step]:
        for lcp, path in _paths(problem.form, run):
            yield from lcp.steps_along(path)
            if not path.is_ray:
                raise Stop("the pivots ended, but rounding keeps the answer from the tolerance")
        raise Stop("Lemke's method ended on a ray: there is no solution, or M is not copositive-plus")


def _paths(form: StandardVI, run: Run) -> Iterator[tuple["_AsLCP", "_Path"]]:
    """The textbook's path, and then those that may succeed where it ends on a ray."""
    lcp = _AsLCP(form)
    yield lcp, _Path(lcp.M, lcp.q)
    if lcp.is_multiplier.any() and (vertex := _vertex(lcp, run)):
        yield lcp, _Path(lcp.M, lcp.q, *vertex)
    lcp = _AsLCP(form, splits_free=False)
    if lcp.is_free.any():
        count = len(lcp.q)
        try:
            path = _Path(lcp.M, lcp.q, np.arange(count) + count * lcp.is_free, ~lcp.is_free, lcp.is_free)
        except Stop:  # their equations do not determine them
            return
        yield lcp, path


def is_affine(form: StandardVI) -> bool:
    """Whether G is declared affine, or has one Jacobian at points spread over many scales."""
    if form.G.affine:
        return True
    rng = np.random.default_rng(0)
    centre = np.clip(0.0, form.lower, form.upper)
    with np.errstate(all="ignore"):
        first = form.linearise(centre)
        for scale in _TEST_SCALES:
            z = np.clip(centre + scale * rng.uniform(-0.5, 1, form.size), form.lower, form.upper)
            value, pattern, data = form.linearise(z)
            move = (z - centre)[form.hard]
            bend = np.abs(value - first.value - pattern.times(data, move))
            size = np.abs(first.value) + pattern.times(np.abs(data), np.abs(move))
            if not (np.all(bend <= _STRAIGHT * size) and np.isfinite(size).all()):
                return False
    return True


class _AsLCP:
    """The KKT conditions with w = base + T x for x >= 0: free variables split, and second bounds as rows."""

    def __init__(self, form: StandardVI, splits_free: bool = True) -> None:
        conditions = self._conditions = Conditions(form)
        lower = conditions.lower
        upper = conditions.upper
        self._base = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, 0.0))
        rising = np.flatnonzero((self._base < upper) & ~conditions.fixed)
        falling = np.flatnonzero(np.isinf(lower) & (np.isfinite(upper) | splits_free))
        index = join([rising, falling], int)
        sign = join([np.ones(len(rising)), -np.ones(len(falling))])
        T = sp.csr_array((sign, (index, np.arange(len(index)))), shape=(len(lower), len(index)))
        capped = np.flatnonzero(np.isfinite(upper[rising]))
        caps = sp.eye_array(len(index), format="csr")[capped]
        J = sp.csr_array(conditions.jacobian(self._base))
        M = sp.block_array([[T.T @ J @ T, caps.T], [-caps, None]], format="csr")
        q = join([T.T @ conditions.value(self._base), (upper - lower)[rising[capped]]])
        # Pivot tolerances need entries near 1. Scaling rows and columns keeps the solutions.
        rows, columns = equilibrated_apart(M)
        size = geometric_size(rows * q)
        rows /= size
        columns *= size
        self.M = sp.csc_array(sp.diags_array(rows) @ M @ sp.diags_array(columns))
        self.q = rows * q
        is_free = np.isinf(lower) & np.isinf(upper) & (not splits_free)
        self.is_free = np.append(is_free[index], np.zeros(len(capped), dtype=bool))
        self.is_multiplier = np.append(index >= form.size, np.ones(len(capped), dtype=bool))
        self._T = T @ sp.diags_array(columns[: len(index)])

    def steps_along(self, path: "_Path") -> Iterator[Step]:
        for x, artificial in path.pivots():
            point = self._conditions.point(self._base + self._T @ x[: self._T.shape[1]])
            yield Step(*point, {"artificial": artificial})


def _vertex(lcp: _AsLCP, run: Run) -> tuple[Array, Array] | None:
    """The basis of the LP min Σ x over the feasible set, and which of its members are dual variables.

    That basis is block triangular, so it is a basis for the LCP too. None if the set is empty.
    """
    is_primal = ~lcp.is_multiplier
    primal = sp.diags_array(1.0 * is_primal)
    path = _Path(lcp.M - primal @ lcp.M @ primal, np.where(is_primal, 1.0, lcp.q))
    for _ in path.pivots():
        if run.seconds_left <= 0:
            raise Stop("out of time", Status.TIME_LIMIT)
    members = path.basis.members
    return None if path.is_ray else (members, np.append(is_primal, lcp.is_multiplier)[members])


class _Basis:
    """The inverse of some columns, as an LU and the pivots made since."""

    def __init__(self, columns: sp.csc_array, members: Array) -> None:
        self.members = members.copy()
        self._columns = columns
        self._factors: Any = None
        self._pivots: list[tuple[int, Array]] = []
        self.refactor()

    def refactor(self) -> None:
        try:
            self._factors = sp.linalg.splu(self._columns[:, self.members])
        except RuntimeError:
            raise Stop("rounding has made the basis singular") from None
        self._pivots = []

    def solve(self, rhs: Array) -> Array:
        x = self._factors.solve(rhs)
        for row, column in self._pivots:
            share = x[row] / column[row]
            x -= np.multiply.outer(column, share)
            x[row] = share
        return x

    def exchange(self, row: int, entering: int, column: Array) -> None:
        self.members[row] = entering
        self._pivots.append((row, column))
        if len(self._pivots) >= _REFACTOR or abs(column[row]) < _SMALL_PIVOT * largest(column):
            self.refactor()


def leaving_row(values: Array, column: Array, preferred: Array | None = None) -> int | None:
    """The lexicographic ratio test on the two columns of `values`: a right side and its perturbation."""
    rows = np.flatnonzero(column > _NO_PIVOT * largest(column))
    if not len(rows):
        return None
    level = np.maximum(values[rows, 0], 0.0)
    pivots = column[rows]
    tied = rows[level / pivots <= ((level * (1 + _TIE) + EXACT) / pivots).min()]
    if preferred is not None and preferred[tied].any():
        return int(tied[preferred[tied]][0])
    tied = tied[column[tied] > _WEAK_TIE * column[tied].max()]
    return int(tied[np.argmin(values[tied, 1] / column[tied])])


class _Path:
    """Complementary pivots on w - M x - t d = q. The columns are those of w, x and t, in that order.

    It starts from the complementary basis `members`, of which those `covered` rise with t. By default these
    are all of w. Members that are `free` have no sign, and never leave.
    """

    def __init__(
        self,
        M: sp.csc_array,
        q: Array,
        members: Array | None = None,
        covered: Array | None = None,
        free: Array | None = None,
    ) -> None:
        count = len(q)
        members = np.arange(count) if members is None else members
        self._covered = np.ones(count, dtype=bool) if covered is None else covered
        self._free = np.zeros(count, dtype=bool) if free is None else free
        pairs = sp.hstack([sp.eye_array(count), -M], format="csc")
        first = pairs[:, members]
        self._columns = sp.hstack(
            [pairs, -sp.csc_array((first @ (1.0 * self._covered))[:, None])], format="csc"
        )
        # One generic perturbation of q orders the ties as the n columns of the textbook rule do.
        self._sides = np.column_stack([q, first @ (1 + np.sort(np.random.default_rng(0).random(count)))])
        self.basis = _Basis(self._columns, members)
        self.is_ray = False

    def pivots(self) -> Iterator[tuple[Array, float]]:
        """x and t after each pivot."""
        basis = self.basis
        count = len(basis.members)
        artificial = 2 * count
        values = basis.solve(self._sides)
        levels = np.where(self._covered, values[:, 0], np.inf)
        if np.all(levels >= 0):
            yield self._point(values)
            return
        row: int | None = int(np.argmax(levels <= levels.min() * (1 - _TIE)))
        entering = artificial
        column = -1.0 * self._covered
        while row is not None:
            left = basis.members[row]
            basis.exchange(row, entering, column)
            if left == artificial:
                yield self._point(self._refined_values())
                return
            values = basis.solve(self._sides)
            yield self._point(values)
            entering = (left + count) % artificial
            incoming = np.zeros(count)
            entries = slice(*self._columns.indptr[entering : entering + 2])
            incoming[self._columns.indices[entries]] = self._columns.data[entries]
            column = basis.solve(incoming)
            row = leaving_row(values, column * ~self._free, basis.members == artificial)
        self.is_ray = True

    def _refined_values(self) -> Array:
        self.basis.refactor()
        values = self.basis.solve(self._sides)
        return values + self.basis.solve(self._sides - self._columns[:, self.basis.members] @ values)

    def _point(self, values: Array) -> tuple[Array, float]:
        count = len(values)
        everything = np.zeros(2 * count + 1)
        everything[self.basis.members] = values[:, 0]
        return np.maximum(everything[count:-1], np.where(self._free, -np.inf, 0.0)), float(everything[-1])

"""An affine VI over a polyhedron, solved by complementary pivots from the basis of a similar one.

With u = (z, y), the KKT conditions are the mixed LCP of w = M u + r, where M = [[J, A'], [-A, 0]]. Any basis
solves it for some r + d. The solution is followed along r + t d from t = 1 to 0, as in the parametric form of
Lemke's method. For monotone J the path arrives if there is a solution, in few pivots if the basis was close.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from .._base import clock
from .._base.arrays import GOLDEN, INFINITE_BOUND, Array, join
from .._base.compiled import floats, indices
from .._base.typical import geometric_size
from .._forms.rows import Rows
from .basis import AT_LOWER, AT_UPPER, BASIC, STATUS, fitted, nearest_bounds
from .compressed import Compressed
from .entries import Entries
from .pivots import ARRIVED, LOST, TOLERANCE, Factors, Places, follow_path, refine
from .units import largest_in_part

_ROOM_FOR_PIVOTS = 200  # after half of these, the basis is factorised afresh at the first chance
_PIVOTS_PER_UNKNOWN = 10  # beyond which a path is taken to be circling
# Of a variable's size. A path that is lost, or that rounding leaves out of bounds, moves on to the next.
_ACCURACIES = (1e-13, 1e-12, 1e-11, 1e-10, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5)
_MARGIN = 1e-6  # of a variable's size: it starts this far inside its bounds, so that ratios do not tie
_WIDENING = 10.0  # of the margin, after a path that was lost
_OVERSHOOT = 0.1  # of its excess: a variable that is out of bounds starts further inside
# SuperLU can run out of its arrays on an exactly singular matrix, so M has this trace on its diagonal.
_TRACE = 1e-30
_LEAST_PIVOT = 1e-22


class Vertex(NamedTuple):
    z: Array
    y: Array
    basis: Array


def solve_affine(
    J: Entries,
    offset: Array,
    rows: Rows,
    lower: Array,
    upper: Array,
    basis: Array | None,
) -> Vertex | None:
    """A solution of the VI of F(z) = offset + J z, or None if the path does not reach one."""
    lcp = _ScaledLCP(J, offset, rows, lower, upper)
    size = len(lower)
    starts = [nearest_bounds(lcp.lower, lcp.upper)]
    if basis is not None:
        warm = join([basis[:size], np.where(basis[size:] == BASIC, AT_LOWER, BASIC)], STATUS)
        starts.insert(0, np.where(lcp.lower < lcp.upper, fitted(warm, lcp.lower, lcp.upper), starts[0]))
    for status in starts:
        u = lcp.solve(status)
        if u is not None:
            found = join([status[:size], np.where(status[size:] == BASIC, AT_UPPER, BASIC)], STATUS)
            return Vertex(u[:size], u[size:], found)
    return None


class _ScaledLCP:
    """The mixed LCP in units in which quantities, prices and coefficients are near 1."""

    def __init__(self, J: Entries, offset: Array, rows: Rows, lower: Array, upper: Array) -> None:
        size = len(lower)
        A = rows.A
        by_variable = rows.transposed
        is_limit = rows.b < INFINITE_BOUND
        b = np.where(is_limit, rows.b, 0.0)

        row_scale = 1 / rows.units
        entries = A.data * np.repeat(row_scale, np.diff(A.indptr))
        column_scale = 1 / largest_in_part(entries, A.indices, size)
        quantity = geometric_size(join([b * row_scale, lower / column_scale, upper / column_scale]))
        price = geometric_size(offset * column_scale)
        # Powers of 2 add no rounding, so a variable on its bound is exactly there when scaled back.
        self._scale = np.exp2(np.round(np.log2(join([quantity * column_scale, price * row_scale]))))
        money = np.exp2(np.round(np.log2(quantity * price)))

        self._size = size + rows.count
        # M is put together by hand, as SciPy's constructors take longer than a small problem's pivots.
        counts = np.diff(join([by_variable.indptr[:-1], A.indptr + A.nnz], int))
        diagonal = np.arange(self._size)
        columns = join([np.repeat(diagonal, counts), J.columns, diagonal], int)
        order = np.argsort(columns, kind="stable")
        self._column_of_entry = columns[order]
        self._row_of_entry = join([by_variable.indices + size, A.indices, J.rows, diagonal], int)[order]
        values = join([-by_variable.data, A.data, J.values, np.zeros(self._size)])[order]
        values *= self._scale[self._row_of_entry] * (self._scale / money)[self._column_of_entry]
        values[order >= len(order) - self._size] = _TRACE
        starts = np.searchsorted(self._column_of_entry, np.arange(self._size + 1))
        self._M = Compressed(indices(starts), indices(self._row_of_entry), values)
        self._r = join([offset, b]) * self._scale / money
        self.lower = join([lower, np.where(rows.equal, -np.inf, 0.0)]) / self._scale
        self.upper = join([upper, np.where(is_limit, np.inf, 0.0)]) / self._scale
        self._margin = _MARGIN
        self._spread = 0.5 + (GOLDEN * np.arange(self._size)) % 1 / 2

    def solve(self, status: Array) -> Array | None:
        """The solution u, in the caller's units. `status` is the first basis, and becomes the last."""
        self._margin = _MARGIN  # what an earlier basis needed would lose this one's path
        pivots_left = _ROOM_FOR_PIVOTS + _PIVOTS_PER_UNKNOWN * self._size
        accuracies = list(_ACCURACIES)
        tolerance = np.full(2 * self._size + 1, TOLERANCE)
        paused_at = None
        while pivots_left > 0 and accuracies:
            clock.check_time()
            factors = self._factorise(status)
            if factors is None:
                return None
            factorised = status.copy()
            places = self._places(status)
            values = self._resting_values(status)
            if refine(self._M, self._r, factors, 0, places, values, tolerance, accuracies[0]):
                return self._unscaled(values)

            start = self._inside(places.value if paused_at is None else paused_at[places.variable], places)
            factors.etas[0] = start - places.value
            places.value[:] = start
            outcome, pivots = follow_path(self._M, factors, places, status, self.lower, self.upper, tolerance)
            pivots_left -= pivots
            if outcome == LOST:  # a ray may be rounding, so another path from the same basis is tried
                status[:] = factorised
                self._spread = np.roll(self._spread, 1)
                self._margin *= _WIDENING
                accuracies.pop(0)
                paused_at = None
                continue
            values = self._resting_values(status)
            if outcome == ARRIVED:
                if refine(self._M, self._r, factors, pivots, places, values, tolerance, accuracies[0]):
                    return self._unscaled(values)
                accuracies.pop(0)
                paused_at = None
            else:
                values[places.variable] = places.value
                paused_at = values
        return None

    def _factorise(self, status: Array) -> Factors | None:
        """None if the basis is singular."""
        is_basic = status == BASIC
        basic = np.flatnonzero(is_basic)
        count = len(basic)
        equations = np.empty(count, dtype=int)
        unknowns = np.empty(count, dtype=int)
        if count:
            position = np.cumsum(is_basic, dtype=np.int32) - 1
            entries = np.flatnonzero(is_basic[self._row_of_entry] & is_basic[self._column_of_entry])
            starts = np.searchsorted(entries, self._M.starts[np.append(basic, self._size)]).astype(np.int32)
            principal = (self._M.values[entries], position[self._row_of_entry[entries]], starts)
            try:
                lu = splu(sp.csc_array(principal, (count, count)), relax=1, panel_size=1)
            except RuntimeError:
                return None
            equations[lu.perm_r] = basic
            unknowns[lu.perm_c] = basic
            L = lu.L
            U = lu.U
        else:
            L = U = sp.csc_array((0, 0))
        diagonal = floats(U.diagonal())
        if not np.all(np.abs(diagonal) > _LEAST_PIVOT):
            return None
        return Factors(
            Compressed.of(L),
            Compressed.of(U),
            diagonal,
            indices(equations),
            indices(unknowns),
            np.empty(count),
            np.empty((_ROOM_FOR_PIVOTS, self._size)),
            np.empty(_ROOM_FOR_PIVOTS, dtype=int),
        )

    def _places(self, status: Array) -> Places:
        """w_i is at least 0 while u_i is at its lower bound, at most 0 at its upper, and free if both."""
        is_basic = status == BASIC
        is_fixed = self.lower == self.upper
        least_w = np.where(is_fixed | (status == AT_UPPER), -np.inf, 0.0)
        most_w = np.where(is_fixed | (status == AT_LOWER), np.inf, 0.0)
        return Places(
            np.arange(self._size) + np.where(is_basic, 0, self._size),
            np.zeros(self._size),
            np.where(is_basic, self.lower, least_w),
            np.where(is_basic, self.upper, most_w),
            np.zeros(self._size),
        )

    def _resting_values(self, status: Array) -> Array:
        """All of u and then all of w, with 0 for those that are basic."""
        u = np.where(status == AT_LOWER, self.lower, np.where(status == AT_UPPER, self.upper, 0.0))
        return np.append(u, np.zeros(self._size))

    def _inside(self, aim: Array, places: Places) -> Array:
        """Values near `aim` that are strictly inside their bounds, each by a different margin."""
        excess = np.abs(aim - np.clip(aim, places.lower, places.upper))
        margin = self._margin / TOLERANCE * places.tolerance + _OVERSHOOT * excess
        margin = self._spread * np.minimum(margin, (places.upper - places.lower) / 2)
        return np.clip(aim, places.lower + margin, places.upper - margin)

    def _unscaled(self, values: Array) -> Array:
        return self._scale * np.clip(values[: self._size], self.lower, self.upper)

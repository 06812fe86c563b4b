"""A master that is posed as a move from the present point, on the scale of what is left to gain.

With a gap of 1e-12, the master in its own units would need 15 digits. As a move it needs three.
"""

import numpy as np
import scipy.sparse as sp

from ..._base.arrays import Array, join
from ..._driver.run import usable
from ..._forms.problem import Point, StandardVI
from ..._forms.rows import Rows
from ..._operators.operator import AffineOperator, Linearisation, Operator
from ..._operators.rescaled import Rescaled
from ..._operators.stack import Term
from ..blocks.inner_solver import INTERIOR_POINT, Subsolver
from ..blocks.interior import solve_to_gap
from .condensed import Condensed, is_worth_condensing
from .pool import Columns

# All in units of a move that is worth the gain.
_REACH = 1e3  # a column that lies further off is drawn in to this distance
_OUT_OF_REACH = 1e3 * _REACH  # a bound that lies further off is left out
_ACCURACY = 1e-3
_NAMED_TOL = 1e-6


class Move:
    """The `master`'s variables are point + scales * (those of `form`), and likewise its multipliers.

    The first of the `columns` in each family is its present mix. The convexity rows start at `height`.
    """

    def __init__(
        self, master: StandardVI, point: Point, gain: float, weights: slice, columns: Columns, height: int
    ) -> None:
        assert point.y is not None
        self._master = master
        self._values = point.z
        self._prices = point.y
        self._weights = weights
        self._families = columns.families
        self._is_point = ~columns.is_ray
        self._height = height
        rows = master.rows
        linear = master.linearise(point.z)
        costs = master.c + rows.transposed @ point.y
        costs[master.hard] += linear.value
        room = rows.b - rows.A @ point.z
        slack = np.where(rows.equal, 0.0, np.maximum(room, 0.0))

        # A hard variable's unit is the step whose curvature costs the gain, and a row's follows from that.
        curvature = np.zeros(master.size)
        curvature[master.hard] = linear.pattern.times(np.abs(linear.data), np.ones(len(master.hard)))
        entries = rows.entries
        sizes = np.abs(entries.data)
        stiffness = _greatest(entries.row, curvature[entries.col] / sizes**2, rows.count)
        misfit = np.where(rows.equal, np.abs(room), np.maximum(-room, np.minimum(slack, point.y / stiffness)))
        self._gain = gain = max(gain, np.nansum(stiffness * misfit**2) / _REACH)
        in_units = sizes * np.sqrt(stiffness / gain)[entries.row]
        distance = np.sqrt(np.bincount(entries.col, in_units**2, master.size)) + np.abs(costs) / gain

        scales = np.sqrt(gain / curvature)
        scales[weights] = np.minimum(1.0, _REACH / distance[weights])
        is_scaled = np.isfinite(scales)
        spans = _greatest(
            entries.row, np.where(is_scaled[entries.col], sizes * scales[entries.col], 0.0), rows.count
        )
        self._row_scales = row_scales = np.where(
            stiffness > 0, np.sqrt(gain / stiffness), np.where(spans > 0, spans, 1.0)
        )
        steepest = _greatest(entries.col, sizes / row_scales[entries.row], master.size)
        self._scales = scales = np.where(is_scaled, scales, 1 / np.where(steepest > 0, steepest, 1.0))

        data = entries.data * scales[entries.col] / row_scales[entries.row]
        data[entries.row >= height] = 1.0  # so the columns that were drawn in are mixed, and not the far ones
        data[(master.lower == master.upper)[entries.col]] = 0.0
        A = sp.csr_array((data, rows.A.indices.copy(), rows.A.indptr.copy()), rows.A.shape)
        A.eliminate_zeros()
        loose = np.flatnonzero(~rows.equal)
        slacks = sp.eye_array(rows.count, format="csc")[:, loose]
        b = (room - slack) / row_scales
        b[height:] = 1.0
        lower = join([(master.lower - point.z) / scales, -slack[loose] / row_scales[loose]])
        upper = join([(master.upper - point.z) / scales, np.full(len(loose), np.inf)])
        lower[weights] = 0.0
        lower[lower < -_OUT_OF_REACH] = -np.inf
        upper[upper > _OUT_OF_REACH] = np.inf
        hard = master.hard
        self.form = StandardVI(
            join([costs * scales * (master.lower < master.upper), (point.y * row_scales)[loose]]) / gain,
            [Term(hard, _change_of(master.G, point.z[hard], linear, scales[hard], gain))]
            if len(hard)
            else [],
            lower,
            upper,
            Rows(sp.hstack([A, slacks], "csr"), b, np.ones(rows.count, dtype=bool)),
        )

    def solve(self, subsolver: Subsolver, ties: Array, tied: Array) -> tuple[Array, Array, Array, str] | None:
        """The master's variables and multipliers, which columns are in use, and the solver's name.

        None if the interior point is lost, as it can be where F is not monotone.
        """
        form = self.form
        if subsolver.is_named:
            subsolver = subsolver._replace(tol=max(subsolver.tol, _NAMED_TOL))
            result = usable(subsolver.attempt(form), "the master")
            return *self._read(result.z, result.y), result.method
        condensed = None
        if is_worth_condensing(form, tied, self._weights):
            condensed = Condensed(form, ties, tied, self._weights)
            form = condensed.form
        point, miss = solve_to_gap(form, _ACCURACY, np.full(form.rows.count, _ACCURACY), is_eager=True)
        if point is None or not miss * _ACCURACY < 1:
            return None
        z, y = point if condensed is None else condensed.expanded(point)
        assert y is not None
        return *self._read(z, y), INTERIOR_POINT

    def _read(self, moved: Array, priced: Array) -> tuple[Array, Array, Array]:
        master = self._master
        form = self.form
        weights = self._weights
        count = master.rows.count - self._height
        is_used = (moved > form.c + form.rows.transposed @ priced)[weights]
        shares = np.maximum(moved[weights], 0.0)
        shares /= np.where(
            self._is_point, np.bincount(self._families, shares * self._is_point)[self._families], 1.0
        )
        shares *= self._scales[weights]
        shares[:count] = 0.0
        shares[:count] = 1 - np.bincount(self._families, shares * self._is_point)

        values = np.clip(self._values + self._scales * moved[: master.size], master.lower, master.upper)
        values[weights] = np.maximum(shares, 0.0)
        y = self._prices + priced * self._gain / self._row_scales
        return values, np.where(master.rows.equal, y, np.maximum(y, 0.0)), is_used


def _greatest(groups: Array, values: Array, count: int) -> Array:
    greatest = np.zeros(count)
    np.maximum.at(greatest, groups, values)
    return greatest


def _change_of(G: Operator, q: Array, linear: Linearisation, scales: Array, gain: float) -> Operator:
    change = Rescaled(G, scales, scales / gain, q, linear.value)
    return AffineOperator(change.linearise(0 * q), 0 * q) if G.affine else change

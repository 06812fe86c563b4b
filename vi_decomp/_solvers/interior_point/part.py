"""The interior point's iterate on one problem, or on the blocks that one site holds."""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, join, largest
from ..._forms.problem import Point
from ..._forms.rows import Rows
from ..._forms.standard import StandardVI
from ..._linalg.dense_kkt import DenseSystem
from ..._linalg.kkt import NewtonSystem, Units
from ..._linalg.sparse_kkt import SparseSystem
from .pairs import Aim, Pairs, Reach
from .sizes import BALANCING_PASSES, Evidence, Survey

START_QUANTITY, START_PRICE = 3.0, 10.0  # starting too large costs far fewer steps than too small
_MODEL_ERROR = 0.5  # how far G may stray from its linearisation in one step, relatively
# Activities that cost nothing, such as trade in a circle, drift off along the central path. So an easy
# variable with one bound is dragged towards it by a multiple of μ. A strong drag early on stalls masters.
_EARLY_DRAG, _LATE_DRAG, _LATE = 0.003, 0.1, 1e-5
_NOTHING = 1e-17  # of the typical price: where F is exactly 0, only a multiplier of exactly 0 can pass


class Progress(NamedTuple):
    """Where the iterate stands, in units of the typical value of one variable."""

    products: float
    pairs: float
    primal: float
    dual: float
    z_growth: float
    y_growth: float

    @staticmethod
    def joint(parts: list["Progress"]) -> "Progress":
        table = np.array(parts)
        return Progress(*table[:, :2].sum(axis=0).tolist(), *table[:, 2:].max(axis=0).tolist())


class Part:
    """Variables z strictly inside their bounds, multipliers y, and the pairs of bounds and inequalities."""

    def __init__(self, form: StandardVI, start: Point | None, links: Rows | None = None) -> None:
        self.form, self.survey = form, Survey(form, links, start)
        self._fixed = form.lower == form.upper
        below, above = (
            np.flatnonzero(np.isfinite(bound) & ~self._fixed) for bound in (form.lower, form.upper)
        )
        self._bounded = join([below, above], int)
        self._above, self._all_below = above, len(below) == form.size
        self._pinned = np.flatnonzero(self._fixed)
        self._sign = join([np.ones(len(below)), -np.ones(len(above))])
        self._bound = join([form.lower[below], form.upper[above]])
        # The certificate wants a hard variable exactly on its bound, and easy ones only if all are idle.
        landing = np.full(form.size, 1e-15)
        landing[form.hard] = 1e-9
        self._landing = join([landing[below] * ~form.always_positive[below], landing[above]])
        self._inequalities = np.flatnonzero(~form.rows.equal)
        self._split = len(self._bounded)  # pairs of bounds come first, then those of rows
        self.dz, self.dy = np.zeros(form.size), np.zeros(form.rows.count)
        self.system = self._newton_system()
        self.outside: Array | float = 0.0  # L'β, where another part has the linking rows
        self.taken: Array | float = 0.0  # what other parts' variables put on these rows

    def _newton_system(self) -> NewtonSystem:
        form = self.form
        if DenseSystem.suits(form.rows, form.hard):
            return DenseSystem(form.rows, form.hard)
        return SparseSystem(form.rows, form.hard, np.isinf(form.lower) & np.isinf(form.upper))

    def size_up(self) -> Evidence:
        self.survey.balance()
        for _ in range(BALANCING_PASSES):
            self.survey.balance(np.zeros(0))
        return self.survey.evidence(self.survey.costs().price)

    def place(self, evidence: Evidence) -> None:
        """Start well inside, with every product s w equal."""
        form, survey, hard = self.form, self.survey, self.form.hard
        self.money = evidence.quantity * evidence.price
        if evidence.price < survey.price / 10:
            survey.evidence(evidence.price)  # guess the demands again
        self._sizes, self._row_sizes = evidence.quantity * survey.columns, evidence.quantity * survey.rows
        product = START_QUANTITY * START_PRICE * self.money
        inset = START_QUANTITY * self._sizes
        inset[hard] = np.where(form.is_demand[hard], 0.0, self._sizes[hard])
        inset[hard] = np.maximum(inset[hard], survey.guess_size[hard])
        inset = np.where(inset > 0, inset, self._sizes)
        inset = np.minimum(inset, product / (np.abs(form.c) + 1e-300))  # costly activities start small
        inset = np.minimum(inset, (form.upper - form.lower) / 2)
        self.z = np.clip(survey.guess, form.lower + inset, form.upper - inset)
        for _ in range(40):  # G may have a smaller domain than the box
            if np.isfinite(form.linearise(self.z).value).all():
                break
            self.z[hard] = (self.z[hard] + survey.guess[hard]) / 2
        # Where the start already shows larger sizes than the balancing did, they count. So do small demands.
        self._sizes = np.maximum(self._sizes, np.abs(self.z) / START_QUANTITY)
        self._sizes = np.where(
            form.is_demand & (self.z > 0), np.minimum(self._sizes, 10 * self.z), self._sizes
        )
        one_sided = np.isfinite(form.lower) * 1.0 - np.isfinite(form.upper)
        one_sided[hard] = 0
        self._drag = one_sided / self._sizes
        self._row_sizes = np.maximum(self._row_sizes, survey.row_means(np.abs(self.z)) / START_QUANTITY)
        slack = np.maximum(
            np.abs(form.rows.b - form.rows.A @ self.z - self.taken), START_QUANTITY * self._row_sizes
        )
        distance = np.maximum(
            self._sign * (self.z[self._bounded] - self._bound), 1e-12 * inset[self._bounded]
        )
        s = join([distance, slack[self._inequalities]])
        self.pairs = Pairs(s, product / s)
        self.y = np.zeros(form.rows.count)
        self.y[self._inequalities] = self.pairs.w[self._split :]

    def factor(self) -> Progress:
        """Linearise at the iterate, and factorise the Newton system."""
        form, rows, split, (s, w) = self.form, self.form.rows, self._split, (self.pairs.s, self.pairs.w)
        self._linear = form.linearise(self.z)
        self._force = form.c + rows.transposed @ self.y + self.outside
        self._force[form.hard] += self._linear.value
        self._room = rows.b - rows.A @ self.z - self.taken
        root = np.sqrt(self.money)
        self.units = Units(np.maximum(self._sizes, np.abs(self.z)) / root, root / self._row_sizes)

        self._ratio = w * self.pairs.inverse_s
        theta = self._spread(self._ratio[:split]) + self.system.regularisation / self.units.variables**2
        theta[self._pinned] = 1e40 / self.units.variables[self._pinned] ** 2
        omega = self.system.regularisation / self.units.rows**2
        omega[self._inequalities] += 1 / self._ratio[split:]
        self.system.factor(self._linear, theta, omega, self.units)

        unmet = self._room.copy()
        unmet[self._inequalities] = (unmet[self._inequalities] - s[split:]) * (s[split:] < 1e15)
        unbalanced = (self._force - self._spread(self._sign * w[:split])) * ~self._fixed
        return Progress(
            float(s @ w) / self.money,
            len(s),
            largest(unmet / (self._row_sizes + np.abs(rows.b))),
            largest(unbalanced * self._sizes) / self.money,
            largest(self.z / self._sizes),
            largest(self.y * self._row_sizes) / self.money,
        )

    def _spread(self, values: Array) -> Array:
        """The sum, for each variable, of values on its bounds."""
        if not self._all_below:
            return np.bincount(self._bounded, values, self.form.size).astype(float, copy=False)
        total = values[: self.form.size].copy()
        np.add.at(total, self._above, values[self.form.size :])
        return total

    def right_side(self, aim: Aim) -> tuple[Array, Array]:
        pairs, split = self.pairs, self._split
        self._pull = pairs.aim(aim) * pairs.inverse_s
        r_z = self._spread(self._sign * self._pull[:split])
        r_z -= self._force
        if aim.target:
            r_z -= aim.target * (_LATE_DRAG if aim.target < _LATE * self.money else _EARLY_DRAG) * self._drag
        r_y = self._room.copy()
        r_y[self._inequalities] -= self._pull[split:] / self._ratio[split:]
        return r_z, r_y

    def direction(self, aim: Aim, accuracy: float) -> Reach:
        return self.follow(*self.system.solve(*self.right_side(aim), accuracy * np.sqrt(self.money)))

    def follow(self, dz: Array, dy: Array) -> Reach:
        """Take (dz, dy) as the direction, and complete it on the pairs."""
        split, ratio = self._split, self._ratio
        dz[self._pinned] = 0.0
        self._before, self.dz, self.dy = (self.dz, self.dy), dz, dy
        ds, dw = np.empty(len(ratio)), self._pull - self.pairs.w
        np.multiply(self._sign, dz.take(self._bounded), out=ds[:split])
        dw[:split] -= ratio[:split] * ds[:split]
        ds[split:] = (dw[split:] - dy[self._inequalities]) / ratio[split:]
        dw[split:] = dy[self._inequalities]
        return self.pairs.reach(ds, dw)

    def amend(self, dz: Array, dy: Array) -> Reach:
        """Add a correction to the direction."""
        dz, dy = self.dz + dz, self.dy + dy
        self.retract()
        return self.follow(dz, dy)

    def retract(self) -> None:
        """Go back to the direction before the last."""
        self.dz, self.dy = self._before
        self.pairs.retract()

    def trusted(self, length: float) -> float:
        """The longest of length, 0.7 length, ... over which G stays near its linearisation."""
        form, hard = self.form, self.form.hard
        if form.G.affine:
            return length
        G, pattern, jacobian = self._linear
        change = pattern.times(jacobian, self.dz[hard])
        allowance = np.abs(G) + self._spread(self.pairs.w[: self._split])[hard] + np.abs(self._force[hard])
        allowance += 1e-12 * self.money / self._sizes[hard]
        allowance += 1e-14 * pattern.times(np.abs(jacobian), np.abs(self.z[hard]))  # rounding inside G
        for _ in range(60):
            stray = np.abs(form.linearise(self._moved(length)).value - G - length * change)
            if np.all(stray <= _MODEL_ERROR * (allowance + length * np.abs(change))):
                return length
            length *= 0.7
        return 0.0

    def _moved(self, length: float) -> Array:
        return np.clip(self.z + length * self.dz, self.form.lower, self.form.upper)

    def advance(self, primal: float, dual: float) -> None:
        self.z, self.y = self._moved(primal), self.y + dual * self.dy
        self.pairs.advance(primal, dual)

    @property
    def mu(self) -> float:
        return float(self.pairs.s @ self.pairs.w) / self.money / max(len(self.pairs.s), 1)

    def point(self) -> Point:
        """The iterate, with whichever member of a pair has all but vanished put at 0."""
        split, pairs = self._split, self.pairs
        sizes = join([self._sizes[self._bounded], self._row_sizes[self._inequalities]])
        s, w = pairs.s / sizes, pairs.w * sizes / self.money
        z, y = self.z.copy(), self.y.copy()
        landed = np.flatnonzero((s[:split] < self._landing) & (s[:split] < 1e-3 * w[:split]))
        z[self._bounded[landed]] = self._bound[landed]
        y[self._inequalities[(w[split:] < 1e-15) & (w[split:] < 1e-3 * s[split:])]] = 0.0
        y[self.form.rows.equal & (np.abs(y) * self._row_sizes < _NOTHING * self.money)] = 0.0
        return Point(z, y)

    def state(self) -> dict[str, Array]:
        """The iterate as two tables: z with s and w at each bound, and y with the slack of each row."""
        split, side = self._split, (self._sign < 0).astype(int)
        variables, rows = np.zeros((self.form.size, 5)), np.zeros((self.form.rows.count, 2))
        variables[:, 0], rows[:, 0] = self.z, self.y
        variables[self._bounded, 1 + side] = self.pairs.s[:split]
        variables[self._bounded, 3 + side] = self.pairs.w[:split]
        rows[self._inequalities, 1] = self.pairs.s[split:]
        return {"variables": variables, "rows": rows}

    def restore(self, state: dict[str, Array]) -> None:
        variables, rows, side = state["variables"], state["rows"], (self._sign < 0).astype(int)
        self.z, self.y = variables[:, 0].copy(), rows[:, 0].copy()
        self.pairs = Pairs(
            join([variables[self._bounded, 1 + side], rows[self._inequalities, 1]]),
            join([variables[self._bounded, 3 + side], self.y[self._inequalities]]),
        )

"""The interior point's iterate on one problem, or on the blocks that one site holds."""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import EPSILON, Array, largest
from ..._base.compiled import floats, indices
from ..._base.threads import team
from ..._forms.problem import Point, StandardVI
from ..._linalg.compressed import Compressed
from ..._linalg.entries import Entries
from ..._linalg.kkt import NO_BORDER, Border, Coefficients, pass_shares
from ..._linalg.newton_system import NewtonSystem
from ..._operators.pattern import Pattern
from . import passes
from .passes import CORRECT, PREDICT, RECENTRE, Direction, Linearised, Pairs, Position, Sizes
from .sizes import Equilibration, SizeEstimate
from .start import FIRST_MU, first_position
from .warm_start import warm_position

_MODEL_ERROR = 0.5  # how far G may stray from its linearisation in one step, relatively
_LEAST_STRAY = 1e-12  # of a typical price, where G and all that opposes it vanish
_ROUNDING_IN_G = 1e-14
_BACKTRACK = 0.7
_ROUNDING = 4 * EPSILON  # of |J| |z|: a residual that no step can remove, so that it must not hold μ up
_MAY_BE_ROUNDING = 1e-4
_MOST_BACKTRACKS = 60
# Activities that cost nothing, such as trade in a circle, drift off along the central path. So a variable
# with one bound is dragged towards it by a multiple of μ. A strong drag early on stalls masters.
_EARLY_DRAG = 0.003
_LATE_DRAG = 0.1
_LATE_MU = 1e-3
# The regularisation acts as a proximal term, and must fade with μ or it would hold the residuals up.
_REGULARISATION_PER_MU = 1e-4
_LEAST_REGULARISATION = 1e-15
_LASTING_REGULARISATION = 1e-10
# A free variable has no barrier to give it a pivot. It gets this multiple of μ, as if it had far bounds.
_FREE_DAMPING = 1e-3
_HARD_LANDING = 1e-9  # a hard variable off its bound by any amount has a different F
_EASY_LANDING = 1e-15


class Progress(NamedTuple):
    """Where the iterate stands, in units of the typical sizes."""

    products: float  # Σ s w
    pairs: float
    primal: float  # the largest residuals
    dual: float
    z_growth: float
    y_growth: float

    @property
    def mu(self) -> float:
        return self.products / max(self.pairs, 1)

    @staticmethod
    def joint(parts: list["Progress"]) -> "Progress":
        products, pairs, *rest = zip(*parts)
        return Progress(sum(products), sum(pairs), *map(max, rest))


class MaxStep(NamedTuple):
    """How far a direction can go, and the terms of Σ (s + a ds)(w + b dw) beyond Σ s w."""

    primal: float
    dual: float
    ds_w: float
    s_dw: float
    ds_dw: float

    @staticmethod
    def joint(parts: list["MaxStep"]) -> "MaxStep":
        primal, dual, *sums = zip(*parts)
        totals = [sum(terms) for terms in sums]
        spoilt = 0.0 * totals[-1]  # `min` may pass over a NaN
        return MaxStep(min(primal) + spoilt, min(dual) + spoilt, *totals)

    @property
    def shortest(self) -> float:
        return min(self.primal, self.dual)

    def change(self, primal: float, dual: float) -> float:
        return primal * self.ds_w + dual * self.s_dw + primal * dual * self.ds_dw


class CentringTarget(NamedTuple):
    """What the next direction asks of each product s w, given step lengths along the last direction."""

    stage: int = PREDICT
    target: float = 0.0
    primal: float = 0.0
    dual: float = 0.0

    @staticmethod
    def corrector(target: float) -> "CentringTarget":
        return CentringTarget(CORRECT, target, 1.0, 1.0)

    @staticmethod
    def recentring(target: float, primal: float, dual: float) -> "CentringTarget":
        return CentringTarget(RECENTRE, target, primal, dual)


class PrimalDualIterate:
    """Variables z strictly inside their bounds, multipliers y, and the pairs of bounds and inequalities.

    Someone else moves the `border`: the multipliers of its rows, which are equalities, and its variables,
    which have no cost and no bounds here.
    """

    long_enough = 0.8

    def __init__(self, form: StandardVI, start: Point | None, border: Border = NO_BORDER) -> None:
        self.form = form
        self.is_constrained = form.G.affine or form.rows.count > 0
        self.has_slopes = len(form.hard) > 0
        self.equilibration = Equilibration(form, start, border.rows)
        self.system = NewtonSystem(form.rows, form.hard, border)
        self.limits = floats(form.rows.b)
        self.mu = 0.0
        self.joint_mu = FIRST_MU  # of the whole problem, when the last step began
        width = form.size
        height = form.rows.count
        self._own_rows = height - border.rows
        self._border = border
        self._shares = pass_shares(form.rows.A)
        self._matrix = Compressed.of(form.rows.transposed), Compressed.of(form.rows.A)
        self._bounds = floats(form.lower), floats(form.upper)
        self._F = np.array(form.c, dtype=float)
        self._c = floats(form.c)
        self._hard_costs = form.c[form.hard]
        self._pattern: Pattern | None = None
        self._entries = indices([]), indices([])

        is_free = np.isinf(form.lower) & np.isinf(form.upper)
        is_free[form.hard] = False
        self._freedom = is_free.astype(np.int8) - (form.lower == form.upper)
        self._freedom[border.variables] = -1
        self._landing = np.full(width, _EASY_LANDING)
        self._landing[form.hard] = _HARD_LANDING
        self._landing[form.always_positive] *= -1

        # `place` fills these in.
        self.sizes = Sizes(np.zeros(0), np.zeros(0), 1.0)
        self.position = Position(*np.zeros((2, 0)), *[Pairs(*np.zeros((2, 0)))] * 3)
        self._pair_count = 0
        self._drags = np.zeros(0)

        vectors = lambda *lengths: [np.zeros(length) for length in lengths]
        self.linearised = Linearised(*vectors(width, height, width, height, width, height))
        self.way = Direction(*vectors(width, height, width, width, height))
        self._other_way = Direction(*vectors(width, height, width, width, height))
        self.right_side = vectors(width, height)

    @property
    def value(self) -> float:
        """The typical value of one variable, in which μ is measured."""
        return self.sizes.value

    @property
    def effort(self) -> int:
        return self.system.effort

    @property
    def cost(self) -> float:
        return float(self.form.c @ self.position.z)

    @property
    def gap(self) -> float:
        """Σ s w."""
        return self.mu * self.value * self._pair_count

    def place(self, estimate: SizeEstimate, levels: Array | None = None) -> None:
        """Start well inside, with the border's variables at these `levels`."""
        form = held = self.form
        if levels is not None and len(levels):
            held = form.replace(lower=form.lower.copy(), upper=form.upper.copy())
            held.lower[self._border.variables] = held.upper[self._border.variables] = levels
        self.position, self.sizes = first_position(held, self.equilibration, estimate, self.limits)
        one_sided = np.isfinite(form.lower) * 1.0 - np.isfinite(form.upper)
        one_sided[form.is_demand if form.G.affine else form.hard] = 0
        self._drags = one_sided / self.sizes.variables
        self.joint_mu = FIRST_MU
        self._count_pairs()

    def move_near(self, start: Point | None) -> bool:
        """After `place`: go to a start that is nearly a solution. False if this is none."""
        position = None if start is None else warm_position(self.form, self.position, self.sizes, start)
        if position is not None:
            self.position = position
            self._count_pairs()
            self.joint_mu = self.mu
        return position is not None

    def _count_pairs(self) -> None:
        all_pairs = self.position[2:]
        self._pair_count = int(np.sum([np.count_nonzero(pairs.w) for pairs in all_pairs]))
        self.mu = sum(float(pairs.s @ pairs.w) for pairs in all_pairs) / self.value / max(self._pair_count, 1)

    def factor(self) -> Progress:
        """Linearise at the iterate, and factorise the Newton system."""
        progress, jacobian = self.linearise(self.system.regularisation)
        self.system.factor(Coefficients(jacobian, *self.linearised[2:]))
        return progress

    def linearise(self, regularisation: float) -> tuple[Progress, Entries]:
        form = self.form
        G, pattern, slopes = form.linearise(self.position.z)
        self._F[form.hard] = self._hard_costs + G
        problem = *self._matrix, self._F, self._c, self.limits, self._own_rows, self._freedom
        faded = min(regularisation, max(_REGULARISATION_PER_MU * self.joint_mu, _LEAST_REGULARISATION))
        # Rounding grows as 1 / theta. There is no mending that in a border's response or a large system.
        is_lasting = self._border.size or self.system.is_large
        on_variables = _LASTING_REGULARISATION if is_lasting else faded
        diagonals = on_variables, faded, _FREE_DAMPING * min(self.joint_mu, 1.0)
        shares = team().split(
            passes.linearise, self._shares, *problem, self.position, self.sizes, *diagonals, self.linearised
        )
        products, *extremes = zip(*shares)
        progress = Progress(sum(products), self._pair_count, *map(max, extremes))
        if progress.mu < progress.dual < _MAY_BE_ROUNDING and len(slopes):
            terms = pattern.times(np.abs(slopes), np.abs(self.position.z[form.hard]))
            rounding = _ROUNDING * largest(terms * self.sizes.variables[form.hard]) / self.value
            progress = progress._replace(dual=max(progress.dual - rounding, 0.0))
        if pattern is not self._pattern:  # the same arrays tell the factorisation that nothing has moved
            self._pattern = pattern
            self._entries = indices(pattern.rows), indices(pattern.columns)
        return progress, Entries(*self._entries, floats(slopes))

    def predict(self, mu: float) -> MaxStep:
        self.joint_mu = mu
        return self.direction(CentringTarget(), np.inf)

    def direction(self, centring: CentringTarget, accuracy: float) -> MaxStep:
        self.system.begin(*self.aim(centring))
        self.system.finish(0.0, self.way.dz, self.way.dy, accuracy * self.value**0.5)
        return self.max_step()

    def aim(self, centring: CentringTarget) -> list[Array]:
        """Begin a new direction, and return the Newton system's right side for it."""
        self.retract()
        lateness = max(1.0, _LATE_MU / self.joint_mu) ** 0.5  # a sudden change would move the path away
        drag = centring.target * min(_LATE_DRAG, _EARLY_DRAG * lateness)
        state = self.position, self.linearised, self._other_way, self.way
        team().split(passes.right_side, self._shares, *centring, drag, self._drags, *state, *self.right_side)
        return self.right_side

    def max_step(self) -> MaxStep:
        shares = team().split(passes.max_step, self._shares, self.position, self.way)
        return MaxStep(*shares[0]) if len(shares) == 1 else MaxStep.joint(shares)

    def retract(self) -> None:
        """Go back to the direction before the last."""
        self.way, self._other_way = self._other_way, self.way

    def blended_steps(self) -> Array:
        """The longest primal and dual steps, in a line for each of the `BLENDS` of two directions."""
        shares = team().split(passes.blended_steps, self._shares, self.position, self._other_way, self.way)
        return np.min(shares, axis=0).reshape(-1, 2)

    def blend(self, weight: float) -> MaxStep:
        """Keep only this share of the change from the direction before the last."""
        for last, new in zip(self._other_way, self.way):
            team().split(passes.blend, self._shares, weight, last, new)
        return self.max_step()

    def trusted(self, length: float) -> float:
        """The longest of length, 0.7 length, ... over which G stays near its linearisation."""
        form = self.form
        hard = self.form.hard
        at = self.position
        dz = self.way.dz
        if form.G.affine:
            return length
        G, pattern, jacobian = form.linearise(at.z)
        change = pattern.times(jacobian, dz[hard])
        allowance = (
            np.abs(G) + at.at_lower.w[hard] + at.at_upper.w[hard] + np.abs(self.linearised.force[hard])
        )
        allowance += _LEAST_STRAY * self.value / self.sizes.variables[hard]
        allowance += _ROUNDING_IN_G * pattern.times(np.abs(jacobian), np.abs(at.z[hard]))
        for backtracks in range(_MOST_BACKTRACKS):
            trial = np.clip(at.z + length * dz, form.lower, form.upper)
            is_likely_kept = form.is_market or not backtracks  # and then its Jacobian is needed
            reached = form.linearise(trial).value if is_likely_kept else form.G.value(trial[hard])
            stray = np.abs(reached - G - length * change)
            if np.all(stray <= _MODEL_ERROR * (allowance + length * np.abs(change))):
                return length
            length *= _BACKTRACK
        return 0.0

    def advance(self, primal: float, dual: float) -> None:
        at = self.position
        z = np.empty_like(at.z)  # the history may keep the old ones
        y = np.empty_like(at.y)
        products = team().split(passes.move, self._shares, primal, dual, *self._bounds, at, self.way, z, y)
        self.position = Position(z, y, *at[2:])
        self.mu = sum(products) / self.value / max(self._pair_count, 1)

    def point(self) -> Point:
        """The iterate, with whichever member of a pair has all but vanished put at 0."""
        z = np.empty_like(self.position.z)
        y = np.empty_like(self.position.y)
        passes.round_off(*self._bounds, self._landing, self.position, self.sizes, z, y)
        return Point(z, y)

    def state(self) -> dict[str, Array]:
        """The iterate as two tables: z with s and w at each bound, and y with the slack of each row."""
        z, y, at_lower, at_upper, at_rows = self.position
        variables = np.column_stack([z, at_lower.s, at_upper.s, at_lower.w, at_upper.w])
        return {"variables": variables, "rows": np.column_stack([y, at_rows.s])}

    def restore(self, state: dict[str, Array], joint_mu: float) -> None:
        self.joint_mu = joint_mu
        z, s_lower, s_upper, w_lower, w_upper = np.array(state["variables"].T, order="C")
        y, slack = np.array(state["rows"].T, order="C")
        pairs = lambda s, w: Pairs(np.where(w > 0, s, 1.0), w)
        at_rows = pairs(slack, y * ~self.form.rows.equal)
        self.position = Position(z, y, pairs(s_lower, w_lower), pairs(s_upper, w_upper), at_rows)
        self._count_pairs()

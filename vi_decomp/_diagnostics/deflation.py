"""The search for further solutions: Newton's method from many starts, with the known ones deflated."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

import numpy as np

from .._base import clock
from .._base.arrays import Array, join, largest
from .._base.errors import ModelError
from .._base.typical import median_size
from .._certificate.conditions import Conditions
from .._certificate.judge import LocalJudge
from .._driver import Stop
from .._forms.problem import Point, StandardVI
from .._solvers.new_starts import new_starts
from .._solvers.newton.fischer_burmeister import EXACT, Equation, Trial, finite_start
from .residuals import project

_DEFLATED_STEPS = 40
_HALVINGS = 8  # of a step that ends where F is not finite
_CONVERGED = 1e-8  # a scaled residual from which plain steps finish
_ROUNDS = 8  # of plain steps, each in new units
_ROUND_STEPS = 10
_SAME = 1e-7
_NEAR = 3e-2  # relative: how far from a solution a continuum is looked for
_BISECTIONS = 3
_MOST_ROUNDS = 25  # times the patience: a problem may have solutions without end


class Explorer:
    """Collects distinct solutions of a form, which are told apart by its `compared` variables."""

    def __init__(self, form: StandardVI, compared: Array, tol: float, seed: int) -> None:
        self.found: list[Array] = []  # each is w = (z, y)
        self._on_continuum: list[Array] = []
        self._form = form
        self._conditions = Conditions(form)
        self._compared = compared
        self._tol = tol
        self._rng = np.random.default_rng(seed)

    @property
    def has_continuum(self) -> bool:
        return bool(self._on_continuum)

    def explore(self, known: Sequence[Point], starts: Sequence[Point], patience: int) -> None:
        """Go on until so many random starts in a row have shown no new isolated solution."""
        for point in [*known, *starts]:
            self._search_from(self._conditions.joined(*point))
        idle = 0
        for start in islice(self._random_starts(), _MOST_ROUNDS * patience):
            idle = 0 if self._search_from(start) else idle + 1
            if idle == patience:
                return

    def _search_from(self, start: Array) -> bool:
        """A plain run, and then deflated ones for as long as each finds a new isolated solution."""
        has_gained = self._add(self._settled(start))
        for _ in range(_MOST_ROUNDS):
            reached = self._deflated(start)
            if reached is None or not self._add(self._settled(reached)):
                break
            has_gained = True
        return has_gained

    def _random_starts(self) -> Iterator[Array]:
        """Spread over the bounds or over sizes, and half of the time drawn towards a solution."""
        form = self._form
        rng = self._rng
        centre = self.found[0][: form.size] if self.found else form.default_start()
        for z in new_starts(form, centre, rng):
            width = form.upper - form.lower
            if rng.random() < 0.5:
                z = np.where(np.isfinite(width), form.lower + width * rng.random(form.size), z)
            if form.rows.count:
                with suppress(ModelError):
                    z = project(form, z)
            w = self._conditions.joined(z)
            if self.found:
                known = self.found[rng.integers(len(self.found))]
                w[form.size :] = known[form.size :]
                w += (known - w) * max(rng.uniform(-1, 1), 0.0)
            yield w

    def _unit(self, w: Array) -> Array:
        """A size for each compared variable."""
        own = w[self._compared]
        return np.maximum(np.abs(own), median_size(own, _SAME * max(largest(own), _SAME)))

    def _distance(self, a: Array, b: Array) -> float:
        return largest((a - b)[self._compared] / self._unit(a))

    def _trial(self, w: Array) -> tuple[Equation, Trial]:
        conditions = self._conditions
        local = finite_start(conditions, conditions.clipped(w))
        equation = Equation(conditions, local.sizes())
        return equation, equation.trial(local)

    def _deflated(self, start: Array) -> Array | None:
        """Newton's method on M(w) Φ(w) = 0, with M = Π (1 + 1 / |w - r|²) over the known solutions r.

        Its step is that for Φ, divided by 1 - ∇ln M · step (Croci and Farrell).
        """
        if not self.found:
            return None
        roots = np.array(self.found)[:, self._compared]
        units = np.array([self._unit(root) for root in self.found])
        with suppress(Stop):
            equation, now = self._trial(start)
            for _ in range(_DEFLATED_STEPS):
                clock.check_time()
                if largest(now.residual) < _CONVERGED:
                    return now.w
                step = equation.newton_step(now)
                away = (now.w[self._compared] - roots) / units
                squares = np.sum(away**2, axis=1, keepdims=True)
                slope = np.sum(-2 * away / units / (squares * (1 + squares)), axis=0)
                step /= 1 - slope @ step[self._compared]
                if not np.isfinite(step).all():
                    return None
                trials = (equation.trial_at(now.w + step / 2**k) for k in range(_HALVINGS))
                moved = next((one for one in trials if one.merit < np.inf and one.local.is_finite), None)
                if moved is None:
                    return None
                now = moved
        return None

    def _settled(self, w: Array) -> Array | None:
        """The certified solution to which damped steps lead, taken as far as rounding allows."""
        start = self._conditions.point(w)
        try:
            for _ in range(_ROUNDS):
                clock.check_time()
                equation, first = self._trial(w)
                best = first
                for now in islice(equation.descend(first), _ROUND_STEPS):
                    best = min(best, now, key=lambda one: one.merit)
                    if largest(now.residual) < EXACT:
                        break
                step = equation.step(best)
                w = join([step.z, step.y])
                if largest(best.residual) < EXACT or not best.merit < first.merit / 2:
                    break
        except Stop:
            return None
        return self._certified(w, start)

    def _certified(self, w: Array, start: Point | None = None) -> Array | None:
        point, certificate = LocalJudge(self._form, self._tol, start)(self._conditions.point(w))
        return join(point) if certificate.error <= self._tol else None

    def _add(self, w: Array | None) -> bool:
        """Keep a solution if it is new, and say whether it is isolated too."""
        if w is None or any(self._are_one(known, w) for known in self.found):
            return False
        if any(self._are_joined(known, w) for known in self._on_continuum):
            return False
        neighbour = self._neighbour(w)
        self.found.append(w)
        if neighbour is not None:
            self.found += [] if self._on_continuum else [neighbour]
            self._on_continuum.append(w)
        return neighbour is None

    def _are_one(self, a: Array, b: Array) -> bool:
        """A multiple root is found to fewer digits, and then the point between its copies passes too."""
        distance = self._distance(a, b)
        return distance < _SAME or (distance < _NEAR / 10 and self._certified((a + b) / 2) is not None)

    def _neighbour(self, w: Array) -> Array | None:
        """Another solution nearby, to which a continuum of them leads."""
        nudge = np.zeros(len(w))
        for _ in range(2):
            nudge[self._compared] = _NEAR * self._unit(w) * self._rng.normal(size=len(self._compared))
            for other in (self._settled(w + sign * nudge) for sign in (1, -1)):
                if other is not None and self._distance(w, other) > _NEAR / 10 and self._are_joined(w, other):
                    return other
        return None

    def _are_joined(self, a: Array, b: Array) -> bool:
        """Whether there is a solution near the middle, and again each time that the way is halved."""
        for _ in range(_BISECTIONS):
            middle = self._settled((a + b) / 2)
            if middle is None:
                return False
            off = largest((middle - (a + b) / 2)[self._compared] / self._unit(a))
            if off > self._distance(a, b) / 4:
                return False
            b = a + (middle - a) * self._rng.uniform(1.0, 1.3)  # or evenly spaced solutions would pass
        return True

"""Newton steps on the Fischer-Burmeister equation Φ(w) = 0 of a complementarity problem."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._base.arrays import TINY, Array, largest
from ..._base.typical import geometric_size
from ..._certificate.conditions import Conditions
from ..._driver import Status, Step, Stop
from ..._linalg.matrices import Matrix, factorised, least_squares, scaled, shifted
from .local import Local, Sizes

EXACT = 1e-14  # a scaled residual that cannot be told from 0
_PENALTY = 0.1  # the weight of the product a+ b+ (Chen, Chen and Kanzow 2000)
_FAR = 10.0  # that product is capped here in a, so that a distant bound does not weigh on its row

_MEMORY = 5  # the line search compares with the worst of this many merits
_ARMIJO = 1e-4
_LONGEST_RETRY = 10.0  # relative to the point; an exponential can ask for steps that no halving brings back
# For Newton's direction, a damped one, and Levenberg and Marquardt's: lengths to try, and the regularisation.
_NEWTON_TRIES = 6
_DAMPED_SHIFT = 0.1
_DAMPED_TRIES = 4
_MARQUARDT_WEIGHT = 1e-2
_MARQUARDT_TRIES = 8

_START_FACTORS = (1.0, 0.1, 10.0, 1e-2, 1e2, 1e-4, 1e4, 1e-8, 1e8)
_START_INSET = 0.1


class Trial(NamedTuple):
    """A point w of the box with H there, Φ(w), and Φ' = diag(own) + diag(through) H'."""

    local: Local
    residual: Array
    own: Array
    through: Array
    merit: float

    @property
    def w(self) -> Array:
        return self.local.w


def _phi(a: Array, b: Array) -> tuple[Array, Array, Array]:
    """φ(a, b), which is 0 just where min(a, b) is, and its slopes. Where a is infinite it is b."""
    bounded = a < np.inf
    a = np.where(bounded, a, 0.0)
    root = np.hypot(a, b)
    total = a + b
    value = np.where(total > 0, 2 * a * b / (total + root + TINY), total - root)
    by_a, by_b = (np.where(root > 0, 1 - side / (root + TINY), 1 - np.sqrt(0.5)) for side in (a, b))
    weight = _PENALTY * ((a > 0) & (b > 0))
    capped = np.minimum(a, _FAR)
    return (
        np.where(bounded, value + weight * capped * b, b),
        (by_a + weight * b * (a < _FAR)) * bounded,
        np.where(bounded, by_b + weight * capped, 1.0),
    )


class Equation:
    """Φ for H(w) + damping (w - centre), in the units `sizes`. Steps are projected on the box."""

    def __init__(
        self, conditions: Conditions, sizes: Sizes, damping: float = 0.0, centre: Array | float = 0.0
    ) -> None:
        self.conditions = conditions
        self.sizes = sizes
        self._damping = damping
        self._centre = centre
        self._has_upper_bounds = bool(np.isfinite(conditions.upper).any())

    def trial(self, local: Local) -> Trial:
        conditions = self.conditions
        unit, functions = self.sizes
        w = local.w
        force = local.H / functions + self._damping * (w - self._centre) / unit
        force[conditions.fixed] = 0.0
        if self._has_upper_bounds:
            inner, by_room, by_force = _phi((conditions.upper - w) / unit, -force)
            residual, by_gap, by_inner = _phi((w - conditions.lower) / unit, -inner)
            own = np.where(conditions.fixed, 1.0, by_gap + by_inner * by_room)
            through = np.where(conditions.fixed, 0.0, by_inner * by_force)
        else:
            residual, own, through = _phi((w - conditions.lower) / unit, force)
        merit = float(np.sqrt(residual @ residual))
        if not (np.isfinite(merit) and np.isfinite(local.H).all()):
            merit = np.inf
        return Trial(local, residual, own + self._damping * through, through, merit)

    def trial_at(self, w: Array) -> Trial:
        return self.trial(Local(self.conditions, self.conditions.clipped(w)))

    def newton_step(self, now: Trial) -> Array:
        return -self._inverse(now)(now.residual) * self.sizes.variables

    def coupling(self, now: Trial) -> Matrix:
        """Φ' less diag(own), in the units `sizes`."""
        unit, functions = self.sizes
        return scaled(now.local.jacobian, now.through / functions, unit * ~self.conditions.fixed)

    def step(self, trial: Trial, **info: float) -> Step:
        return Step(*self.conditions.point(trial.w), {"merit": trial.merit, **info})

    def full_steps(self, now: Trial) -> Iterator[Trial]:
        """Undamped steps, for as long as each lowers |Φ|, or |Φ'⁻¹ Φ| with its own Φ' (Deuflhard 2004).

        The second test does not depend on how the rows are scaled, which on a fine grid no units get right.
        """
        while 0 < now.merit < np.inf:
            inverse = self._inverse(now)
            direction = -inverse(now.residual)
            if not np.isfinite(direction).all():
                return
            trial = self.trial_at(now.w + direction * self.sizes.variables)
            is_nearer = np.linalg.norm(inverse(trial.residual)) < (1 - _ARMIJO) * np.linalg.norm(direction)
            if not ((is_nearer or trial.merit < (1 - _ARMIJO) * now.merit) and trial.local.is_finite):
                return
            now = trial
            yield now

    def descend(self, now: Trial) -> Iterator[Trial]:
        """Steps under a non-monotone line search, for as long as one is found."""
        merits = deque([now.merit], _MEMORY)
        while 0 < now.merit < np.inf:
            found = self._search(now, max(merits))
            if found is None:
                return
            now = found
            merits.append(now.merit)
            yield now

    def _search(self, now: Trial, reference: float) -> Trial | None:
        for direction, tries in self._directions(now):
            size = largest(direction / (1 + np.abs(now.w) / self.sizes.variables))
            if not 0 < size < np.inf:
                continue
            length = 1.0
            for _ in range(tries):
                goal = reference * (1 - _ARMIJO * length)
                trial = self.trial_at(now.w + length * direction * self.sizes.variables)
                if trial.merit < goal and trial.local.is_finite:
                    return trial
                length = min(length / 2, _LONGEST_RETRY / size)
        return None

    def _directions(self, now: Trial) -> Iterator[tuple[Array, int]]:
        """Each with the number of lengths to try."""
        error = min(largest(now.residual), 1.0)
        yield -self._inverse(now)(now.residual), _NEWTON_TRIES
        if error > EXACT:
            yield -self._inverse(now, _DAMPED_SHIFT)(now.residual), _DAMPED_TRIES
            weight = _MARQUARDT_WEIGHT * error**2 + EXACT
            jacobian = shifted(self.coupling(now), now.own)
            yield least_squares(jacobian, -now.residual, weight), _MARQUARDT_TRIES

    def _inverse(self, now: Trial, shift: float = 0.0) -> Callable[[Array], Array]:
        """Of Φ', with H' shifted by this multiple of the error."""
        shift = shift * min(largest(now.residual), 1.0) + EXACT
        return factorised(shifted(self.coupling(now), now.own + shift * now.through))


def finite_start(conditions: Conditions, w: Array) -> Local:
    """The start, or where F is not finite there, a point on the way from it to the inside of the box."""
    for inside in _inner_points(conditions, w):
        local = Local(conditions, inside)
        if local.is_finite:
            return local
    raise Stop("F is not finite at the start, or near it", Status.DIVERGED)


def _inner_points(conditions: Conditions, w: Array) -> Iterator[Array]:
    yield w
    lower = conditions.lower
    upper = conditions.upper
    level = geometric_size(w)
    size = np.where(w != 0, np.abs(w), level) * np.random.default_rng(0).uniform(0.5, 1.0, len(w))
    at_fault = ~np.isfinite(conditions.value(w))
    for factor in _START_FACTORS:
        inset = np.minimum(_START_INSET * factor * size, (upper - lower) / 4)
        inside = np.clip(factor * w, lower + inset, upper - inset)
        yield np.where(at_fault, inside, w)
        yield inside
        yield np.clip(factor * size, lower + inset, upper - inset)

"""`gauss-newton`."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Array, check_number, largest
from ..._certificate.conditions import Conditions
from ..._driver import Method, Run, Step
from ..._forms.problem import Problem
from ..._linalg.matrices import least_squares, scaled, shifted
from .fischer_burmeister import EXACT, Equation, Trial, finite_start

_LINEAR_BELOW = 1e-3  # of its start, a variable moves by sums and not by factors, and can change sign
_LINEAR_AT_ZERO = 0.1  # the same share of its natural size, for a variable that starts at 0
_LONGEST_STEP = 1.0  # in u, so a factor of about e
_MOST_WEIGHT = 10.0  # times |Φ|², which makes the last steps Newton's
_TRIES = 8  # in one step, of Levenberg's damping, which is a multiple of |Φ|²
_FIRST_DAMPING = 0.1
_DAMPING_RISE = 5.0
_DAMPING_FALL = 3.0
_PATIENCE = 10  # steps without a fall of the merit by a tenth, once the start has no pull
_PROGRESS = 0.9
_NO_PULL = 1e-6


@dataclass(frozen=True)
class GaussNewton(Method):
    """Iteratively regularised Gauss-Newton in logarithms, for general equilibria from far starts.

    With w = s sinh(u), step k is the Gauss-Newton step for |Φ(u)|² + μ_k |u - u_0|², where Φ is the
    Fischer-Burmeister form of the problem, and μ_k falls by the factor `decay` (Bakushinskii 1992).
    The pull of the start u_0 keeps prices and quantities from collapsing to 0, where Newton's method leads
    them. It converges quadratically near a regular solution, and is slow where many bounds bind.
    """

    name = "gauss-newton"
    default_max_iter = 500
    decay: float = 0.7

    def __post_init__(self) -> None:
        check_number(self.decay, "decay", 0, 1)

    def objection(self, problem: Problem) -> str | None:
        return "it needs a problem over a box, with no linear rows" if problem.form.rows.count else None

    def steps(self, problem: Problem, run: Run) -> Iterator[Step]:
        conditions = Conditions(problem.form)
        local = finite_start(conditions, conditions.joined(run.initial()))
        natural = local.sizes().variables
        is_zero = np.abs(local.w) < EXACT * natural
        scale = np.where(is_zero, _LINEAR_AT_ZERO * natural, _LINEAR_BELOW * np.abs(local.w))
        anchor = _Anchor(local.w, scale)
        stall = run.stall_detector(_PATIENCE, _PROGRESS)
        damping = 0.0
        while True:
            equation = Equation(conditions, local.sizes_for(np.hypot(local.w, scale)))
            now = equation.trial(local)
            anchor.weight = min(anchor.weight, _MOST_WEIGHT * now.merit**2)
            now, damping = _improved(equation, now, anchor, damping)
            yield equation.step(now, weight=anchor.weight)
            local = now.local
            if anchor.weight < _NO_PULL:
                stall.check_value(
                    now.merit, "the merit function no longer falls; try `auto`, or another start"
                )
            anchor.weight *= self.decay


class _Anchor:
    """The term weight |u - u_0|², where w = scale sinh(u)."""

    def __init__(self, start: Array, scale: Array) -> None:
        self.weight = 1.0
        self._scale = scale
        self._start = np.arcsinh(start / scale)

    def offset(self, w: Array) -> Array:
        return np.arcsinh(w / self._scale) - self._start

    def moved(self, w: Array, step: Array) -> Array:
        """The addition formula of sinh, which keeps the digits of a short step."""
        return w * np.cosh(step) + np.hypot(w, self._scale) * np.sinh(step)

    def objective(self, trial: Trial) -> float:
        offset = self.offset(trial.w)
        return trial.merit**2 + self.weight * (offset @ offset)


def _improved(equation: Equation, now: Trial, anchor: _Anchor, damping: float) -> tuple[Trial, float]:
    """One step, and the next damping. If no damping makes the objective fall, the point stays."""
    conditions = equation.conditions
    jacobian = shifted(equation.coupling(now), now.own)
    offset = anchor.offset(now.w)
    gradient = jacobian.T @ now.residual + anchor.weight * offset
    can_move = now.w != np.where(gradient > 0, conditions.lower, conditions.upper)
    jacobian = scaled(jacobian, np.ones(len(offset)), 1.0 * can_move)
    for _ in range(_TRIES):
        weight = anchor.weight + damping * now.merit**2 + EXACT
        pull = offset * can_move * anchor.weight / weight
        step = least_squares(jacobian, jacobian @ pull - now.residual, weight) - pull
        step /= max(1.0, largest(step) / _LONGEST_STEP)
        if np.isfinite(step).all():
            trial = equation.trial_at(anchor.moved(now.w, step))
            if anchor.objective(trial) < anchor.objective(now) and trial.local.is_finite:
                return trial, damping / _DAMPING_FALL
        damping = max(_DAMPING_RISE * damping, _FIRST_DAMPING)
    return now, 0.0

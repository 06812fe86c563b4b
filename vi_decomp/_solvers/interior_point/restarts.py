"""When a run of the interior point starts again on another scale, and when it gives up."""

import math
from typing import Any

import numpy as np

from ..._driver import Run, Status, Stop
from ..._driver.stall import StallDetector
from .iterate import Progress
from .rules import LAST_PATIENCE, PATIENCE, RUNAWAY, SUFFICIENT_DECREASE, WARY_AFTER

# The distance from the path's end is the largest of μ and the residuals, each in the typical sizes.
# Below _AT_THE_END a nonlinear F's residual jumps with every move, so a run goes on for as long as μ falls.
_MU_PATIENCE = 2
_AT_THE_END = 1e-9
_THE_END = 1e-24
_NEAR_THE_END = 1e-7  # from here a new start would get no further
_FAR_FROM_THE_END = 1e-3
_STEADY = 0.95  # what one step leaves of the distance, or of μ, in a run that is slow but on its way
_LEAST_MU = 1e-60
# A master's costly proposals can make prices look far too high, and so demands far too low.
_OVERPRICED_AFTER = 5
_OVERPRICED_Y = 0.1
_OVERPRICED_Z = 100.0
_OVERSIZED = 1e-5  # every variable ended below this share of its size: big Ms have set the scale
_LEAST_WIDENING = 10.0
_MOST_WIDENING = 1e4
_MOST_NARROWING = 1e-8
# The bounds cut steps short when the start was too near them.
_ROOMY_FIRST_STEP = 0.3
_ROOMY_LARGE_STEP = 0.03  # a large problem's first step is short from any start
_PROBE_WIDENING = 10.0  # over the first step's length
_MOST_PROBE_WIDENING = 100.0
_BLOCKED_STEP = 0.1
_MOST_BLOCKED_STEPS = 4
MOST_RESTARTS = 2


class Restarts:
    """Notices a run that has stopped getting anywhere, or that started on the wrong scale.

    It calls for `most` new starts at most, and for cautious steps only if `is_cautious`. A run that `is_warm`
    began near an earlier answer. Where that gets nowhere it starts from cold, which is not counted.
    """

    def __init__(self, run: Run, most: int, is_cautious: bool, is_warm: bool = False) -> None:
        self.count = 0
        self.probes = 0  # first steps that were not taken, since they showed the start to be too small
        self._steps = 0
        self._distance = math.inf
        self._blocked_steps = 0  # in a row
        self.widening: tuple[float, ...] = 1.0, 1.0  # of the first estimates of quantities and prices
        self._run = run
        self._most = most
        self.is_cautious = is_cautious
        self._is_warm = is_warm
        self._stall = StallDetector(PATIENCE, SUFFICIENT_DECREASE)
        self._mu_stall = StallDetector(_MU_PATIENCE, _STEADY)

    @property
    def is_wary(self) -> bool:
        idle = self._stall.steps_without_progress
        is_steady = self._distance < _STEADY**idle * self._stall.best
        return self.is_cautious and idle >= WARY_AFTER and not is_steady

    def is_due(self, progress: Progress) -> bool:
        """Whether to start again, with the new `widening`. Raises Stop where that would not help."""
        stall = self._stall
        self._distance = max(progress.mu, progress.primal, progress.dual, _THE_END)
        stall.update(self._distance)
        self._mu_stall.update(max(progress.mu, _THE_END))
        has_settled = stall.best <= _AT_THE_END and self._mu_stall.has_stalled
        patience = LAST_PATIENCE if has_settled else PATIENCE
        stall.limit = (self._run.tests_stalls and self._run.stall_limit) or patience + 1
        has_run_away = not math.isfinite(sum(progress)) or max(progress.z_growth, progress.y_growth) > RUNAWAY
        is_stuck = stall.has_stalled or 0 < progress.mu < _LEAST_MU
        is_lost = (has_run_away or is_stuck) and stall.best > _NEAR_THE_END
        is_overpriced = (
            stall.steps_without_progress >= _OVERPRICED_AFTER
            and 0 < progress.y_growth < _OVERPRICED_Y
            and progress.z_growth > _OVERPRICED_Z
        )
        if self._is_warm and (has_run_away or is_overpriced or (is_stuck and not has_settled)):
            return self._start_cold()
        if (is_lost or is_overpriced) and self.count < self._most:
            self._widen(progress, is_overpriced)
            return True
        if is_stuck and 0 < progress.z_growth < _OVERSIZED and self.count < self._most:
            self._start_again(progress.z_growth, 1.0)
            return True
        if has_run_away:
            raise Stop("the iterates or their multipliers grow without limit", Status.DIVERGED)
        if is_stuck and self._run.tests_stalls:
            self._run.note(stall_limit=stall.limit)
            raise Stop("the interior point makes no more progress")
        if self.is_wary:
            self._run.note(cautious=True)
        return False

    def is_cramped(self, progress: Progress, primal: float, dual: float, is_large: bool) -> bool:
        """Whether to start again, with the new `widening`, instead of taking a step of these lengths."""
        self._steps += 1
        self._blocked_steps = self._blocked_steps + 1 if min(primal, dual) < _BLOCKED_STEP else 0
        if self._is_warm:
            is_blocked = self._blocked_steps == self._steps >= _MOST_BLOCKED_STEPS
            return (is_blocked or not min(primal, dual) > 0) and self._start_cold()
        if self.count >= self._most:
            return False
        roomy = _ROOMY_LARGE_STEP if is_large else _ROOMY_FIRST_STEP
        if self._steps == 1 and 0 < min(primal, dual) < roomy:
            factors = np.minimum(_PROBE_WIDENING / np.array([primal, dual]), _MOST_PROBE_WIDENING)
            self.widening = tuple(factors.tolist())
            self._forget_progress()
            self.probes += 1
            return True
        is_blocked = self._blocked_steps >= _MOST_BLOCKED_STEPS and self._stall.best > _FAR_FROM_THE_END
        if is_blocked and not self.count:
            self._widen(progress, False)
            return True
        return False

    def _start_cold(self) -> bool:
        self._is_warm = False
        self._steps = self._blocked_steps = 0
        self._forget_progress()
        return True

    def _widen(self, progress: Progress, is_overpriced: bool) -> None:
        growth = np.nan_to_num([progress.z_growth, progress.y_growth], nan=1.0)
        quantity, price = np.clip(growth, _LEAST_WIDENING, _MOST_WIDENING).tolist()
        if is_overpriced:
            price = max(progress.y_growth, _MOST_NARROWING)
        self._start_again(quantity, price)

    def _start_again(self, quantity: float, price: float) -> None:
        self.widening = self.widening[0] * quantity, self.widening[1] * price
        self._forget_progress()
        self.count += 1

    def _forget_progress(self) -> None:
        self._stall.reset()
        self._mu_stall.reset()

    def state(self) -> dict[str, Any]:
        idle = self._stall.steps_without_progress
        state = {"best": self._stall.best, "idle": idle, "restarts": self.count, "wider": self.widening}
        mu = self._mu_stall.best, self._mu_stall.steps_without_progress
        return state | {"blocked": self._blocked_steps, "probes": self.probes, "mu": mu}

    def restore(self, state: dict[str, Any]) -> None:
        self._stall.best = state["best"]
        self._stall.steps_without_progress = state["idle"]
        self.count = state["restarts"]
        self.widening = state["wider"]
        self.probes = state["probes"]
        self._blocked_steps = state["blocked"]
        self._mu_stall.best, self._mu_stall.steps_without_progress = state["mu"]
        self._steps = 1

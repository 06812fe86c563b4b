"""The step logic: Mehrotra's predictor and corrector. `interior-point` and `schur` both run this."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..._driver.method import Stop
from ..._driver.result import Status
from .pairs import Aim, Reach
from .part import Progress
from .sizes import Evidence

_PATIENCE, _MOST_RESTARTS = 25, 2
_LONG_ENOUGH = 0.7  # a step that a centring correction would not pay for


class Iterate(Protocol):
    """A whole problem's `Part`, or a coordinator of many."""

    money: float

    def place(self, evidence: Evidence) -> None: ...
    def factor(self) -> Progress: ...
    def direction(self, aim: Aim, accuracy: float) -> Reach: ...
    def retract(self) -> None: ...
    def trusted(self, length: float) -> float: ...
    def advance(self, primal: float, dual: float) -> None: ...


@dataclass
class Watch:
    """Notices a run that has stopped getting anywhere, or that started on the wrong scale."""

    best: float = np.inf
    idle: int = 0
    restarts: int = 0
    wider: tuple[float, float] = (1.0, 1.0)  # how far quantities and prices outgrew the first estimate

    def wants_restart(self, progress: Progress, mu: float) -> bool:
        growth = max(progress.z_growth, progress.y_growth)
        distance = max(mu, progress.primal, progress.dual)
        self.best, self.idle = (distance, 0) if distance < 0.7 * self.best else (self.best, self.idle + 1)
        runaway = not np.isfinite(progress).all() or growth > 1e15
        stuck = self.idle > (_PATIENCE if self.best > 1e-9 else 6) or 0 < mu < 1e-60
        outgrown = self.idle >= 3 and self.best > 1e-3 and mu > 1e5
        # A master's costly proposals can make prices look far too high, and so demands far too low.
        overpriced = self.idle >= 5 and 0 < progress.y_growth < 0.1 and progress.z_growth > 100
        is_lost = (runaway or stuck or outgrown) and self.best > 1e-7
        if (is_lost or overpriced) and self.restarts < _MOST_RESTARTS:
            seen = np.clip(np.nan_to_num([progress.z_growth, progress.y_growth], nan=1.0), 10.0, 1e4)
            if overpriced:
                seen[1] = max(progress.y_growth, 1e-8)
            self.wider = self.wider[0] * float(seen[0]), self.wider[1] * float(seen[1])
            self.best, self.idle, self.restarts = np.inf, 0, self.restarts + 1
            return True
        if runaway:
            raise Stop("the iterates or their multipliers grow without limit", Status.DIVERGED)
        if stuck:
            raise Stop("the interior point makes no more progress; F may not be monotone")
        return False


def follow_path(
    iterate: Iterate, evidence: Evidence, watch: Watch, correctors: int
) -> Iterator[dict[str, float]]:
    """Move an iterate, which has been placed by `evidence`, one step for each item yielded."""
    while True:
        try:
            progress = iterate.factor()
            mu = progress.products / max(progress.pairs, 1)
            if watch.wants_restart(progress, mu):
                iterate.place(evidence.widened(*watch.wider))
                continue
            primal, dual = _choose_step(iterate, progress, mu, correctors, watch.idle >= 3)
        except ArithmeticError as error:
            raise Stop(f"the Newton system is singular ({error})") from None
        if not (primal > 0 and dual > 0):
            raise Stop("the Newton step is not finite, or F is not finite along it")
        iterate.advance(primal, dual)
        yield {"mu": mu, "step_length": min(primal, dual)}


def _choose_step(
    iterate: Iterate, progress: Progress, mu: float, correctors: int, cautious: bool
) -> tuple[float, float]:
    """Set the direction, and return its primal and dual lengths.

    Unequal lengths and a low target are quicker, but can cycle; a `cautious` step does without them.
    """
    # A residual in the Newton system does no harm while it is below the barrier's own perturbation.
    level = mu if progress.pairs else max(progress.primal, progress.dual) / 10
    accuracy = (0.03 if cautious else 0.5) * min(1.0, level) + 1e-14
    if not progress.pairs:
        iterate.direction(Aim(), accuracy)
        return (iterate.trusted(1.0),) * 2
    money = iterate.money
    predicted = iterate.direction(Aim(), np.inf)
    primal, dual = min(1.0, predicted.primal), min(1.0, predicted.dual)
    left = max(0.0, 1 + predicted.change(primal, dual) / money / progress.products)
    target = min(1.0, max(left**3, 0.2 if cautious else 1e-5)) * mu * money
    infeasibility = max(progress.primal, progress.dual)
    if infeasibility > 1e-8:  # Newton can crawl on a steep G, and μ must not run to 0 ahead of it
        target = max(target, min(mu, 1e-4 * infeasibility) * money)
    # Where the predictor is blocked at once, its second-order term describes a step that cannot be taken.
    reach = iterate.direction(Aim(target, 1.0 if min(primal, dual) > 0.1 else primal * dual), accuracy)
    for _ in range(correctors):
        shortest = min(reach.primal, reach.dual)
        if shortest > _LONG_ENOUGH:
            break
        trial = min(1.0, 1.5 * reach.primal + 0.2), min(1.0, 1.5 * reach.dual + 0.2)
        corrected = iterate.direction(Aim(target, recentre=trial), accuracy)
        if not min(corrected.primal, corrected.dual) > 1.01 * shortest:
            iterate.retract()
            break
        reach = corrected
    fraction = 0.95 if cautious else max(0.99, min(1 - mu, 0.9999))
    primal, dual = min(1.0, fraction * reach.primal), min(1.0, fraction * reach.dual)
    if cautious:
        primal = dual = min(primal, dual)
    trusted = iterate.trusted(primal)
    return trusted, dual if trusted == primal else min(dual, trusted)

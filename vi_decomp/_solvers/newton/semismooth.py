"""`semismooth-newton`."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, Self

from ..._base.arrays import Array, check_count, largest
from ..._certificate.conditions import Conditions
from ..._driver import Method, Run, Step, Stop
from ..._driver.stall import StallDetector
from ..._forms.problem import Problem
from .fischer_burmeister import EXACT, Equation, Trial, finite_start

_FULL_STEPS = 50
_PATIENCE = 12  # steps without progress
_PROGRESS = 0.8  # the fall of the merit that counts as progress in a step,
_ROUND_PROGRESS = 0.5  # and in a round of steps in one set of units
_IDLE_ROUNDS = 2  # in a row, which is a stall
_OUTDATED = 1e-4  # after this fall of the merit, the units are taken afresh
_LEAST_SIZE = 1e-3  # of a variable's last size, so that one on its way to 0 keeps a unit

_PROXIMAL_STEPS = 40
_INNER_STEPS = 6  # for one proximal problem,
_INNER_GOAL = 0.1  # which is solved once its merit has fallen to this share
_FIRST_DAMPING = 0.1
_DAMPING_RISE = 5.0
_DAMPING_FALL = 2.5
_RUNAWAY = 1e12


@dataclass(frozen=True)
class SemismoothNewton(Method):
    """Semismooth Newton on the Fischer-Burmeister form of the KKT conditions.

    Newton steps on Φ(z, y) = 0: full ones while they contract, and then under a non-monotone line search on
    |Φ|. It converges quadratically near a regular solution (De Luca, Facchinei and Kanzow 1996). After a
    stall it solves proximal problems, F + λ(z - z^k), until it is below the stall's merit (Billups and Ferris
    1997), at most `restarts` times. Degenerate problems, such as large markets, slow it down.
    """

    name = "semismooth-newton"
    default_max_iter = 1000
    restarts: int = 20

    def __post_init__(self) -> None:
        check_count(self.restarts, "restarts", 0)

    @classmethod
    def textbook(cls, *arguments: Any, **options: Any) -> Self:
        return super().textbook(*arguments, **(options if arguments else {"restarts": 0} | options))

    def steps(self, problem: Problem, run: Run) -> Iterator[Step]:
        conditions = Conditions(problem.form)
        local = finite_start(conditions, conditions.joined(run.initial(), run.start and run.start.y))
        least_sizes: Array | float = 0.0
        restarts = 0
        trusts_full_steps = not problem.form.is_market  # which is degenerate
        stall = StallDetector((run.tests_stalls and run.stall_limit) or _IDLE_ROUNDS)
        while True:
            equation = Equation(conditions, local.sizes(least_sizes))
            first = equation.trial(local)
            best = first
            if trusts_full_steps:
                best = yield from _watchdog(equation, first)
                trusts_full_steps = best.merit < _OUTDATED * first.merit
            if not trusts_full_steps:
                best = yield from _newton(equation, best)
            if stall.record(best.merit < _ROUND_PROGRESS * first.merit):
                if restarts < self.restarts and largest(best.residual) >= EXACT:
                    restarts += 1
                    stall.reset()
                    run.note(restarts=restarts)
                    best = yield from _proximal(equation, best)
                elif run.tests_stalls:
                    run.note(stall_limit=stall.limit)
                    raise Stop("the merit function no longer falls")
            local = best.local
            least_sizes = _LEAST_SIZE * equation.sizes.variables


def _watchdog(equation: Equation, first: Trial) -> Generator[Step, None, Trial]:
    """Full steps, which may go uphill for a while. A line search can go on from the best point."""
    best = first
    for now in islice(equation.full_steps(first), _FULL_STEPS):
        yield equation.step(now, damping=0.0)
        if now.merit < best.merit:
            best = now
        if now.merit < _OUTDATED * first.merit:
            break
    return best


def _newton(equation: Equation, first: Trial) -> Generator[Step, None, Trial]:
    """Step until progress stops or the units are out of date, and return the best point."""
    best = first
    stall = StallDetector(_PATIENCE, _PROGRESS)
    stall.update(first.merit)
    for now in equation.descend(first):
        yield equation.step(now, damping=0.0)
        if now.merit < best.merit:
            best = now
        if stall.update(now.merit) or now.merit < _OUTDATED * first.merit:
            break
    if best is first:
        yield equation.step(best, damping=0.0)
    return best


def _proximal(equation: Equation, stall: Trial) -> Generator[Step, None, Trial]:
    """Proximal steps from a stall. λ rises when one cannot be solved, and falls when one is."""
    centre = stall
    damping = _FIRST_DAMPING
    for _ in range(_PROXIMAL_STEPS):
        perturbed = Equation(equation.conditions, equation.sizes, damping, centre.w)
        first = perturbed.trial(centre.local)
        goal = _INNER_GOAL * min(first.merit, stall.merit)
        inner = islice(perturbed.descend(first), _INNER_STEPS)
        solved = next((now for now in inner if now.merit < goal), None)
        if solved is None:
            yield equation.step(centre, damping=damping)
            damping *= _DAMPING_RISE
            continue
        centre = equation.trial(solved.local)
        yield equation.step(centre, damping=damping)
        if not _ROUND_PROGRESS * stall.merit <= centre.merit <= _RUNAWAY * stall.merit:
            break
        damping /= _DAMPING_FALL
    return centre

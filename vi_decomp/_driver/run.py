"""What a method may ask of the run that it is in."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._forms.problem import Point, Problem
from .exchange import Exchange
from .method import Method, Stop
from .result import Result, Status


@dataclass
class Run:
    """The tolerance and start of one run, the way to its blocks, and the way to solve a subproblem."""

    problem: Problem
    tol: float
    start: Point | None
    deadline: float
    _drive: Callable[..., Result]
    _exchange: Exchange | None = None
    connect: Callable[[], Exchange] | None = None  # where the blocks are not in this process
    earlier_traffic: tuple[int, ...] = (0, 0)  # before a checkpoint
    error: float = np.inf  # the certificate's error at the last step
    resumed: Mapping[str, Any] | None = None  # what the last step's `state` gave, after a checkpoint
    ran: list[str] = field(default_factory=list)
    solver_seconds: float = 0.0

    def initial(self) -> Array:
        """The user's start, or the problem's default one."""
        return self.problem.form.default_start() if self.start is None else self.start.z.copy()

    @property
    def exchange(self) -> Exchange:
        if self._exchange is None:
            self._exchange = self.connect() if self.connect else Exchange.local(self.problem)
            self.traffic = self.earlier_traffic
        return self._exchange

    @property
    def traffic(self) -> tuple[int, ...]:
        """The messages and bytes so far."""
        return (self._exchange.messages, self._exchange.bytes) if self._exchange else self.earlier_traffic

    @traffic.setter
    def traffic(self, counts: tuple[int, ...]) -> None:
        if self._exchange:
            self._exchange.messages, self._exchange.bytes = counts

    @property
    def inner_tol(self) -> float:
        """The tolerance for subproblems: tight enough not to show in this run's certificate."""
        return max(min(self.tol * 1e-3, 1e-9), 1e-12)

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.perf_counter()

    def attempt(
        self, problem: Problem, method: Method | str, start: Any = None, tol: float | None = None
    ) -> Result:
        """Solve a subproblem within this run's time, and return its result whatever the status."""
        result = self._drive(problem, method, start, tol or self.inner_tol, self.deadline)
        self.solver_seconds += result.seconds
        return result

    def solve(
        self,
        problem: Problem,
        method: Method | str,
        start: Any = None,
        tol: float | None = None,
        what: str = "a subproblem",
    ) -> Result:
        """Solve a subproblem, or stop this run with the reason."""
        return usable(self.attempt(problem, method, start, tol), what)


def usable(result: Result, what: str) -> Result:
    """A subproblem's result, if it is near enough to go on from. The outer certificate has the last word."""
    # Early masters and subproblems can be far out, with prices of 1e-15. Any feasible point of one will do.
    is_feasible = result.status is Status.STALLED and result.certificate.feasibility <= 1e-8
    is_near = result.status in _MAY_BE_NEAR and result.certificate.error <= 1e-4
    if result.success or is_near or (is_feasible and result.ran[0] == "interior-point"):
        return result
    passed_on = result.status in (Status.TIME_LIMIT, Status.DIVERGED, Status.SIGN_CHANGE)
    message = f"{result.method} ended {result.status} on {what}: {result.message}"
    raise Stop(message, result.status if passed_on else Status.STALLED)


_MAY_BE_NEAR = (Status.STALLED, Status.ITERATION_LIMIT)

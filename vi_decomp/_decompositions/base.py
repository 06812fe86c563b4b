"""What all decompositions share."""

import time
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from .._base import arrays
from .._base.arrays import Array
from .._driver import Method, Result, Run
from .._driver.loop import drive_subproblem
from .._driver.method import as_method, name_of
from .._forms.block import BlockVI
from .._forms.problem import Problem
from .._operators.operator import Operator


@dataclass(frozen=True)
class Decomposition(Method):
    """A method whose iterations are rounds of messages. Options that end in `solver` name other methods."""

    default_tol = 1e-6
    default_max_iter = 1000
    decomposes = True

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            if option.name.endswith("solver"):
                as_method(value)
            elif option.name == "beta" and value is not None:
                guess = arrays.vector(value, "beta").tolist()
                object.__setattr__(self, "beta", tuple(guess) if np.ndim(value) else guess[0])

    def objection(self, problem: Problem) -> str | None:
        return None if isinstance(problem, BlockVI) else "it needs blocks, as in a BlockVI or an MREEM"


def first_beta(guess: Any, problem: BlockVI, run: Run) -> Array:
    """The first link prices: the method's own guess, else the start's, else 0."""
    if guess is None and run.start is not None and run.start.y is not None:
        guess = run.start.y[problem.link_slice]
    return arrays.vector(0.0 if guess is None else guess, "beta", len(problem.h))


def joint_share(problem: BlockVI, r: int, q: Array) -> Operator | None:
    """The joint map on block r's hard variables, with the other blocks' held at q: a Jacobi approximation."""
    if problem.joint is None or not problem.blocks[r].hard:
        return None
    start = sum(block.hard for block in problem.blocks[:r])
    return problem.joint.restricted(start + np.arange(problem.blocks[r].hard), q)


def precise_tol(method: Method | str, run: Run) -> float:
    """The tolerance for masters and subproblems.

    Where they are degenerate, an interior point's prices are off by far more than its error. It also gains
    three digits a step at the end, so it is asked for more than other solvers are.
    """
    return (
        min(run.inner_tol, 1e-12)
        if name_of(as_method(method)) in ("interior-point", "auto")
        else run.inner_tol
    )


class Subsolver(NamedTuple):
    """How a block is to solve its subproblem. It travels with the message."""

    method: Method
    tol: float
    seconds: float

    @staticmethod
    def of(method: Method | str, run: Run) -> "Subsolver":
        return Subsolver(as_method(method), precise_tol(method, run), run.seconds_left)

    def attempt(self, problem: Problem, start: Any = None) -> Result:
        return drive_subproblem(problem, self.method, start, self.tol, time.perf_counter() + self.seconds)

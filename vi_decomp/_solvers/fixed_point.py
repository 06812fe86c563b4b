"""Methods that repeat one map."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array
from .._driver import Method, Run, Step, Stop
from .._forms.problem import Problem

Map = Callable[[Array], tuple[Array, Step]]


@dataclass(frozen=True)
class FixedPoint(Method):
    """Base of the methods u <- T(u). `Anderson` can accelerate any of them."""

    default_max_iter = 2000

    def iteration(self, problem: Problem, run: Run) -> tuple[Array, Map]:
        """The first u, and a function that gives T(u) with the `Step` to report."""
        raise NotImplementedError

    def steps(self, problem: Problem, run: Run) -> Iterator[Step]:
        u, advance = self.iteration(problem, run)
        still = 0
        while still < 3:
            new, step = advance(u)
            yield step
            u, still = new, still + 1 if np.allclose(new, u, rtol=1e-15, atol=0) else 0
        raise Stop("the iterates no longer move")

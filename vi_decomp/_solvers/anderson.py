"""`anderson`."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._base.arrays import Array, check_count
from .._base.errors import ModelError
from .._driver import Method, Run, Status, Step, Stop
from .._driver.method import as_method, name_of
from .._forms.problem import Point, Problem
from .decoupling import Decoupling
from .fixed_point import FixedPoint, Map
from .pies import PIES


@dataclass(frozen=True)
class Anderson(Method):
    """Anderson acceleration of a fixed-point method, such as `jacobi`, `cobweb` or `pies`.

    The next point mixes the images of the last `memory` + 1, with the weights that make the mix of their
    residuals least (Anderson 1965). On a linear map it is GMRES (Walker and Ni 2011). A mix that doubles the
    residual, or leaves the map's domain, is dropped for the plain step. When mixes stop helping, ever longer
    runs of plain steps follow.
    """

    name = "anderson"
    default_max_iter = 2000
    method: Method | str = "projection"
    memory: int = 5

    def __post_init__(self) -> None:
        check_count(self.memory, "memory")
        inner = as_method(self.method)
        if not isinstance(inner, FixedPoint | PIES | Decoupling):
            raise ModelError(f"anderson needs a fixed-point method, and {name_of(inner)} is not one")

    def objection(self, problem: Problem) -> str | None:
        return as_method(self.method).objection(problem)

    def steps(self, problem: Problem, run: Run) -> Iterator[Step]:
        from .._operators.jaxopt_tools import extrapolate

        inner = as_method(self.method)
        u, advance = (
            inner.iteration(problem, run)
            if isinstance(inner, FixedPoint)
            else _restarted(inner, problem, run)
        )
        past: deque[tuple[Array, Array]] = deque(maxlen=self.memory + 1)
        least, waited, plain, pause = np.inf, 0, 0, self.memory
        while True:
            mixed = len(past) > 1
            try:
                image, step = advance(u)
            except Stop as stop:
                if not mixed or stop.status is Status.TIME_LIMIT:
                    raise
                image = u * np.nan
            else:
                yield replace(step, info={**step.info, "mixed": len(past)})
            if mixed and not np.linalg.norm(image - u) <= 2 * np.linalg.norm(past[-1][1]):
                u = np.add(*past[-1])
                past.clear()
                continue
            if not (image - u).any():
                raise Stop("the iterates no longer move")
            residual = float(np.linalg.norm(image - u))
            least, waited = (residual, 0) if residual < 0.9 * least or plain else (least, waited + 1)
            if waited > 3 * self.memory:  # the mixes are going round in circles
                plain, pause = pause, 2 * pause
            if plain:
                u, plain = image, plain - 1
                past.clear()
                continue
            past.append((u, image - u))
            # Repeats of the oldest fill the table, so that its shape is compiled once.
            u = extrapolate(*map(np.array, zip(*[past[0]] * (self.memory + 1 - len(past)), *past)))


def _restarted(method: Method, problem: Problem, run: Run) -> tuple[Array, Map]:
    """The map from the hard variables of a start to those of the method's first step."""
    form, z = problem.form, run.initial()

    def advance(q: Array) -> tuple[Array, Step]:
        z[form.hard] = np.clip(q, form.lower[form.hard], form.upper[form.hard])
        if not np.isfinite(form.linearise(z).value).all():
            raise Stop("F is not finite at the iterate", Status.DIVERGED)
        step = next(method.steps(problem, replace(run, start=Point(z.copy()))))
        assert isinstance(step, Step)
        return step.z[form.hard], step

    return z[form.hard], advance

"""`auto`."""

from collections.abc import Iterator
from dataclasses import dataclass

from .._driver import Method, Run, Step
from .._forms.problem import Problem
from .interior_point import InteriorPoint


@dataclass(frozen=True)
class Auto(Method):
    """Chooses a method by the problem's structure."""

    name = "auto"

    def steps(self, problem: Problem, run: Run) -> Iterator[Step]:
        run.ran.append(InteriorPoint.name)
        yield from InteriorPoint().steps(problem, run)

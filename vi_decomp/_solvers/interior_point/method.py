"""`interior-point`."""

from collections.abc import Iterator
from dataclasses import dataclass

from ..._base.arrays import check_count
from ..._driver import Method, Run, Step
from ..._forms.problem import Problem
from .part import Part
from .path import Watch, follow_path


@dataclass(frozen=True)
class InteriorPoint(Method):
    """Sparse primal-dual interior point on the asymmetric KKT system.

    Newton steps on F(z) + A'y = w, A z + s = b with each slack times its multiplier equal to μ, as μ falls
    to 0. It converges for monotone F, and degeneracy does not slow it. The predictor and corrector are
    Mehrotra's (1992); `correctors` is the most of Gondzio's (1996) centring corrections in one step.
    """

    name = "interior-point"
    correctors: int = 2

    def __post_init__(self) -> None:
        check_count(self.correctors, "correctors", 0)

    def steps(self, problem: Problem, run: Run) -> Iterator[Step]:
        part = Part(problem.form, run.start)
        evidence = part.size_up()
        part.place(evidence)
        for count, info in enumerate(follow_path(part, evidence, Watch(), self.correctors)):
            # Without rows, or late in a run, rounding the iterate may give a solution whatever μ is.
            is_early = count < 30 and problem.form.rows.count > 0 and part.mu > 10 * run.tol
            yield Step(part.z, part.y, info, is_early=True) if is_early else Step(*part.point(), info)

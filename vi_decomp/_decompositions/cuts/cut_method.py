"""The options and the loop that the cut methods share."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Protocol

from ..._base.arrays import check_choice
from ..._driver import Method, Run, Step
from ..._driver.method import safeguard
from ..._forms.block import BlockVI
from ..base import Decomposition
from ..blocks.bounds import GROWTH, AddedBounds, check_growing
from ..blocks.inner_solver import Subsolver
from ..blocks.summary import BlockSummary, Linking, first_radius


class Coordinator(Protocol):
    """One run of a cut method."""

    def step(self) -> Step: ...

    def check_progress(self) -> None:
        """End the run after a step that the certificate has refused, if no further round can help."""


@dataclass(frozen=True)
class CutMethod(Decomposition):
    """Variables that have no bound are given `radius`, which is multiplied by `radius_growth` when it binds.

    With `pivots`, a problem with cuts on which the default solver fails is finished by pivoting.
    """

    _: KW_ONLY
    radius: float | None = safeguard(None, textbook=None)
    radius_growth: float = safeguard(GROWTH, textbook=1.0)
    pivots: bool = safeguard(True, textbook=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_growing(self.radius, self.radius_growth, "radius")
        check_choice(self.pivots, "pivots", (True, False))

    def steps(self, problem: BlockVI, run: Run) -> Iterator[Step]:
        coordinator = run.keep(self._coordinator(problem, run))
        if run.resumed is not None:
            coordinator.check_progress()
        while True:
            yield coordinator.step()
            coordinator.check_progress()

    def _coordinator(self, problem: BlockVI, run: Run) -> Coordinator:
        raise NotImplementedError

    def _added_bounds(self, problem: BlockVI, summaries: Sequence[BlockSummary]) -> AddedBounds:
        estimate = first_radius(Linking.of(problem), (summary.quantity for summary in summaries))
        return AddedBounds(self.radius, estimate, self.radius_growth)

    def _subsolver(self, solver: Method | str | None, run: Run, for_master: bool = False) -> Subsolver:
        subsolver = Subsolver.of(solver, run, for_master)
        return subsolver if self.pivots else subsolver._replace(is_named=True)

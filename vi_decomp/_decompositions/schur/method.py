"""`schur`."""

from collections.abc import Iterator
from dataclasses import dataclass

from ..._base.errors import ModelError
from ..._driver import Run
from ..._driver.step import HeldStep, Step
from ..._forms.block import BlockVI
from ..._forms.ledger import Origin
from ..._forms.market import MREEM
from ..._forms.problem import Problem
from ..._solvers.interior_point.method import PathMethod
from ..._solvers.interior_point.path import follow_path
from ..._solvers.interior_point.restarts import Restarts
from ..base import Decomposition
from .coordinator import Coordinator
from .site import site_point


@dataclass(frozen=True)
class Schur(PathMethod, Decomposition):
    """The interior point run by blocks: about as few rounds as the whole solve has steps.

    Each block factorises its own Newton system K_r, and sends its link flows and their response
    L_r K_r^-1 L_r' to link prices. The coordinator solves for the price step. It converges where
    `interior-point` does. A round is one interior-point step, and takes three exchanges; a nonlinear F adds
    one. A centring correction takes two to four more, so in a small problem only a very short step gets any.
    With `presolve`, each block is presolved, and takes over the linking rows that no other block is in;
    and the coordinator holds the linking variables, in place of their copies and ties.
    `restarts` and `cautious` are those of `InteriorPoint`.
    """

    name = "schur"
    needs_whole_problem = False
    default_tol = 1e-8
    default_max_iter = 200

    def objection(self, problem: Problem) -> str | None:
        if isinstance(problem, BlockVI) and problem.joint is not None:
            return "its Newton system splits only if each block's F reads that block's variables alone"
        return super().objection(problem)

    def steps(self, problem: BlockVI, run: Run) -> Iterator[Step | HeldStep]:
        try:
            yield from self._rounds(problem, run)
        except MemoryError as error:  # the symbolic analysis finds this before the first round
            origin = problem.ledger.origin if isinstance(problem, MREEM) else Origin()
            raise ModelError(
                f"this split, with {len(problem.h):,} links, does not fit in memory: {error}. "
                f"{origin.better_split(problem)}, and 'interior-point' needs none"
            ) from error

    def _rounds(self, problem: BlockVI, run: Run) -> Iterator[Step | HeldStep]:
        saved = run.resumed
        presolve = self.presolve if saved is None else bool(saved["presolved"])
        linking = self.presolve if saved is None else bool(saved["linking"])
        restarts = Restarts(run, self.restarts, self.cautious)
        if saved is not None:
            restarts.restore(saved["watch"])
        coordinator = Coordinator(problem, run, presolve, linking)
        coordinator.place(coordinator.estimate.widened(*restarts.widening))
        if saved is not None:
            coordinator.restore(saved)
        layout = {"presolved": presolve, "linking": linking}
        state = lambda: coordinator.state() | layout | {"watch": restarts.state()}
        for info in follow_path(coordinator, coordinator.estimate, restarts, self.correctors):
            if not coordinator.is_judged and run.connect is None:
                with run._aside():  # the blocks are here, so the history can judge it when asked
                    z, y = coordinator.gather()
                yield Step(z, y, info, settled=False, state=state, is_early=True)
            else:
                yield HeldStep(
                    coordinator.certificate,
                    coordinator.beta,
                    coordinator.gather,
                    info,
                    state,
                    site_point,
                    coordinator.is_settled,
                )

"""`admm`."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..._base import arrays
from ..._base.arrays import Array, join, slices
from ..._driver import Method, Run, Step
from ..._forms.block import Block, BlockVI
from ..._forms.rows import Rows
from ..._linalg.units import largest_in_part
from ..base import Decomposition, first_beta, joint_share
from ..blocks.inner_solver import Subsolver
from ..blocks.respond import Request, respond
from ..blocks.summary import typical_sizes

_ADAPT_EVERY = 3  # rounds
_LAST_ADAPTATION = 1500  # ρ is fixed from this round on, so that the proof of convergence applies
_RHO_RANGE = 1e5  # how far ρ may move from its natural size, either way
_RHO_FACTOR = 2.0
_IMBALANCE = 5.0  # the ratio of a link's two residuals at which its ρ moves
_NEGLIGIBLE_SHARE = 0.03  # of the largest residual; the ρ of a link below this is left alone
_MOST_IDLE_ROUNDS = 1000  # the error can circle for long before it falls


@dataclass(frozen=True)
class ADMM(Decomposition):
    """The alternating direction method of multipliers, in its sharing form.

    Each block solves its VI with L_r'(β + ρ (L_r z_r - t_r)) added to F. Then β moves by ρ times each link's
    excess per block, and the targets t_r share out what is left. It converges for monotone F and any ρ > 0.
    `rho` is one number, or one for each link; by default it comes from the model's sizes. If `adaptive`,
    each link's ρ follows the balance of its primal and dual residuals, for finitely many rounds.
    """

    name = "admm"
    needs_whole_problem = False
    default_max_iter = 5000
    subsolver: Method | str = "interior-point"
    beta: Any = None
    rho: Any = None
    adaptive: bool = field(default=True, metadata={"textbook": False})

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rho is not None:
            values = arrays.vector(self.rho, "rho").tolist()
            arrays.check_number(min(values, default=1.0), "rho", 0)
            object.__setattr__(self, "rho", tuple(values) if np.ndim(self.rho) else values[0])

    def steps(self, problem: BlockVI, run: Run) -> Iterator[Step]:
        # Flows and targets list each block's own links in turn.
        link = join([block.links for block in problem.blocks], int)
        parts = slices([len(block.links) for block in problem.blocks])
        total = partial(np.bincount, link, minlength=len(problem.h))
        sharing = np.maximum(total(), 1)
        natural = _natural_rho(problem, run, link)
        state = run.keep(
            SimpleNamespace(
                beta=first_beta(self.beta, problem, run),
                rho=natural if self.rho is None else arrays.vector(self.rho, "rho", len(problem.h)),
                target=np.zeros(len(link)),
                q=np.zeros(0) if problem.joint is None else run.initial()[~problem.is_easy],
                round=0,
            )
        )
        stalls = run.stall_detector(_MOST_IDLE_ROUNDS)
        while True:
            beta, rho, target = state.beta, state.rho, state.target
            request = partial(Request, Subsolver.of(self.subsolver, run))
            requests = {
                r: (
                    request(
                        beta[link[own]], rho[link[own]], target[own], joint=joint_share(problem, r, state.q)
                    ),
                )
                for r, own in enumerate(parts)
            }
            replies = list(run.exchange.ask(respond, requests).values())
            z = join([reply.z for reply in replies])
            flows = join([reply.flows for reply in replies])

            state.beta = beta + rho * (total(flows) - problem.h) / sharing
            state.beta = np.where(problem.equal, state.beta, np.maximum(state.beta, 0.0))
            primal = (state.beta - beta) / rho
            state.target = flows - primal[link]
            state.round += 1
            if self.adaptive and state.round % _ADAPT_EVERY == 0 and state.round < _LAST_ADAPTATION:
                moved = np.sqrt(total((state.target - target) ** 2) / sharing)
                state.rho = _balanced(rho, natural, np.abs(primal), moved)
                if changed := int(np.count_nonzero(state.rho != rho)):
                    run.note(rho_changed=changed)
            if problem.joint is not None:
                state.q = z[~problem.is_easy]
            yield Step(z, join([*(reply.y for reply in replies), state.beta]))
            stalls.check_value(run.error)


def _natural_rho(problem: BlockVI, run: Run, link: Array) -> Array:
    """A typical price over a typical quantity, in each link's own units."""
    quantities, prices, norms = zip(*run.exchange.ask(describe_sizes).values())
    coefficient = largest_in_part(join(norms), link, len(problem.h))
    return (max(prices) or 1.0) / (max(quantities) or 1.0) / coefficient**2


def _balanced(rho: Array, natural: Array, primal: Array, moved: Array) -> Array:
    """Raise ρ where a link's flows stay apart, and lower it where they agree and drift together."""
    residual = np.maximum(primal, moved * rho / natural)
    matters = residual > _NEGLIGIBLE_SHARE * residual.max(initial=0.0)
    rho = np.where(matters & (primal > _IMBALANCE * moved), rho * _RHO_FACTOR, rho)
    rho = np.where(matters & (moved > _IMBALANCE * primal), rho / _RHO_FACTOR, rho)
    return np.clip(rho, natural / _RHO_RANGE, natural * _RHO_RANGE)


def describe_sizes(block: Block, cache: dict[str, Any]) -> tuple[float, float, Array]:
    return *typical_sizes(block.form), Rows(block.own_L, np.zeros(len(block.links)), np.zeros(0)).norms

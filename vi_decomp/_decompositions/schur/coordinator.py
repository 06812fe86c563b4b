"""The coordinator of `schur`, which shows the step logic one iterate, made of the sites' and the links'."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._base.arrays import Array, join
from ..._base.compiled import indices
from ..._certificate.certificate import Certificate
from ..._certificate.shares import LinkTotals, least_pair_size
from ..._driver import Run
from ..._forms.block import BlockVI
from ..._forms.problem import Point
from ..._linalg.entries import Entries
from ..._solvers.interior_point.endgame import Endgame, may_end
from ..._solvers.interior_point.iterate import CentringTarget, MaxStep, Progress
from ..._solvers.interior_point.passes import CORRECT, PREDICT
from ..._solvers.interior_point.sizes import SizeEstimate
from .links import LinkIterate
from .sharing import Sharing
from .site import Response, Solved, call, site_point

_MOST_REFINEMENTS = 4
_HARMLESS_EXCESS = 1e-11  # relative, and far below any tolerance
_MOST_ALWAYS_JUDGED = 10_000  # variables. A certificate costs about as much as a round
_LONG_ENOUGH = 0.1  # a centring correction costs two to four exchanges, and a new round three
_HEAVY = 30_000  # variables, from which a round's work counts for more than its exchanges
_NOT_MEASURED = Certificate(np.nan, np.nan, np.nan, np.nan)


class Coordinator:
    """Of a block it reads only the size and which links it is in, so the blocks may be anywhere."""

    is_constrained = True

    def __init__(self, problem: BlockVI, run: Run, presolve: bool, has_linking: bool) -> None:
        self._problem = problem
        self._exchange = run.exchange
        self._totals = LinkTotals(problem, run.exchange.groups)
        self._sharing = sharing = Sharing(problem, run.exchange, self._totals.index, presolve, has_linking)
        self._borders = sharing.borders
        self._all_borders = join(self._borders, int)
        self._unknowns = self._borders  # in the coordinator's system: each site's border, and its separators
        self._all_unknowns = self._all_borders

        start = None if run.start is None else run.start.z
        openings = [
            ("introduce", None if start is None else start[variables], *sharing.taken_from(s))
            for s, variables in enumerate(sharing.variables)
        ]
        are_affine, costs, scales = zip(*self._exchange.ask_sites(call, openings))
        self._is_affine = all(are_affine)
        self.has_slopes = any(block.hard for block in problem.blocks)
        counts = self._sum([own > 0 for own in scales])
        mean_scales = np.where(counts > 0, self._sum(scales) / np.maximum(counts, 1), 1.0)
        own_start = None if start is None else Point(start[sharing.first_copies])
        self._links = LinkIterate(sharing.form, own_start, mean_scales)
        price = SizeEstimate.joint([*costs, self._links.equilibration.costs()]).price
        self.estimate = SizeEstimate.joint(
            [*self._ask("estimate", price), self._links.equilibration.estimate(price)]
        )

        self.certificate = _NOT_MEASURED
        self.is_settled = False  # μ is small enough for the run to end
        self.is_judged = False
        self._is_large = problem.variable_slices[-1].stop > _MOST_ALWAYS_JUDGED
        self._is_heavy = problem.variable_slices[-1].stop > _HEAVY
        self.long_enough = LinkIterate.long_enough if self._is_heavy else _LONG_ENOUGH
        self.effort = 1 + self._is_heavy
        self.cost = self.gap = np.nan
        self._tol = run.tol
        self._endgame = Endgame(run)
        self._target = 0.0  # of the last direction, for the products s w
        self.beta = np.zeros(len(problem.h))
        self._pair_size = 0.0
        self._responses: Sequence[Any] = ()  # to the present iterate, if the sites have given them
        self._patterns: list[Any] = [None] * len(self._borders)  # in each site's own numbers
        self._pattern = np.zeros(0, int), np.zeros(0, int)
        self._drifts = [np.zeros(0)] * 3  # of the predictor, and of correctors with targets of 0 and μ
        # A'y on the copies of linking variables, and its change along the last two directions. They give the
        # ties' prices at the next point, before the sites have gone there.
        self._slopes = np.zeros(0)
        self._slope_steps = [np.zeros(0)] * 2

    def _ask(self, name: str, *arguments: Any, remember: bool = True) -> list[Any]:
        """Call a method of every site's iterate. Of a vector of unknowns, a site gets its own entries."""

        def own(part: Any, s: int) -> Any:
            if not isinstance(part, np.ndarray):
                return part
            return part[(self._borders if len(part) == self._sharing.size else self._unknowns)[s]]

        calls = [(name, *(own(part, s) for part in arguments)) for s in range(len(self._borders))]
        return self._exchange.ask_sites(call, calls, remember)

    def _sum(self, vectors: Sequence[Array]) -> Array:
        values = join(vectors)
        places = self._all_borders if len(values) == len(self._all_borders) else self._all_unknowns
        return np.bincount(places, values, self._sharing.size).astype(float, copy=False)

    @property
    def value(self) -> float:
        return self._links.value

    def place(self, estimate: SizeEstimate) -> None:
        self._links.place(estimate)  # for the linking variables' levels, which do not depend on the loads
        self._links.carry(self._sum(self._ask("place", estimate, self._links.values)))
        self._links.place(estimate)
        self._responses = ()

    def factor(self) -> Progress:
        if not self._responses:
            self._take(self._ask("respond", self._links.values))
        for response in self._responses:
            if isinstance(response, str):
                raise ArithmeticError(response)
        progress, loads, drifts, values, _, units = zip(*self._responses)
        self._links.carry(self._sum(loads))
        self._slopes = self._sharing.on_copies(loads)
        self._drifts[0] = self._sum(drifts)
        own = self._links.factor_with(Entries(*self._pattern, join(values)), join(units))
        return Progress.joint([*progress, own])

    def _take(self, responses: Sequence[Response | str]) -> None:
        self._responses = responses
        answers = [response for response in responses if not isinstance(response, str)]
        if len(answers) < len(responses) or all(answer.pattern is None for answer in answers):
            return
        self._patterns = [answer.pattern or known for answer, known in zip(answers, self._patterns)]
        ends = np.cumsum([self._sharing.size, *(len(answer.separator_units) for answer in answers)])
        self._unknowns = [
            join([border, np.arange(*ends[s : s + 2])], int) for s, border in enumerate(self._borders)
        ]
        self._all_unknowns = join(self._unknowns, int)
        rows, columns = zip(
            *((own[rows], own[columns]) for own, (rows, columns) in zip(self._unknowns, self._patterns))
        )
        self._pattern = indices(join(rows, int)), indices(join(columns, int))

    def predict(self, mu: float) -> MaxStep:
        links = self._links
        links.joint_mu = mu
        own = links.answer(CentringTarget(), self._drifts[0], np.inf)
        # The corrector's drift is affine in its target, so two samples save an exchange, for two half solves.
        targets = () if self._is_heavy else (0.0, mu * self.value)
        reaches, samples = zip(*self._ask("predict", links.step, mu, targets))
        self._drifts[1:] = map(self._sum, zip(*samples))
        return MaxStep.joint([*reaches, own])

    def direction(self, centring: CentringTarget, accuracy: float) -> MaxStep:
        links = self._links
        self._target = centring.target
        if centring.stage == CORRECT and not self._is_heavy:
            at_zero, at_mu = self._drifts[1:]
            drift = at_zero + centring.target / (links.joint_mu * self.value) * (at_mu - at_zero)
            own = links.answer(centring, drift, accuracy)
            reaches, solves = zip(*self._ask("correct", centring, links.step, accuracy))
        else:
            drift = self._drifts[0] if centring.stage == PREDICT else self._sum(self._ask("drift", centring))
            own = links.answer(centring, drift, accuracy)
            reaches, solves = zip(*self._ask("steer", links.step, accuracy))
        self._slope_steps = [self._slope_steps[1], np.zeros(len(self._slopes))]
        return self._refined(MaxStep.joint([*reaches, own]), solves, accuracy)

    def _refined(self, reach: MaxStep, solves: Sequence[Solved], accuracy: float) -> MaxStep:
        """Iterative refinement. Where trade can circle at no cost, rounding leaves the loads off."""
        links = self._links
        before = np.inf
        for count in range(_MOST_REFINEMENTS + 1):
            load_steps, errors = zip(*solves)
            self._slope_steps[1] += self._sharing.on_copies(load_steps)
            excess, size = links.excess(self._sum(load_steps))
            size = max(size, *errors)
            if count == _MOST_REFINEMENTS or not max(accuracy, _HARMLESS_EXCESS) < size < before / 2:
                break
            before = size
            drift = self._sum(self._ask("drift_of_residual")) if any(errors) else np.zeros(len(excess))
            own = links.mend(drift, excess)
            reaches, solves = zip(*self._ask("mend", links.step, accuracy))
            reach = MaxStep.joint([*reaches, own])
        return reach

    def retract(self) -> None:
        self._links.retract()
        self._ask("retract")
        self._slope_steps.reverse()

    def blended_steps(self) -> Array:
        return np.min([*self._ask("blended_steps", remember=False), self._links.blended_steps()], axis=0)

    def blend(self, weight: float) -> MaxStep:
        last, new = self._slope_steps
        self._slope_steps = [last, last + weight * (new - last)]
        return MaxStep.joint([*self._ask("blend", weight), self._links.blend(weight)])

    def trusted(self, length: float) -> float:
        return length if self._is_affine else min(self._ask("trusted", length, remember=False))

    def advance(self, primal: float, dual: float) -> None:
        self._links.advance(primal, dual)
        sharing = self._sharing
        levels, prices = self._links.point()
        beta = np.empty(len(self._problem.h))
        beta[sharing.links] = prices
        beta[sharing.linking.ties] = sharing.linking.tie_prices([self._slopes + dual * self._slope_steps[1]])
        length = min(primal, dual)
        mu = (1 - length) * self._links.joint_mu + length * self._target / self.value
        self.is_settled = may_end(mu, self._tol)
        self.is_judged = not self._is_large or self._endgame.is_worth_judging(mu, self._is_heavy)
        # The floors are last round's, which saves an exchange; the driver certifies the final point afresh.
        pair_size = self._pair_size if self.is_judged else None
        calls = [
            ("advance", primal, dual, beta[links], levels[numbers], pair_size)
            for links, numbers in zip(sharing.shared, sharing.numbers)
        ]
        settlements, responses = zip(*self._exchange.ask_sites(call, calls))
        self._take(responses)
        private_prices, shares, costs, gaps = zip(*settlements)
        self.cost = sum(costs) + self._links.cost
        self.gap = sum(gaps) + self._links.gap
        beta[join(sharing.private, int)] = join(private_prices)
        self.beta = beta
        if not self.is_judged:
            self.certificate = _NOT_MEASURED
        else:
            self.certificate = self._totals.certificate(shares, self.beta)
            self._pair_size = least_pair_size(shares)

    def gather(self) -> Point:
        problem = self._problem
        z = np.zeros(problem.variable_slices[-1].stop)
        y = np.zeros(problem.link_slice.stop)
        points = self._exchange.ask_sites(site_point, [()] * len(self._borders), remember=False)
        for point, variables, rows in zip(points, self._sharing.variables, self._sharing.rows):
            z[variables] = point.z
            y[rows] = point.y
        y[problem.link_slice] = self.beta
        return Point(z, y)

    def state(self) -> dict[str, Any]:
        """The iterate in the whole problem's order, so that other sites can take it up."""
        sharing = self._sharing
        pieces = self._ask("state", remember=False)
        own = self._links.state()
        state: dict[str, Any] = {"pair_size": self._pair_size, "mu": self._links.joint_mu}
        for name, places in ("variables", sharing.variables), ("rows", sharing.rows):
            state[name] = np.concatenate([piece[name] for piece in pieces])[np.argsort(join(places, int))]
        links = np.zeros((len(self.beta), own["rows"].shape[1]))  # a tie has no line of its own
        links[sharing.links] = own["rows"]
        links[join(sharing.private, int)] = np.concatenate([piece["links"] for piece in pieces])
        return state | {"links": own | {"rows": links}}

    def restore(self, state: Mapping[str, Any]) -> None:
        sharing = self._sharing
        mu = state["mu"]
        links = state["links"]["rows"]
        self._links.restore(state["links"] | {"rows": links[sharing.links]}, mu)
        self._pair_size = state["pair_size"]
        pieces = [
            {"variables": state["variables"][variables], "rows": state["rows"][rows], "links": links[private]}
            for variables, rows, private in zip(sharing.variables, sharing.rows, sharing.private)
        ]
        self._exchange.ask_sites(call, [("restore", piece, mu) for piece in pieces])

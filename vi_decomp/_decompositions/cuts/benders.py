"""`benders`."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Array, check_number, join
from ..._driver import Method, Run, Status, Step, Stop
from ..._driver.method import safeguard
from ..._driver.state import Stateful
from ..._forms.block import BlockVI
from ..blocks.bounds import GROWTH, MOST_GROWTH, near_added
from ..blocks.inner_solver import Subsolver, WarmStart
from ..blocks.interior import BROKEN
from ..blocks.respond import Request
from ..blocks.summary import typical_quantity
from .benders_block import meet_quotas
from .benders_master import Master
from .cut_method import CutMethod
from .cut_solver import solve_with_cuts
from .cuts import CutPool, read_weights, with_cuts
from .level_set import level_point

_MOST_IDLE_ROUNDS = 400  # without a fall in the error; new cuts can come for long before it shows them
_MOST_STUCK_ROUNDS = 3  # that bring neither a cut nor wider bounds
_MOST_FURTHER_ROUNDS = 5
_PENALTY_MARGIN = 10.0  # the first penalty, over a variable's cost or a typical price
_LEAST_RISE = 0.01  # of the gap. If the master's value rises by less, the cuts are missing its solution
_INEXACT = 1e-3  # of the gap: how far from its best a large block's answer may be
_ENDGAME = 1e-5  # a relative gap from which answers are exact
_BINDING = 2.0  # a penalty or an added bound is too small if it is worth so many times the gap
_NEGLIGIBLE = 1e-8  # of the master's value: what inexact cuts owe to added bounds that do not bind
_MET = 1e-6  # of a typical quantity: what an inexact answer leaves of a miss that should be 0
_AT_SOLUTION, _AT_LEVEL = range(2)


@dataclass(frozen=True)
class Benders(CutMethod):
    """Benders decomposition, the general form of the transfer scheme (thesis §2.5.2).

    The master is a VI in the hard variables q, the linking variables, each block's quotas of the links, and
    estimates θ of the blocks' costs. A block answers the master's values with a cut on its θ. The blocks have
    finitely many bases, so the method ends.

    With a `level` in (0, 1), they answer a central point of those that the cuts put within that share of the
    gap from the master's value (Pecci and Jenkins, 2024), and the master's solution only if they must. A
    block may miss what it is given at a `penalty` for each unit, which grows while it is paid, and by default
    comes from the model's prices. With an infinite one, it sends feasibility cuts. The other safeguards are
    those of `CutMethod`.
    """

    name = "benders"
    default_max_iter = 2000
    master_solver: Method | str | None = None
    level: float | None = safeguard(0.5, textbook=None)
    penalty: float | None = safeguard(None, textbook=np.inf)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.level is not None:
            check_number(self.level, "level", 0, 1)
        if self.penalty not in (None, np.inf):
            check_number(self.penalty, "penalty", 0)

    def _coordinator(self, problem: BlockVI, run: Run) -> "_Coordinator":
        return _Coordinator(self, problem, run)


class Trial(NamedTuple):
    """The blocks' plans z for the master's variables v, in which q is what the plans have."""

    v: Array
    z: Array
    cost: float  # of the easy variables; infinite if a block has no plan
    excess: Array  # by how much the plans miss v
    is_feasible: bool  # whether that is next to nothing
    infeasible_blocks: int


class _Estimate(NamedTuple):
    """The master with its cuts, and its solution."""

    form: Any
    v: Array
    y: Array  # of the whole model
    cost: float  # of the easy variables; -inf until every block has a cut on its own
    from_bounds: float  # what added bounds contribute to it

    def is_near(self, gap: float) -> bool:
        return gap < _ENDGAME * abs(self.cost) < np.inf


class _Coordinator(Stateful):
    """The master, with each block's cuts and the best trials so far."""

    def __init__(self, method: Benders, problem: BlockVI, run: Run) -> None:
        self._problem = problem
        self._run = run
        self._method = method
        self.ties = problem.ties if run.resumed is None else run.resumed["ties"]
        self.level = method.level
        self._master = master = Master(problem, run.exchange, self.ties)
        self._quantity = typical_quantity(master.summaries)
        self.bounds = method._added_bounds(problem, master.summaries)
        self._is_elastic = method.penalty != np.inf
        self.penalty = _PENALTY_MARGIN * master.prices()
        if method.penalty is not None:
            self.penalty[:] = method.penalty if self._is_elastic else 0.0
        self._highest_penalty = MOST_GROWTH * self.penalty
        self.pools = [CutPool() for _ in problem.blocks]
        self.warm_starts = [[WarmStart() for _ in problem.blocks] for _ in (_AT_SOLUTION, _AT_LEVEL)]
        self.q: Array | None = None
        self.last_cost = -np.inf  # in the last round's master
        self.least_cost = -np.inf  # that is proven
        self.best: Trial | None = None  # with its penalties
        self.best_feasible: Trial | None = None
        self.stalls = run.stall_detector(_MOST_IDLE_ROUNDS)
        self.repeats = run.stall_detector(_MOST_STUCK_ROUNDS)
        self.is_stuck = False
        self.passes = 0  # rounds in a row whose certificate was within the tolerance

    def step(self) -> Step:
        estimate = self._solve_master()
        cuts_before = self._cut_count()
        gap = self._gap(estimate, self.best)
        trials = [self._try(v, kind, estimate, gap) for kind, v in self._points(estimate, gap).items()]
        self.last_cost = estimate.cost
        has_new_cuts = self._cut_count() > cuts_before
        if len(estimate.form.hard) and not has_new_cuts:  # the gap can mislead, if G is not monotone
            self.best = self.best_feasible = None
        self._keep_best(estimate, trials)
        self.is_stuck = not (self._relax_safeguards(estimate, trials[0], has_new_cuts) or has_new_cuts)
        shown = trials[0] if self.level is None else self.best_feasible or self.best or trials[0]
        info = {
            "cuts": self._cut_count(),
            "infeasible_blocks": max(trial.infeasible_blocks for trial in trials),
            "gap": self._gap(estimate, shown),
        }
        return Step(shown.z, estimate.y, info | self._cost_bounds(estimate), self._is_settled(estimate))

    def _is_settled(self, estimate: _Estimate) -> bool:
        """A level point's prices can be off by the root of its gap, so a run goes on after it passes."""
        self.passes = self.passes + 1 if self._run.error <= self._run.tol else 0
        if self.level is None or not len(estimate.form.hard) or self.passes >= _MOST_FURTHER_ROUNDS:
            return True
        return self._gap(estimate, self.best) <= self._run.tol**2 * abs(estimate.cost)

    def _cut_count(self) -> int:
        return sum(len(pool.cuts) for pool in self.pools)

    def _solve_master(self) -> _Estimate:
        master = self._master
        base = master.form
        bounds = self.bounds
        given = master.given
        while True:
            form = with_cuts(master.within(bounds.radius), list(zip(given, self.pools)), bounds.radius)
            subsolver = self._method._subsolver(self._method.master_solver, self._run, for_master=True)
            with self._run.timing_solver():
                result = solve_with_cuts(form, subsolver, self.q, bounds.radius, "the master")
            if result.handed_to:
                self._run.hand_over(*result.handed_to)
            if result.status is not Status.INFEASIBLE:
                break
            bounds.grow("no quotas satisfy the feasibility cuts")
        v = result.z
        self.q = v[base.hard]
        read_weights(self.pools, result.y)
        mixes = [pool.mix() if pool.cuts else None for pool in self.pools]
        y = master.multipliers(result.y, mixes)
        if not all(pool.bounds_cost for pool in self.pools):
            return _Estimate(form, v, y, -np.inf, np.inf)
        from_blocks = bounds.radius * sum(mix.reach for mix in mixes if mix)
        costs = sum(mix.gradient @ v[own] + mix.constant for mix, own in zip(mixes, given) if mix)
        reduced = (form.F(v) + form.rows.transposed @ result.y)[: base.size]
        is_held = near_added(base.lower, base.upper, v[: base.size], bounds.radius) & master.needs_bounds
        from_bounds = from_blocks + bounds.radius * np.abs(reduced) @ is_held
        return _Estimate(form, v, y, base.c @ v[: base.size] + costs - from_blocks, from_bounds)

    def _slopes(self, estimate: _Estimate, trial: Trial) -> Array:
        """G's mean between the master's solution and the trial, by the trapezoid rule, and 0 elsewhere."""
        form = estimate.form
        slopes = np.zeros(form.size)
        if len(form.hard):
            slopes[form.hard] = (form.G.value(estimate.v[form.hard]) + form.G.value(trial.v[form.hard])) / 2
        return slopes

    def _way(self, estimate: _Estimate, trial: Trial) -> Array:
        return np.append(trial.v - estimate.v[: len(trial.v)], np.zeros(len(self.pools)))

    def _gap(self, estimate: _Estimate, trial: Trial | None) -> float:
        """By how much a trial is worse than the master's solution. For a monotone G it is at least 0."""
        if trial is None or trial.cost == np.inf:
            return np.inf
        of_hard = self._slopes(estimate, trial) @ self._way(estimate, trial)
        return float(self._with_penalties(trial) + of_hard - estimate.cost)

    def _with_penalties(self, trial: Trial) -> float:
        return trial.cost + float(self.penalty @ trial.excess)

    def _points(self, estimate: _Estimate, gap: float) -> dict[int, Array]:
        """Where the blocks are asked."""
        at_solution = {_AT_SOLUTION: estimate.v}
        if self.level is None or self.best is None or not 0 < gap < np.inf:
            return at_solution
        lines = self._slopes(estimate, self.best), self._way(estimate, self.best), self._master.groups
        with self._run.timing_solver():
            v = level_point(estimate.form, estimate.v, *lines, self.level * gap, self._quantity)
        if v is None:
            return at_solution
        has_risen = abs(estimate.cost - self.last_cost) > _LEAST_RISE * gap
        return {_AT_LEVEL: v} if has_risen and not estimate.is_near(gap) else at_solution | {_AT_LEVEL: v}

    def _try(self, v: Array, kind: int, estimate: _Estimate, gap: float) -> Trial:
        master = self._master
        v = v[: master.form.size].copy()
        solver = Subsolver.of(None, self._run)
        if self.level is not None and not estimate.is_near(gap):
            stake = self._quantity * self.penalty.max(initial=0.0)
            solver = solver._replace(
                accuracy=(_INEXACT * min(gap, _INEXACT * stake or np.inf), self._quantity)
            )
        # A block that chooses its own demand gives a far better cut than one that must meet a guess.
        is_held = kind == _AT_SOLUTION or self._problem.joint is not None
        requests = {}
        for r, (q, w) in enumerate(zip(master.q, master.w)):
            request = Request(
                solver,
                np.zeros(len(w)),
                target=v[w],
                equal=master.equal[r],
                approximation="held" if is_held else "exact",
                at=v[q],
                radius=self.bounds.radius,
                warm_start=self.warm_starts[kind][r],
                may_be_infeasible=True,
                penalty=self.penalty[w] if self._is_elastic else None,
            )
            requests[r] = (request,)
        replies = list(self._run.exchange.ask(meet_quotas, requests).values())
        self.warm_starts[kind] = [reply.warm_start for reply in replies]
        excess = np.zeros(len(v))
        for reply, pool, q, w in zip(replies, self.pools, master.q, master.w):
            pool.add(reply.cut)
            v[q] = reply.z[len(reply.z) - len(q) :]
            excess[w] += reply.excess
            if reply.handed_to:
                self._run.hand_over(*reply.handed_to)
        infeasible = sum(reply.cut.is_feasibility for reply in replies)
        cost = np.inf if infeasible else master.form.c @ v + sum(reply.cost for reply in replies)
        is_feasible = bool(np.all(excess <= _MET * self._quantity * master.coefficients))
        return Trial(v, join([reply.z for reply in replies]), float(cost), excess, is_feasible, infeasible)

    def _keep_best(self, estimate: _Estimate, trials: list[Trial]) -> None:
        gap = lambda trial: self._gap(estimate, trial)
        known = [one for one in (*trials, self.best, self.best_feasible) if one and one.cost < np.inf]
        self.best = min(known, key=gap, default=None)
        self.best_feasible = min((one for one in known if one.is_feasible), key=gap, default=None)

    def _relax_safeguards(self, estimate: _Estimate, last: Trial, has_new_cuts: bool) -> bool:
        """Raise the penalties and widen the bounds that hold the run back, and say if there were any.

        Early masters always sit on their bounds, so those count only once the gap is small beside them.
        """
        gap = max(self._gap(estimate, self.best), 0.0) if has_new_cuts else 0.0
        bounds = self.bounds
        radius = bounds.radius
        if not has_new_cuts or _BINDING * gap < estimate.from_bounds:
            base = self._master.form
            if not bounds.grow_if_near(base, estimate.v[: base.size]):
                bounds.grow_if_near(self._problem.form, last.z)
        if bounds.radius > radius:
            self._run.note(radius=bounds.radius)
        missed = np.zeros(len(self.penalty)) if self.best is None else self.best.excess
        is_missed = missed > BROKEN * self._quantity * self._master.coefficients
        is_low = is_missed & (self.penalty * missed > _BINDING * gap)
        if is_low.any():
            self.penalty = np.where(is_low, GROWTH, 1.0) * self.penalty
            self._run.note(penalty=self.penalty[is_low].max())
            if np.any(self.penalty > self._highest_penalty):
                raise Stop("the blocks miss their quotas at any penalty", Status.DIVERGED)
        return bounds.radius > radius or bool(is_low.any())

    def _cost_bounds(self, estimate: _Estimate) -> dict[str, float]:
        """Bounds on the result's `cost`, if the model minimises it or its opposite."""
        if len(estimate.form.hard) or self._problem.as_cost(0.0) is None:
            return {}
        if estimate.from_bounds <= _NEGLIGIBLE * abs(estimate.cost):
            self.least_cost = max(self.least_cost, estimate.cost)
        most = np.inf if self.best_feasible is None else self._with_penalties(self.best_feasible)
        ends: list[Any] = [self._problem.as_cost(value) for value in (min(self.least_cost, most), most)]
        return {"lower_bound": float(min(ends)), "upper_bound": float(max(ends))}

    def check_progress(self) -> None:
        error = self._run.error
        self.stalls.check_value(error)
        self.repeats.check(not self.is_stuck, f"the blocks have no new cut, at error {error:.1e}")

"""Master-VI: the problem restricted to mixes of the proposals so far."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._base.arrays import Array, join
from ..._base.errors import listing
from ..._driver import Method, Run, Status, Stop
from ..._driver.loop import with_proof
from ..._driver.run import usable
from ..._driver.state import restored, saved
from ..._forms.block import BlockVI
from ..._forms.problem import Point, StandardVI
from ..._forms.rows import Rows
from ..._linalg.basis import AT_LOWER, BASIC, STATUS
from ..blocks.bounds import GROWTH, MOST_GROWTH, first_value
from ..blocks.inner_solver import InnerSolution, Subsolver, WarmStart, from_result, solve_warm
from ..blocks.respond import proximal_term
from ..blocks.summary import BlockSummary, Layout, Linking, Proposal, describe
from .artificials import Artificials, PriceRule
from .frame import Elastic, Frame
from .moves import Move
from .pool import Columns

_MARKUP = 10.0  # the first penalty, over a large but ordinary price
_ROUNDING = 1e-14  # of a column's entry, in its difference from the last mix
_LEAST_WEIGHT = 1e-7  # below which a column is idle
_MOST_GROWTH_FOR_RAYS = 1e6  # of the artificial costs, in a master that stays unbounded
_NO_RULE = PriceRule()
_STATE = ("columns", "is_merged", "penalty_factor", "kept_values", "prices", "q", "basis")


class MasterSolution(NamedTuple):
    """A master's solution, in the terms of the whole problem."""

    z: Array
    prices: Array  # of the master's rows, without the convexity rows
    beta: Array  # those of the linking rows
    convexity: Array  # the multiplier of each family's convexity row
    weights: list[Array]  # of each family's columns, in the order in which they came
    cost: float  # of the easy variables, artificials included
    artificial_cost: float
    value: float  # the sum of |F_i z_i| over the master's variables, against which gaps are measured
    excess: Array  # of each elastic row over its limit
    solver: str = ""


class Master(Frame):
    """The VI over mixes of proposals. `Master.of(problem, run)` makes Dantzig-Wolfe's.

    Its variables are those that it keeps of the blocks, a weight λ for each of its `columns`, and artificials
    on the `elastic` rows. Its rows are those that it keeps of the blocks, the links, and a convexity row
    Σ λ = 1 for each family of columns. A unit of an artificial costs `penalty`, by default ten times a high
    price of the model, and `raise_penalty` multiplies that by `penalty_growth`.
    """

    def __init__(
        self,
        linking: Linking,
        summaries: Sequence[BlockSummary],
        families: int,
        elastic: Elastic,
        penalty: float | None = None,
        penalty_growth: float = GROWTH,
    ) -> None:
        super().__init__(linking, summaries, families, elastic)
        self._penalty_growth = penalty_growth
        self._is_penalty_given = penalty is not None
        costs = np.full(len(self.elastic), penalty, dtype=float)
        if penalty is None:
            costs = first_value(None, _MARKUP * self._price, penalty_growth) / self._coefficients
        self._at_first_penalty = Artificials.at_penalty(self.elastic, self._equal, costs)
        self._artificials = self._at_first_penalty  # in the last `problem()`
        self._mixes: Columns | None = None  # what the last `problem()` took off the columns
        self._broken_rows = np.zeros(0, dtype=int)

        self.columns = Columns.none(self._places[-1].stop, self.height)
        self.is_merged = False  # whether the first column of each family is its mix
        self.penalty_factor = 1.0
        self.kept_values: Array | None = None  # at the last solution
        self.prices: Array | None = None
        self.q: Array | None = None  # the last solution's hard variables
        self.basis: Array | None = None  # of all but the columns, which carry their own

    @staticmethod
    def of(
        problem: BlockVI,
        run: Run,
        penalty: float | None = None,
        penalty_growth: float = GROWTH,
        layout: Layout | None = None,
    ) -> "Master":
        """Dantzig-Wolfe's master, with no proposals yet. Each block, or each of its parts, is a family."""
        summaries = list(
            run.exchange.ask(describe, dict.fromkeys(range(len(problem.blocks)), (layout,))).values()
        )
        families = sum(summary.families for summary in summaries)
        return Master(Linking.of(problem), summaries, families, "links", penalty, penalty_growth)

    @property
    def penalty(self) -> float:
        """The highest cost of a unit of an artificial, at present."""
        return self.penalty_factor * float(self._at_first_penalty.costs.max(initial=0.0))

    @property
    def _weight_places(self) -> slice:
        return slice(self._width, self._width + len(self.columns))

    @property
    def artificial_places(self) -> slice:
        """Where the artificials are among the variables of the last `problem()`."""
        return slice(self._weight_places.stop, self._weight_places.stop + len(self._artificials.rows))

    def add(self, family: int, proposals: Proposal | Mapping[int, Proposal]) -> tuple[Columns, bool]:
        """Add a block's proposal, or those of several blocks as one. Returns the column, and if it is new."""
        columns = self.columns_of([(family, proposals)])
        return columns, self.extend(columns) > 0

    def extend(self, columns: Columns) -> int:
        """Add those of the columns that are not there already, and count them."""
        everything = Columns.joined([self.columns, columns])
        is_new = ~everything.is_repeat()
        is_new[: len(self.columns)] = True
        count = int(is_new.sum()) - len(self.columns)
        self.columns = everything if is_new.all() else everything[is_new]
        return count

    def drop(self, which: Array) -> None:
        """Drop the columns that `which` marks. Those in the last solution stay, to keep it feasible."""
        columns = self.columns
        is_dropped = np.asarray(which, dtype=bool) & (columns.weights <= _LEAST_WEIGHT) & ~columns.is_basic
        if is_dropped.any():
            self.columns = columns[~is_dropped]

    def problem(
        self, centred: bool = True, rule: PriceRule = _NO_RULE, as_market: bool = False
    ) -> StandardVI:
        """Master-VI. If `centred`, each proposal is written as its difference from the last mix.

        Late proposals are near duplicates, and only so can a solver tell them apart in floating point. The
        last mix is the column of a final variable, fixed at 1. Before it comes the slack of each elastic row,
        which is 0 unless the rule has a weight.
        """
        height = len(self._b)
        weights, costs, mixed = self._weight_columns(centred)
        self._artificials = artificials = self._artificials_under(rule)
        limits = Artificials.at_limits(self.elastic, self._equal, rule)
        count = len(self.elastic)
        slacks = Artificials(self.elastic, np.ones(count), np.zeros(count))
        parts = [
            self._kept_part,
            weights,
            *(one.matrix(height) for one in (artificials, limits, slacks)),
            mixed,
        ]
        added = len(costs) + len(artificials.rows) + len(limits.rows)
        reach = np.full(count, 0.0 if rule.weight is None else np.inf)
        mix_cost = 0.0 if self._mixes is None else self._mixes.costs.sum()
        form = self._kept.replace(
            c=join([self._kept.c, costs, artificials.costs, limits.costs, slacks.costs, [mix_cost]]),
            lower=join([self._kept.lower, np.zeros(added), -reach, np.ones(1)]),
            upper=join([self._kept.upper, np.full(added, np.inf), reach, np.ones(1)]),
            rows=Rows(_side_by_side(parts, height), self._b, self._equal, self._row_name),
        )
        if rule.weight is None or rule.centre is None or not count:
            return form
        variables = self._width + added + np.arange(count)
        pull = proximal_term(variables, rule.weight, rule.centre / rule.weight, as_market)
        return form.replace(terms=[*form.terms, pull])

    def _weight_columns(self, centred: bool) -> tuple[sp.csc_array, Array, sp.csc_array]:
        """The weights' entries in all rows, their costs, and the entries of the last mix."""
        columns = self.columns
        shape = len(self._b), len(columns)
        effects = columns.effects
        costs = columns.costs
        points = np.flatnonzero(~columns.is_ray)
        starts = np.searchsorted(points, np.arange(len(columns) + 1))
        of_family = sp.csc_array(
            (np.ones(len(points)), columns.families[points], starts), (self._families, shape[1])
        )
        mixed = np.zeros(self.height)
        self._mixes = None
        if centred:
            self._mixes = mixes = (columns[points] if columns.is_ray.any() else columns).mixes(self._families)
            mixed = mixes.effects.sum(axis=1)
            effects = effects - mixes.effects @ of_family
            sizes = np.bincount(mixes.effects.indices, np.abs(mixes.effects.data), self.height)
            effects.data *= np.abs(effects.data) > _ROUNDING * sizes[effects.indices]
            effects.eliminate_zeros()
            differences = costs - mixes.costs @ of_family
            costs = differences * (np.abs(differences) > _ROUNDING * np.abs(costs))
        used = np.flatnonzero(mixed)
        last = sp.csc_array((mixed[used], used, [0, len(used)]), (shape[0], 1))
        return sp.vstack([effects, of_family], "csc"), costs, last

    def _artificials_under(self, rule: PriceRule) -> Artificials:
        """Under a rule with a weight every mix is feasible, so they are there only if a penalty was given."""
        rows, directions, costs = self._at_first_penalty
        if rule.weight is not None and not self._is_penalty_given:
            return Artificials(rows[:0], directions[:0], costs[:0])
        return Artificials(rows, directions, self.penalty_factor * costs)

    def solve(
        self, run: Run, solver: Method | str | None = None, precise: bool = False, rule: PriceRule = _NO_RULE
    ) -> MasterSolution:
        """Solve within the run's time: by the solver named, or else from the last basis or as a move.

        The simplex method is quicker on an LP that is not centred. It is centred all the same if `precise`.
        """
        subsolver = Subsolver.of(solver, run, for_master=True)
        as_market = subsolver.needs_market(self._kept)
        with run.timing_solver():
            if (
                rule.gain is not None
                and not subsolver.uses_start
                and (moved := self._solve_as_move(subsolver, rule))
            ):
                return moved
            is_centred = precise or subsolver.is_named or len(self._kept.hard) > 0 or rule.weight is not None
            while True:
                master = self.problem(is_centred, rule, as_market)
                found = self._solve_once(master, subsolver)
                if found.handed_to:
                    run.hand_over(*found.handed_to)
                if found.status is Status.SOLVED:
                    break
                # A ray may earn more than the artificials that it needs.
                self.penalty_factor *= self._penalty_growth
        self._keep_basis(found.warm_start.basis)
        self.is_merged = False
        return self.read(master, found.z, found.y)._replace(solver=found.solver)

    def _solve_as_move(self, subsolver: Subsolver, rule: PriceRule) -> MasterSolution | None:
        """The last mix of each family is a column, and the others are ways to leave it."""
        assert rule.gain is not None
        if self.prices is None and len(self._ties) + len(self.elastic) < self.height:
            return None  # the other rows have no prices yet to move from
        if not self.is_merged:
            self._merge_mixes()
        master = self.problem(True, rule)
        values = np.clip(0.0, master.lower, master.upper)
        values[: self._width] = self._kept_at(self.columns.weights)
        values[self._weight_places] = self.columns.weights
        y = np.zeros(len(self._b))
        y[: self.height] = 0.0 if self.prices is None else self.prices
        y[self.elastic] = 0.0 if rule.centre is None else rule.centre
        y[self._ties] = -self._kept.F(values[: self._width])[self._tied]
        move = Move(master, Point(values, y), rule.gain, self._weight_places, self.columns, self.height)
        found = move.solve(subsolver, self._ties, self._tied)
        if found is None:
            return None
        values, y, is_used, solver = found
        # The solver stops short, so what follows from the weights is worked out from them.
        self.kept_values = values[: self._width]
        values[: self._width] = self._kept_at(values[self._weight_places])
        y[self._ties] = -self._kept.F(values[: self._width])[self._tied]
        solution = self.read(master, values, y, is_used)
        self._merge_mixes()
        mixes = self.columns[: self._families]
        return solution._replace(convexity=-mixes.costs - solution.prices @ mixes.effects, solver=solver)

    def _merge_mixes(self) -> None:
        """Put each family's whole weight on one first column, in place of the last such."""
        columns = self.columns
        points = np.bincount(columns.families, ~columns.is_ray, self._families)
        is_unweighted = np.bincount(columns.families, columns.weights * ~columns.is_ray, self._families) == 0
        columns.weights += ~columns.is_ray * (is_unweighted / points)[columns.families]
        others = columns[self._families * self.is_merged :]
        others.weights[:] = 0.0
        others.is_basic[:] = False
        self.columns = Columns.joined([columns.mixes(self._families), others])
        self.is_merged = True
        self.basis = None

    def _kept_at(self, weights: Array) -> Array:
        """The kept variables as they last were, with those that are tied to the mix at these weights."""
        kept = self._kept.default_start() if self.kept_values is None else self.kept_values.copy()
        kept[self._tied] = -(self.columns.effects @ weights)[self._ties]
        return np.clip(kept, self._kept.lower, self._kept.upper)

    def _solve_once(self, master: StandardVI, subsolver: Subsolver) -> InnerSolution:
        may_grow = self._penalty_growth > 1 and self.penalty_factor < _MOST_GROWTH_FOR_RAYS
        accepted = (Status.SOLVED, Status.UNBOUNDED) if may_grow else (Status.SOLVED,)
        basis = self._whole_basis()
        found = solve_warm(master, subsolver, WarmStart(basis, self.q))
        if found is not None and found.status in accepted:
            return found
        result = subsolver.attempt(master, self.q)
        if may_grow and self.columns.is_ray.any():
            result = with_proof(result)
        if result.status not in accepted:
            usable(result, "the master")
        return from_result(result, master, subsolver, basis)

    def _whole_basis(self) -> Array | None:
        if self.basis is None:
            return None
        columns = np.where(self.columns.is_basic, BASIC, AT_LOWER)
        return join([self.basis[: self._width], columns, self.basis[self._width :]], STATUS)

    def _keep_basis(self, basis: Array | None) -> None:
        if basis is not None:
            self.columns.is_basic = basis[self._weight_places] == BASIC
            self.basis = np.delete(basis, self._weight_places)

    def read(
        self, master: StandardVI, values: Array, y: Array, is_used: Array | None = None
    ) -> MasterSolution:
        """Take a solution of the last `problem()` as the current mix, and interpret it."""
        columns = self.columns
        self.q = values[master.hard]
        self.kept_values = values[: self._width]
        self.prices = y[: self.height]
        columns.weights = values[self._weight_places].copy()
        is_used = columns.weights > _LEAST_WEIGHT if is_used is None else is_used
        columns.idle = np.where(is_used, 0, columns.idle + 1)
        self._broken_rows = np.unique(self._artificials.rows[self._artificials.in_use(y)])
        return self.interpret(master, values, y)

    def interpret(self, master: StandardVI, values: Array, y: Array) -> MasterSolution:
        """A point of the last `problem()`, as the whole problem's variables and the rows' prices."""
        columns = self.columns
        kept = values[: self._width]
        weights = values[self._weight_places]
        ends = np.cumsum(np.bincount(columns.families, minlength=self._families))
        z = columns.plans @ weights
        z[self._kept_in_z] = kept
        excess = self._kept_part @ kept + columns.effects @ weights - self._b[: self.height]

        prices = y[: self.height]
        charges = self._artificials.costs * values[self.artificial_places]
        artificial_cost = float(charges @ self._artificials.in_use(prices))
        value = artificial_cost + np.abs(self._kept.F(kept) * kept).sum() + np.abs(columns.costs) @ weights
        mixes = self._mixes
        return MasterSolution(
            z=z,
            prices=prices,
            beta=prices[self.links],
            convexity=y[self.height :] - (0.0 if mixes is None else prices @ mixes.effects + mixes.costs),
            weights=np.split(weights[np.argsort(columns.families, kind="stable")], ends[:-1]),
            cost=float(self._kept.c @ kept + columns.costs @ weights + charges.sum()),
            artificial_cost=artificial_cost,
            value=float(value),
            excess=excess[self.elastic],
        )

    def reduced_costs(self, columns: Columns, solution: MasterSolution) -> Array:
        """What a unit of each column's weight would add to the master's cost, at its prices."""
        shares = np.where(columns.is_ray, 0.0, solution.convexity[columns.families])
        return columns.costs + solution.prices @ columns.effects + shares

    def reduced_cost(self, column: Columns, solution: MasterSolution) -> float:
        """That of the one column, or of all the parts of a proposal, that `add` returned."""
        return float(self.reduced_costs(column, solution).sum())

    def flows(self) -> sp.csr_array:
        """What each block's mix puts into each elastic row."""
        columns = self.columns
        blocks = np.searchsorted(self._first_family, columns.families, side="right") - 1
        blocks = np.minimum(blocks, len(self.summaries) - 1)  # where families are not the blocks' parts
        shape = len(self.summaries), len(columns)
        weights = sp.csr_array((columns.weights, (blocks, np.arange(len(columns)))), shape)
        return sp.csr_array((weights @ columns.effects.T)[:, self.elastic])

    def raise_penalty(self) -> None:
        """Multiply the artificials' costs by `penalty_growth`, or stop a run in which that is futile."""
        self.penalty_factor *= self._penalty_growth
        if self.penalty_factor > MOST_GROWTH:
            rows = listing(self._row_name(int(k)) for k in self._broken_rows)
            raise Stop(f"no proposals meet {rows}, however high the price")

    def state(self) -> dict[str, Any]:
        """What a checkpoint needs."""
        return {name: saved(getattr(self, name)) for name in _STATE}

    def restore(self, state: Mapping[str, Any]) -> None:
        for name in state.keys() & _STATE:
            setattr(self, name, restored(getattr(self, name), state[name]))


def _side_by_side(parts: Sequence[sp.csc_array], height: int) -> sp.csc_array:
    """`scipy.sparse.hstack` for parts that may be lower than `height`."""
    counts = join([np.diff(part.indptr) for part in parts], int)
    starts = np.append(0, np.cumsum(counts)).astype(np.int32)
    rows = join([part.indices for part in parts], int).astype(np.int32)
    return sp.csc_array((join([part.data for part in parts]), rows, starts), (height, len(counts)))

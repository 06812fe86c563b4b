"""Master-VI: the problem restricted to mixes of the proposals so far."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._base import arrays
from .._base.arrays import Array, join, largest, slices
from .._base.errors import ModelError, listing
from .._driver import Method, Run, Status, Stop
from .._driver.run import usable
from .._forms.block import BlockVI
from .._forms.rows import Rows, assemble
from .._forms.standard import StandardVI
from .._operators.stack import Term
from .base import precise_tol
from .outline import Division, Outline, Proposal

GROWTH, MOST_GROWTH = 10.0, 1e12


@dataclass
class Column:
    """Proposals of one or more blocks that share a weight λ. `family` is its convexity row."""

    family: int
    is_ray: bool
    cost: float
    rows: Array
    values: Array
    blocks: list[int]
    plans: list[Array]
    weight: float = 0.0
    idle: int = 0


class MasterSolution(NamedTuple):
    z: Array  # of the whole problem
    prices: Array  # of the master's rows, without the convexity rows
    convexity: Array
    cost: float  # of the easy variables, artificials included
    artificial_cost: float
    value: float  # the money at stake, against which gaps are measured


class Master:
    """Its variables are the blocks' kept ones, the weights λ, and an artificial for each `elastic` row."""

    def __init__(
        self, problem: BlockVI, outlines: Sequence[Outline], families: int, all_elastic: bool
    ) -> None:
        self._problem, self.outlines, self._families = problem, outlines, families
        self.columns: list[Column] = []
        self._own = slices([len(outline.variables) for outline in outlines])
        *own_rows, self.links = slices([*(len(outline.b) for outline in outlines), len(problem.h)])
        self.height = self.links.stop
        self.row_ids = [
            join([np.arange(rows.start, rows.stop), self.links.start + outline.links], int)
            for rows, outline in zip(own_rows, outlines)
        ]
        self._b = join([*(outline.b for outline in outlines), problem.h])
        self._equal = join([*(outline.equal for outline in outlines), problem.equal], bool)
        self._width = self._own[-1].stop
        self._fixed_part = sp.coo_array(
            (
                join([outline.matrix.data for outline in outlines]),
                (
                    join([ids[outline.matrix.row] for ids, outline in zip(self.row_ids, outlines)], int),
                    join([own.start + outline.matrix.col for own, outline in zip(self._own, outlines)], int),
                ),
            ),
            shape=(self.height, self._width),
        )
        hard = [np.arange(own.stop - block.hard, own.stop) for own, block in zip(self._own, problem.blocks)]
        self._terms = [Term(index, outline.G) for index, outline in zip(hard, outlines) if outline.G]
        if problem.joint is not None:
            self._terms.append(Term(join(hard, int), problem.joint))
        self._place_artificials(all_elastic)

    def _place_artificials(self, all_elastic: bool) -> None:
        coefficients = np.zeros(self.height)
        for ids, outline in zip(self.row_ids, self.outlines):
            coefficients[ids] = np.maximum(coefficients[ids], outline.coefficients)
        elastic = np.arange(0 if all_elastic else self.links.start, self.height)
        both_ways = elastic[self._equal[elastic]]
        self._elastic = join([elastic, both_ways], int)
        self._direction = join([-np.ones(len(elastic)), np.ones(len(both_ways))])
        price = max(outline.price for outline in self.outlines) or 1.0
        self._unit_penalty = 10 * price / np.where(coefficients > 0, coefficients, 1.0)[self._elastic]
        self.penalty_factor = 1.0

    def add(self, family: int, proposals: dict[int, Proposal]) -> tuple[Column, bool]:
        """The proposals' column, and whether it is new and so was added."""
        effect = np.zeros(self.height)
        for r, proposal in proposals.items():
            effect[self.row_ids[r]] += proposal.effect
        rows, parts = np.flatnonzero(effect), list(proposals.values())
        cost, plans = sum(part.cost for part in parts), [part.z for part in parts]
        column = Column(family, parts[0].is_ray, cost, rows, effect[rows], list(proposals), plans)
        is_new = not any(_same(column, old) for old in self.columns)
        if is_new:
            self.columns.append(column)
        return column, is_new

    def _table(self) -> tuple[sp.csc_array, sp.csr_array]:
        """The columns, with their costs as a last row, and the convexity rows."""
        columns = self.columns
        starts = np.cumsum([0, *(len(column.rows) + 1 for column in columns)])
        rows = join([part for column in columns for part in (column.rows, np.array([self.height]))], int)
        values = join([part for column in columns for part in (column.values, np.array([column.cost]))])
        table = sp.csc_array((values, rows, starts), shape=(self.height + 1, len(columns)))
        points = np.flatnonzero([not column.is_ray for column in columns])
        families = np.array([columns[k].family for k in points], dtype=int)
        return table, sp.csr_array(
            (np.ones(len(points)), (families, points)), shape=(self._families, len(columns))
        )

    def problem(self) -> StandardVI:
        """Master-VI, with each proposal written as its difference from the last mix.

        Late proposals are near duplicates, and only so can a solver tell them apart in floating point. The
        last mix is the column of a final variable, fixed at 1.
        """
        table, convexity = self._table()
        self._last_mix = table @ (convexity * np.array([column.weight for column in self.columns])).T
        centre = self._last_mix.sum(axis=1)
        shifted = sp.csr_array(table - self._last_mix @ convexity)
        count = len(self._elastic)
        artificials = sp.coo_array((self._direction, (self._elastic, np.arange(count))), (self.height, count))
        first_artificial = self._width + len(self.columns)
        pieces = [
            (self._fixed_part, 0, 0),
            (shifted[:-1].tocoo(), 0, self._width),
            (convexity.tocoo(), self.height, self._width),
            (artificials, 0, first_artificial),
            (sp.coo_array(centre[:-1, None]), 0, first_artificial + count),
        ]
        A = assemble(pieces, (self.height + self._families, first_artificial + count + 1))
        costs = shifted[[-1]].toarray()[0], self.penalty_factor * self._unit_penalty, centre[-1:]
        added, ones = len(self.columns) + count, np.ones(self._families)
        return StandardVI(
            join([*(outline.c for outline in self.outlines), *costs]),
            self._terms,
            join([*(outline.lower for outline in self.outlines), np.zeros(added), np.ones(1)]),
            join([*(outline.upper for outline in self.outlines), np.full(added, np.inf), np.ones(1)]),
            Rows(A, join([self._b, ones]), join([self._equal, ones > 0], bool), self._row_name),
        )

    def _row_name(self, k: int) -> str:
        if self.links.start <= k < self.height:
            return f"linking row {self._problem.link_name(k - self.links.start)}"
        return f"row {k} of the master"

    def solve(self, method: Method | str, run: Run) -> MasterSolution:
        while True:
            master = self.problem()
            result = run.attempt(master, method, tol=precise_tol(method, run))
            if result.status is not Status.UNBOUNDED or self.penalty_factor >= 1e6:
                break
            self.penalty_factor *= GROWTH  # a ray may be earning more than the artificials that it needs
        values, y = usable(result, "the master").z, result.y
        first_artificial = self._width + len(self.columns)
        problem, z = self._problem, np.zeros(self._problem.variable_slices[-1].stop)
        for column, weight in zip(self.columns, values[self._width :]):
            column.weight, column.idle = float(weight), 0 if weight > 1e-7 else column.idle + 1
            for r, plan in zip(column.blocks, column.plans):
                z[problem.variable_slices[r]] += weight * plan
        for where, own, outline in zip(problem.variable_slices, self._own, self.outlines):
            z[where.start + outline.variables] = values[own]
        # An artificial is in use if its row's price has reached its cost.
        penalties = master.c[first_artificial:-1]
        self._in_use = self._direction * y[self._elastic] < -0.99 * penalties
        spent = float((penalties * values[first_artificial:-1]) @ self._in_use)
        value = spent + np.abs(master.F(values) * values)[: self._width].sum()
        value += sum(abs(column.cost) * column.weight for column in self.columns)
        prices = y[: self.height]
        convexity = y[self.height :] - self._last_mix.T @ np.append(prices, 1.0)
        return MasterSolution(z, prices, convexity, float(master.c @ values), spent, float(value))

    def reduced_cost(self, column: Column, solution: MasterSolution) -> float:
        share = 0.0 if column.is_ray else solution.convexity[column.family]
        return float(column.cost + solution.prices[column.rows] @ column.values + share)

    def raise_penalty(self) -> None:
        self.penalty_factor *= GROWTH
        if self.penalty_factor > MOST_GROWTH:
            rows = listing(self._row_name(int(k)) for k in np.unique(self._elastic[self._in_use]))
            raise Stop(f"no proposals meet {rows}, however high the price")

    def drop_idle(self, rounds: int) -> None:
        self.columns = [column for column in self.columns if column.idle < rounds]

    def state(self) -> dict[str, Any]:
        return {"columns": [vars(column) for column in self.columns], "penalty_factor": self.penalty_factor}

    def restore(self, state: dict[str, Any]) -> None:
        self.columns = [Column(**column) for column in state["columns"]]
        self.penalty_factor = state["penalty_factor"]


def _same(new: Column, old: Column) -> bool:
    if (new.family, new.is_ray, new.blocks) != (old.family, old.is_ray, old.blocks):
        return False
    if abs(new.cost - old.cost) > 1e-12 * abs(new.cost):
        return False
    return all(largest(a - b) <= 1e-12 * largest(a) for a, b in zip(new.plans, old.plans))


def master_problem(problem: BlockVI, proposals: Sequence[Sequence[Any]]) -> StandardVI:
    """Dantzig-Wolfe's Master-VI for a list of each block's proposals, such as the `z` of its subproblems.

    Its variables are the hard ones, the weights, artificials on the linking rows, and one fixed at 1. Its
    last rows are the linking rows and one convexity row for each block.
    """
    if len(proposals) != len(problem.blocks) or not all(len(own) for own in proposals):
        raise ModelError(f"a master needs at least one proposal for each of the {len(problem.blocks)} blocks")
    divisions = [Division.by_region(block) for block in problem.blocks]
    master = Master(problem, [division.outline() for division in divisions], len(divisions), False)
    for r, (division, plans) in enumerate(zip(divisions, proposals)):
        for plan in plans:
            z = arrays.vector(plan, f"a proposal of {division.block.title}", division.block.size)
            master.add(r, {r: division.proposal(z)})
    return master.problem()

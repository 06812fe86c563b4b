"""What a master keeps of a block, and the proposals that stand for the rest."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..._base import arrays
from ..._base.arrays import Array, join, largest
from ..._base.typical import quantile_size
from ..._forms.block import Block, BlockVI
from ..._forms.oracle import OracleBlock
from ..._forms.problem import StandardVI
from ..._forms.rows import Rows
from ..._operators.stack import Term

_RADIUS_MARGIN = 10.0  # the first added bound, over a typical quantity
_NO_LIMIT = 1e15  # a bound or a right side this large says nothing of the quantities
_HIGH_PRICE = 0.9  # a quantile


class Parts(NamedTuple):
    """A block's sets of variables that share none of its rows, so that each can be mixed by itself."""

    of_variables: Array
    # The pairs of a master's row and a part in which a plan can have an effect, sorted by part.
    rows: Array
    of_rows: Array

    @property
    def total(self) -> int:
        return int(self.of_variables.max(initial=0)) + 1


class BlockSummary(NamedTuple):
    """The master's view of a block, sent once.

    The master has the block's `variables`: the kept ones, and the other hard ones, which a row ties to the
    mix of proposals. Its rows for the block are the block's own `rows`, then the ties, then the `links`.
    """

    size: int
    variables: Array
    hard: Array  # positions in `variables`, as are the terms' indices
    terms: list[Term]
    rows: Array
    links: Array
    matrix: sp.coo_array
    b: Array
    equal: Array
    c: Array
    lower: Array
    upper: Array
    quantity: float  # typical sizes, for added bounds and artificial costs
    price: float
    coefficients: Array  # the largest one in each of the master's rows
    forced: float  # the largest quantity that its rows or its demands call for
    entries: int  # in the block's own rows
    parts: Parts | None = None
    has_proximal: bool = False  # whether it is an owner's region that can answer with ρ
    is_oracle: bool = False

    @property
    def is_lp_only(self) -> bool:
        """Whether it is an owner's region that has no proximal answer."""
        return self.is_oracle and not self.has_proximal

    @property
    def families(self) -> int:
        return 1 if self.parts is None else self.parts.total

    @property
    def mixes_hard(self) -> bool:
        return len(self.b) > len(self.rows)


class Linking(NamedTuple):
    """What joins the blocks."""

    h: Array
    equal: Array
    joint: Sequence[Term] = ()
    names: tuple[str, ...] | None = None

    @staticmethod
    def of(problem: BlockVI) -> "Linking":
        return Linking(problem.h, problem.equal, problem.joint_terms, problem.link_names)


NO_LINKS = Linking(np.zeros(0), np.zeros(0, dtype=bool))


def first_radius(linking: Linking, quantities: Iterable[float]) -> float:
    """The first added bound: well above the blocks' typical quantities, and what the links force."""
    forced = largest(linking.h[linking.equal | (linking.h < 0)])
    return _RADIUS_MARGIN * (max(forced, *quantities) or 1.0)


def typical_quantity(summaries: Sequence[BlockSummary]) -> float:
    """The largest quantity that a block must handle. Where none must handle any, their limits tell."""
    return (
        max(summary.forced for summary in summaries) or max(summary.quantity for summary in summaries) or 1.0
    )


class Proposal(NamedTuple):
    """A block's plan, or a ray: its `cost`, and its `effect` on the master's rows for that block.

    The plan of a small part of a block has only the entries `support` of z, and `rows` of the effect. A block
    that has `Parts` gives a cost for each of them, and an effect for each of their pairs.
    """

    z: Array
    cost: float | Array
    effect: Array
    support: Array | None = None
    rows: Array | None = None
    is_ray: bool = False
    part: int = 0

    @staticmethod
    def of(block: Block, cache: dict[Any, Any], z: Any, is_ray: bool = False) -> "Proposal":
        """The block's variables z as a proposal for `Master.of`. `cache` is the one that a task is given."""
        plan = arrays.vector(z, f"a proposal of {block.title}", block.size)
        return division(block, cache).proposal(plan, is_ray)


class Division:
    """A block's variables divided into those that the master keeps and those that come as proposals."""

    def __init__(
        self,
        form: StandardVI,
        hard: Array,
        links: Array,
        L: sp.csr_array,
        kept: Array,
        in_parts: bool = False,
    ) -> None:
        self._form = form
        self._in_parts = in_parts
        self._hard = hard
        self._links = links
        self.kept = kept
        self.rows = np.flatnonzero(form.rows.magnitudes @ kept)
        self._tied = hard[~kept[hard]]
        self._variables = np.union1d(np.flatnonzero(kept), hard)
        ties = sp.eye_array(form.size, format="csr")[self._tied]
        self._whole = sp.vstack([form.rows.A[self.rows], -ties, L], format="csr")
        self.effect = self._whole @ sp.diags_array(1.0 * ~kept)
        padded = sp.vstack([sp.csr_array((len(self.rows), form.size)), ties, sp.csr_array(L.shape)])
        self._in_master = sp.csr_array(self._whole @ sp.diags_array(1.0 * kept) + padded)

    @staticmethod
    def of(block: Block, kept: Array, in_parts: bool = False) -> "Division":
        hard = np.arange(block.easy, block.size)
        return Division(block.form, hard, block.links, block.own_L, kept, in_parts)

    @staticmethod
    def unlinked(form: StandardVI, kept: Array) -> "Division":
        return Division(form, form.hard, np.zeros(0, int), sp.csr_array((0, form.size)), kept)

    @cached_property
    def _parts(self) -> tuple[Parts, sp.csr_array]:
        """The parts, and the matrix that gives a plan's effects in their pairs."""
        form = self._form
        is_fixed = form.lower == form.upper  # such a variable joins nothing
        joins = sp.csr_array(form.rows.magnitudes @ sp.diags_array(1.0 * ~is_fixed))
        joins.eliminate_zeros()
        graph = sp.block_array([[None, joins.T], [joins, None]])
        labels = connected_components(graph, directed=False)[1][: form.size]
        # The sets on which the master's rows have no hold can share one weight.
        effect = sp.coo_array(self.effect)
        effect.eliminate_zeros()
        is_alone = np.isin(labels, labels[effect.col]) & ~is_fixed
        labels = np.unique(np.where(is_alone, labels, -1), return_inverse=True)[1]
        pairs, places = np.unique(labels[effect.col] * effect.shape[0] + effect.row, return_inverse=True)
        of_rows, rows = np.divmod(pairs, max(effect.shape[0], 1))
        effects = sp.csr_array((effect.data, (places, effect.col)), (len(pairs), form.size))
        return Parts(labels, rows, of_rows), effects

    def at_true_cost(self, proposal: Proposal, z: Array, y: Array) -> Proposal:
        """The proposal, charged at the multipliers y for what its solver left of the rows' residuals.

        Late proposals differ in cost by the square of their distance, which is less than that noise.
        """
        charges = y * self._form.rows.violation(z)
        charges[self.rows] = 0.0
        if not self._in_parts:
            return proposal._replace(cost=proposal.cost + charges.sum())
        return proposal._replace(cost=proposal.cost + self._rows_by_part @ charges)

    @cached_property
    def _rows_by_part(self) -> sp.csr_array:
        form = self._form
        parts = self._parts[0]
        A = form.rows.A.tocoo()
        joins = (form.lower < form.upper)[A.col] & (A.data != 0)
        rows, first = np.unique(A.row[joins], return_index=True)
        of_rows = parts.of_variables[A.col[joins][first]]
        return sp.csr_array((np.ones(len(rows)), (of_rows, rows)), (parts.total, form.rows.count))

    def summary(self) -> BlockSummary:
        form = self._form
        variables = self._variables
        ties = len(self._tied)
        return BlockSummary(
            form.size,
            variables,
            np.searchsorted(variables, self._hard),
            [Term(np.searchsorted(variables, index), operator) for index, operator in form.terms],
            self.rows,
            self._links,
            sp.coo_array(self._in_master[:, variables]),
            join([form.rows.b[self.rows], np.zeros(ties)]),
            join([form.rows.equal[self.rows], np.ones(ties, dtype=bool)], bool),
            form.c[variables] * self.kept[variables],
            form.lower[variables],
            form.upper[variables],
            *typical_sizes(form),
            Rows(self._whole, np.zeros(self._whole.shape[0]), np.zeros(0)).norms,
            forced_quantity(form),
            form.rows.A.nnz,
            self._parts[0] if self._in_parts else None,
        )

    def proposal(self, z: Array, is_ray: bool = False, part: int | None = None) -> Proposal:
        z = np.where(self.kept, 0.0, z)
        if self._in_parts:
            parts, effects = self._parts
            return Proposal(z, np.bincount(parts.of_variables, self._form.c * z), effects @ z)
        cost = float(self._form.c @ z)
        effect = self.effect @ z
        if part is None:
            return Proposal(z, cost, effect, is_ray=is_ray)
        support = np.flatnonzero(z)
        rows = np.flatnonzero(effect)
        return Proposal(z[support], cost, effect[rows], support, rows, is_ray, part)


class Layout(NamedTuple):
    """How Dantzig-Wolfe's master sees a block. The default is the thesis's."""

    in_parts: bool = False
    keeps_hard: bool = True


def division(block: Block, cache: dict[Any, Any], layout: Layout | None = None) -> Division:
    """The thesis's master keeps the hard variables that no linking row reads.

    A block with no easy variables keeps none, or the master would be the whole problem. An owner's region is
    one part, and has no hard variables to propose.
    """
    layout = Layout() if layout is None or block.is_oracle else layout
    if layout not in cache:
        kept = (np.arange(block.size) >= block.easy) & (block.easy > 0) & layout.keeps_hard
        kept[block.L.col] = False
        cache[layout] = Division.of(block, kept, layout.in_parts)
    return cache[layout]


def describe(block: Block, cache: dict[Any, Any], layout: Layout | None = None) -> BlockSummary:
    summary = division(block, cache, layout).summary()
    if not isinstance(block, OracleBlock):
        return summary
    return summary._replace(is_oracle=True, has_proximal=block.has_proximal, price=_owner_price(block))


def _owner_price(block: OracleBlock) -> float:
    """Its costs are unknown, so only its demand tells of prices."""
    form = block.form
    return quantile_size(form.F(form.default_start())[block.easy :], _HIGH_PRICE)


def typical_sizes(form: StandardVI) -> tuple[float, float]:
    """A large but ordinary quantity, and such a price; 0 where the block gives no hint."""
    start = form.default_start()
    norms = np.maximum(form.rows.norms, np.finfo(float).tiny)
    limits = np.abs(join([form.rows.b / norms, form.lower, form.upper]))
    is_free = form.lower < form.upper  # a fixed variable may only carry the cost's constant
    quantity = max(largest(start[is_free]), quantile_size(limits[limits < _NO_LIMIT], 0.5))
    return quantity, quantile_size(form.F(start), _HIGH_PRICE)


def forced_quantity(form: StandardVI) -> float:
    """A size that the solution must have, where a limit may be a big M."""
    forcing = form.rows.forcing & (np.diff(form.rows.A.indptr) > 1)  # a row of one entry is a bound
    return max(
        largest(form.default_start()[form.hard]), largest(form.rows.b[forcing] / form.rows.norms[forcing])
    )

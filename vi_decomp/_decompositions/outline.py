"""What a master keeps of a block, and the proposals that stand for the rest."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Array, join, largest
from .._forms.block import Block
from .._operators.operator import Operator


class Outline(NamedTuple):
    """The master's view of a block, sent once.

    The master has the block's `variables`: the kept ones, and the other hard ones, which a row ties to the
    mix of proposals. Its rows for the block are the block's own `rows`, then the ties, then the `links`.
    """

    variables: Array
    rows: Array
    links: Array
    matrix: sp.coo_array
    b: Array
    equal: Array
    c: Array
    lower: Array
    upper: Array
    G: Operator | None
    quantity: float  # typical sizes, for added bounds and artificial costs
    price: float
    coefficients: Array  # the largest one in each of the master's rows


class Proposal(NamedTuple):
    """A block's plan, or a ray: its `cost`, and its `effect` on the master's rows for that block."""

    z: Array
    cost: float
    effect: Array
    is_ray: bool = False
    part: int = 0


class Division:
    """A block's variables divided into those that the master keeps and those that come as proposals."""

    def __init__(self, block: Block, kept: Array) -> None:
        self.block, self.kept = block, kept
        A = block.form.rows.A
        self.rows = np.flatnonzero(abs(A) @ kept)
        is_hard = np.arange(block.size) >= block.easy
        self._variables, tied = np.flatnonzero(kept | is_hard), np.flatnonzero(is_hard & ~kept)
        ties = sp.eye_array(block.size, format="csr")[tied]
        self._whole = sp.vstack([A[self.rows], -ties, block.own_L], format="csr")
        self.effect = self._whole @ sp.diags_array(1.0 * ~kept)
        self._in_master = (self._whole @ sp.diags_array(1.0 * kept)) + sp.vstack(
            [sp.csr_array((len(self.rows), block.size)), ties, sp.csr_array(block.own_L.shape)]
        )
        self._ties = len(tied)

    @staticmethod
    def by_region(block: Block) -> "Division":
        """The thesis's master: it keeps the hard variables that no linking row reads.

        A block with no easy variables keeps none, or the master would be the whole problem.
        """
        kept = (np.arange(block.size) >= block.easy) & (block.easy > 0)
        kept[block.L.col] = False
        return Division(block, kept)

    def outline(self) -> Outline:
        block, form, variables = self.block, self.block.form, self._variables
        return Outline(
            variables,
            self.rows,
            block.links,
            sp.coo_array(sp.csr_array(self._in_master)[:, variables]),
            join([block.b[self.rows], np.zeros(self._ties)]),
            join([block.equal[self.rows], np.ones(self._ties, dtype=bool)], bool),
            form.c[variables] * self.kept[variables],
            block.lower[variables],
            block.upper[variables],
            block.G,
            *typical_sizes(block),
            abs(self._whole).max(axis=1).toarray() if block.size else np.zeros(self._whole.shape[0]),
        )

    def proposal(self, z: Array, is_ray: bool = False, part: int = 0) -> Proposal:
        z = np.where(self.kept, 0.0, z)
        return Proposal(z, float(self.block.form.c @ z), self.effect @ z, is_ray, part)


def typical_sizes(block: Block) -> tuple[float, float]:
    """A large but ordinary quantity, and such a price; 0 where the block gives no hint."""
    form = block.form
    start = form.default_start()
    limits = np.abs(join([form.rows.b / np.maximum(form.rows.norms, 1e-300), form.lower, form.upper]))
    limits = limits[(limits > 0) & (limits < 1e15)]
    prices = np.abs(np.nan_to_num(form.F(start), posinf=0.0, neginf=0.0))
    quantity = max(largest(start), float(np.quantile(limits, 0.5, method="lower")) if len(limits) else 0.0)
    return quantity, float(np.quantile(prices[prices > 0], 0.9, method="lower")) if prices.any() else 0.0

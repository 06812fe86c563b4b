"""How the flows on each block's links respond to their prices: L K^-1 L', for blocks side by side."""

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Array, join
from .._forms.rows import Rows
from .factorisations import Solve

_SOLVES_AT_ONCE = 32


def _ranks(block: Array) -> Array:
    """Each item's place among those of its own block. Items are sorted by block."""
    return np.arange(len(block)) - np.searchsorted(block, block)


class Response:
    """Works on the reduced Newton system, so nothing is dense in the eliminated variables.

    A link's price pushes on that system along one direction, its *probe*. Routes into the same balance row
    share a probe. Blocks do not touch, so one solve takes a probe of every block.
    """

    def __init__(self, L: sp.csr_array, counts: Array, rows: Rows, is_kept: Array) -> None:
        """The rows of L are each block's links in turn, `counts` of them."""
        self.is_kept, self._L = is_kept, L
        block = np.repeat(np.arange(len(counts)), counts)
        kept = sp.eye_array(len(is_kept), format="csc")[:, is_kept]
        eliminated = sp.diags_array(-1.0 * ~is_kept) @ rows.transposed
        self._into_system = sp.hstack([kept, eliminated], format="csr")
        self._row_sums = self._into_system.sum(axis=1)

        reached = abs(L) @ abs(self._into_system)
        self._is_wide = np.diff(reached.indptr) != 1
        self._wide = np.flatnonzero(self._is_wide)
        single = np.flatnonzero(~self._is_wide)
        targets, first, probe = np.unique(
            reached.indices[reached.indptr[single]], return_index=True, return_inverse=True
        )
        self._unit_probes = sp.eye_array(reached.shape[1], format="csr")[targets]
        probe_of_link = np.empty(len(block), dtype=int)
        probe_of_link[single], probe_of_link[self._wide] = probe, len(targets) + np.arange(len(self._wide))
        owner = block[join([single[first], self._wide], int)]
        order = np.argsort(owner, kind="stable")
        self._column = _ranks(owner[order])[np.argsort(order)]
        self._widest = self._column.max(initial=-1) + 1

        # Every pair of one block's links, row by row.
        self._partners, self._rank = counts[block], _ranks(block)
        self._row_starts = np.cumsum(self._partners) - self._partners
        self._second = np.arange(self._partners.sum()) + np.repeat(
            np.arange(len(block)) - self._rank - self._row_starts, self._partners
        )
        self._pair_probes = np.repeat(probe_of_link * self._widest, self._partners)
        self._pair_probes += self._column[probe_of_link][self._second]
        self._transposed = sp.csr_array(L.T)

    def entries(self, inverse_theta: Array, solve: Solve) -> Array:
        """Each block's matrix in turn, flattened. `inverse_theta` is 0 on the kept variables."""
        weights = inverse_theta + self.is_kept
        wide = self._scaled(weights)[self._wide] @ self._into_system
        probes = sp.vstack([self._unit_probes, wide], format="csr")
        entries = self._among(probes, solve).take(self._pair_probes)
        strength = np.where(self._is_wide, 1.0, self._L @ (weights * self._row_sums))
        entries *= strength.repeat(self._partners)
        entries *= strength.take(self._second)
        direct = (self._scaled(inverse_theta) @ self._transposed).tocoo()
        entries[self._row_starts[direct.row] + self._rank[direct.col]] += direct.data
        return entries

    def _scaled(self, weights: Array) -> sp.csr_array:
        L = self._L
        return sp.csr_array((L.data * weights[L.indices], L.indices, L.indptr), shape=L.shape)

    def _among(self, probes: sp.csr_array, solve: Solve) -> Array:
        """For each probe, its products through the inverse with those of its own block."""
        products = np.empty((probes.shape[0], self._widest))
        column = np.repeat(self._column, np.diff(probes.indptr))
        for start in range(0, self._widest, _SOLVES_AT_ONCE):
            width = min(_SOLVES_AT_ONCE, self._widest - start)
            now = (column >= start) & (column < start + width)
            rhs = np.zeros((probes.shape[1], width))
            rhs[probes.indices[now], column[now] - start] = probes.data[now]
            products[:, start : start + width] = probes @ solve(rhs)
        return products

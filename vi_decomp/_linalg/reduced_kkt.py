"""The Newton system with its easy variables eliminated, factorised by the compiled sparse LU.

With k for the variables that are kept and e for the others, the matrix is

    [ J + theta_k              A_k'                ]
    [     A_k       -(A_e theta_e⁻¹ A_e' + omega)  ]
"""

import numpy as np

from .._base.arrays import Array, join
from .._base.compiled import INDEX, indices, kernel, share_of
from .._base.threads import team
from .._forms.rows import Rows
from .analysis import Analysis
from .compressed import Compressed, line_product
from .entries import Entries
from .graph import Structure
from .kkt import LEAST_PASS_SHARE, Border, Coefficients, pass_shares
from .sparse_lu import SparseLU

_DENSE_COLUMN = 40  # a column with more entries is kept, so that the ordering can put it late
# Relative. Dependent rows would otherwise cancel to nothing; more than rounding would need refining away.
DIAGONAL_SHIFT = 1e-15


class _Reduction:
    """The variables that are kept, and the analysis. Problems with the same rows and patterns share one.

    The unknowns are the `kept` variables, the rows, and the border's variables.
    """

    def __init__(self, rows: Rows, hard: Array, jacobian: Entries, border: Border) -> None:
        self.hard = hard
        self.jacobian = jacobian
        columns = Compressed.of(rows.transposed)
        is_kept = columns.lengths > _DENSE_COLUMN
        is_kept[hard] = True
        if border.rows:  # a variable in the border alone needs a pivot of its own
            in_border = np.bincount(rows.A.indices[rows.A.indptr[-border.rows - 1] :], minlength=len(is_kept))
            is_kept |= (in_border > 0) & (in_border == columns.lengths)
        is_kept[border.variables] = False
        self.kept = np.flatnonzero(is_kept)
        is_kept[border.variables] = True
        self.signs = -1.0 * ~is_kept  # of the weights
        self.hard_places = indices(np.searchsorted(self.kept, hard))

        first_row = INDEX(len(self.kept))
        size = len(self.kept) + rows.count + len(border.variables)
        unknown = np.zeros(len(is_kept), INDEX)
        unknown[self.kept] = np.arange(first_row)
        unknown[border.variables] = np.arange(size - len(border.variables), size)
        in_kept = is_kept.repeat(columns.lengths)
        self.kept_entries = columns.values[in_kept]
        kept_rows = columns.indices[in_kept] + first_row
        kept_columns = unknown[is_kept].repeat(columns.lengths[is_kept])
        starts = np.zeros_like(columns.starts)
        np.cumsum(columns.lengths * ~is_kept, out=starts[1:])
        elements = Compressed(starts, columns.indices[~in_kept] + first_row, columns.values[~in_kept])

        diagonal = np.arange(size - border.size, dtype=INDEX)
        entry_rows = join([diagonal, self.hard_places.take(jacobian.rows), kept_rows, kept_columns], INDEX)
        entry_columns = join(
            [diagonal, self.hard_places.take(jacobian.columns), kept_columns, kept_rows], INDEX
        )
        self.on_diagonal = np.flatnonzero(jacobian.rows == jacobian.columns)
        self.diagonal_places = self.hard_places[jacobian.rows[self.on_diagonal]].astype(np.intp)
        self.analysis = Analysis(Structure(size, entry_rows, entry_columns, elements, border.size))
        # Among all variables and then all rows:
        self.separators = join([self.kept, len(is_kept) + np.arange(rows.count)], int)[
            self.analysis.separators
        ]

    def fits(self, hard: Array, jacobian: Entries) -> bool:
        pairs = (
            (hard, self.hard),
            (jacobian.rows, self.jacobian.rows),
            (jacobian.columns, self.jacobian.columns),
        )
        return all(new is old or np.array_equal(new, old) for new, old in pairs)


class ReducedKKT:
    """The quick factorisation. It does not search for pivots, so its solves need checking."""

    regularisation = 1e-10

    def __init__(self, rows: Rows, hard: Array, jacobian: Entries, border: Border) -> None:
        threads = team().shares_of(rows.A.nnz + len(jacobian.rows), LEAST_PASS_SHARE / 10)
        key = "reduction", border.rows, border.variables.tobytes(), threads
        reduction = rows.cache.get(key)
        if reduction is None or not reduction.fits(hard, jacobian):
            reduction = rows.cache[key] = _Reduction(rows, hard, jacobian, border)
        self.reduction = reduction
        self._rows = Compressed.of(rows.A)
        self._columns = Compressed.of(rows.transposed)
        self._kept = indices(reduction.kept)
        self._linking = border.variables
        self._at_rows = slice(len(self._kept), len(self._kept) + rows.count)
        self._shares = pass_shares(rows.A)
        self._lu = SparseLU(reduction.analysis, is_symmetric=len(reduction.on_diagonal) == len(jacobian.rows))
        size = reduction.analysis.size
        self._jacobian_range = slice(size - border.size, size - border.size + len(jacobian.rows))
        self._entries = join([np.zeros(self._jacobian_range.stop), *[reduction.kept_entries] * 2])
        self._weights = np.empty(rows.A.shape[1])  # -1 / theta, and 0 for the kept variables
        self._diagonal = np.zeros(size)
        self._vector = np.empty(size)
        self._r_z = self._weights

    def factor(self, coefficients: Coefficients) -> None:
        jacobian, theta, omega, _, _ = coefficients
        reduction = self.reduction
        np.divide(reduction.signs, theta, out=self._weights)
        added = self._entries[: self._jacobian_range.start]
        arguments = self._rows, self._kept, self._weights, theta, omega, added, self._diagonal
        team().split(_diagonals, self._shares, *arguments)
        self._entries[self._jacobian_range] = jacobian.values
        np.add.at(self._diagonal, reduction.diagonal_places, jacobian.values.take(reduction.on_diagonal))
        self._lu.factor(self._entries, self._weights, self._diagonal)

    def forward(self, r_z: Array, r_y: Array) -> Array:
        self._r_z = r_z
        team().split(_reduce, self._shares, self._rows, self._kept, self._weights, r_z, r_y, self._vector)
        self._vector[self._at_rows.stop :] = r_z[self._linking]
        return self._lu.forward(self._vector)

    def backward(self, border: Array | float, dz: Array, dy: Array) -> None:
        self._lu.backward(border, self._vector)
        dy[:] = self._vector[self._at_rows]
        team().split(_recover, self._shares, self._columns, self._weights, self._r_z, dy, dz)
        dz[self.reduction.kept] = self._vector[: len(self._kept)]
        dz[self._linking] = self._vector[self._at_rows.stop :]

    def schur_complement(self) -> Entries:
        rows, columns, _ = self.reduction.analysis.border_pattern
        return Entries(rows, columns, self._lu.schur_complement(self._entries, self._weights))


@kernel
def _diagonals(
    share: int,
    shares: int,
    rows: Compressed,
    kept: Array,
    weights: Array,
    theta: Array,
    omega: Array,
    added: Array,
    whole: Array,
) -> None:
    """What is `added` to the reduced matrix's diagonal, and the `whole` of that but for J's part."""
    first_row = np.uint64(len(kept))
    for k in range(*share_of(len(kept), share, shares)):
        added[k] = whole[k] = theta[kept[k]]
    for i in range(*share_of(len(omega), share, shares)):
        total = 0.0
        for k in range(rows.starts[i], rows.starts[i + 1]):
            total += rows.values[k] ** 2 * weights[rows.indices[k]]
        if first_row + i < len(added):  # the border gets nothing
            added[first_row + i] = DIAGONAL_SHIFT * total - omega[i]
        whole[first_row + i] = total - omega[i]


@kernel
def _reduce(
    share: int, shares: int, rows: Compressed, kept: Array, weights: Array, r_z: Array, r_y: Array, rhs: Array
) -> None:
    """rhs = (r_k, r_y - A_e theta_e⁻¹ r_e)."""
    first_row = np.uint64(len(kept))
    for k in range(*share_of(len(kept), share, shares)):
        rhs[k] = r_z[kept[k]]
    for i in range(*share_of(len(r_y), share, shares)):
        total = r_y[i]
        for k in range(rows.starts[i], rows.starts[i + 1]):
            j = rows.indices[k]
            total += rows.values[k] * weights[j] * r_z[j]
        rhs[first_row + i] = total


@kernel
def _recover(
    share: int, shares: int, columns: Compressed, weights: Array, r_z: Array, dy: Array, dz: Array
) -> None:
    """dz_e = theta_e⁻¹ (r_e - A_e' dy)."""
    for j in range(*share_of(len(dz), share, shares)):
        dz[j] = weights[j] * (line_product(columns, j, dy) - r_z[j])

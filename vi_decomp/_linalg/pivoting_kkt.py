"""The Newton system by an LU that searches for pivots: LAPACK's if it is small or dense, else SuperLU's."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy
import scipy.sparse as sp

from .._base.arrays import Array, join
from .._base.compiled import INDEX, indices
from .._forms.rows import Rows
from .._operators.pattern import Pattern
from .compressed import Compressed
from .entries import Entries
from .graph import Structure, graph_of
from .kkt import NO_BORDER, Border, Coefficients
from .minimum_degree import minimum_degree_order

_SAFE_PIVOT = 1e-3  # in its units; eliminating smaller ones would blur near-duplicate columns
_PIVOT_THRESHOLD = 1e-4  # SuperLU leaves the diagonal, and so the sparse order, only below this
# Pivots can fill a large system's factors in. SuperLU's own order prevents that, unless a row is long.
LARGE_ORDER = 10_000
_LONG_ROW = 200  # entries
_MOST_DENSE_ORDER = 600
_MOST_DENSE_ENTRIES = 3_000_000
_DENSE_JACOBIAN = 0.2  # the share of a matrix's entries from which sparsity saves nothing
_KEEP_THE_ORDER = {
    "permc_spec": "NATURAL",
    "relax": 1,
    "panel_size": 1,
    "options": {"SymmetricMode": True},
}

Solve = Callable[[Array, Array], tuple[Array, Array]]


def has_dense_jacobian(rows: Rows, hard: Array, jacobian: Entries) -> bool:
    height, width = rows.A.shape
    return (
        len(jacobian.rows) >= _DENSE_JACOBIAN * (height + len(hard)) ** 2
        and height * width <= _MOST_DENSE_ENTRIES
    )


def _symmetric_order(rows: Array, columns: Array, size: int) -> Array:
    no_elements = Compressed(np.zeros(1, INDEX), np.zeros(0, INDEX), np.zeros(0))
    graph = graph_of(Structure(size, indices(rows), indices(columns), no_elements))
    return minimum_degree_order(graph, size)


def _split(A: sp.csr_array, border: Border) -> tuple[sp.csr_array, sp.csr_array, sp.csr_array]:
    """The own rows without the border's variables, and the border's equations on (dz, dy) and on itself."""
    own = A.shape[0] - border.rows
    is_own = np.ones(A.shape[1])
    is_own[border.variables] = 0.0
    inner = A @ sp.diags_array(is_own)
    outer = A[:, border.variables]
    coupling = sp.block_diag([inner[own:], outer[:own].T], format="csr")
    return inner[:own], coupling, sp.block_array([[None, outer[own:]], [outer[own:].T, None]], format="csr")


class PivotingKKT:
    """The safe factorisation. `border_pattern` has the entries of the Schur complement that are wanted."""

    regularisation = 1e-15

    def __init__(
        self, rows: Rows, hard: Array, border: Border = NO_BORDER, border_pattern: Entries | None = None
    ) -> None:
        self._own_count = rows.count - border.rows
        self._border = border
        self._A = rows.A
        if border.size:
            self._A, self._coupling, self._corner = _split(rows.A, border)
        self._rows = rows
        self._hard = hard
        self._border_pattern = border_pattern
        self._order: Array = np.zeros(0, INDEX)
        self._settings: dict[str, Any] = {}  # of SuperLU
        self._solve: Solve = lambda r_z, r_y: (r_z, r_y)
        self._right_side = np.zeros(0), np.zeros(0)

    def factor(self, coefficients: Coefficients) -> None:
        own = slice(self._own_count)
        coefficients = coefficients._replace(
            omega=coefficients.omega[own], row_units=coefficients.row_units[own]
        )
        height, width = self._A.shape
        is_small = height + len(self._hard) <= _MOST_DENSE_ORDER and height * width <= _MOST_DENSE_ENTRIES
        if is_small or has_dense_jacobian(self._rows, self._hard, coefficients.jacobian):
            self._solve = self._by_lapack(coefficients)
        else:
            self._solve = self._by_superlu(coefficients)

    def forward(self, r_z: Array, r_y: Array) -> Array:
        self._right_side = r_z, r_y[: self._own_count]
        if not self._border.size:
            return r_y[:0]
        on_border = join([r_y[self._own_count :], r_z[self._border.variables]])
        return on_border - self._coupling @ join(self._solve(*self._right_side))

    def backward(self, border: Array | float, dz: Array, dy: Array) -> None:
        if not self._border.size:
            dz[:], dy[:] = self._solve(*self._right_side)
            return
        border = np.broadcast_to(border, self._border.size)
        solution = self._solve_joined(join(self._right_side) - self._coupling.T @ border)
        dz[:], dy[: self._own_count] = np.split(solution, [len(dz)])
        dy[self._own_count :], dz[self._border.variables] = np.split(border, [self._border.rows])

    def _solve_joined(self, right_side: Array) -> Array:
        return join(self._solve(*np.split(right_side, [self._A.shape[1]])))

    def schur_complement(self) -> Entries:
        """D - C K⁻¹ C', for the corner D and the coupling C. Unknowns that do not meet share a solve."""
        assert self._border_pattern is not None
        pattern, places = self._coloured_border
        C = self._coupling
        products = join([self._corner @ seed - C @ self._solve_joined(C.T @ seed) for seed in pattern.seeds])
        return self._border_pattern._replace(values=products[pattern.places_in_products[places]])

    @cached_property
    def _coloured_border(self) -> tuple[Pattern, Array]:
        assert self._border_pattern is not None
        rows, columns, _ = self._border_pattern
        return Pattern.merged(self._border.size, rows, columns.astype(np.int64))

    @cached_property
    def _dense_columns(self) -> Array:
        return self._A.toarray().T.copy()

    def _by_lapack(self, coefficients: Coefficients) -> Solve:
        """Only the easy variables that make a safe pivot are eliminated first."""
        jacobian, theta, omega, variable_units, row_units = coefficients
        columns = self._dense_columns
        is_kept = theta * variable_units**2 < _SAFE_PIVOT
        is_kept[self._hard] = True
        kept = is_kept.nonzero()[0]
        inverse = ~is_kept / theta
        count = len(kept)
        order = count + len(omega)
        if not order:
            return lambda r_z, r_y: (inverse * r_z, r_y)

        place = kept.searchsorted(self._hard)
        positions = (place * order).take(jacobian.rows) + place.take(jacobian.columns)
        matrix = (
            np.bincount(positions, jacobian.values, order**2).astype(float, copy=False).reshape(order, order)
        )
        matrix[:count, count:] = columns[kept]
        matrix[count:, :count] = matrix[:count, count:].T
        weighted = columns * np.sqrt(inverse)[:, None]
        matrix[count:, count:] = -(weighted.T @ weighted)
        matrix.flat[:: order + 1] += np.concatenate([theta[kept], -omega])
        scale = np.concatenate([variable_units[kept], row_units])
        scale /= np.sqrt(np.maximum(1.0, np.abs(matrix.diagonal()) * scale**2))
        matrix *= scale
        matrix *= scale[:, None]
        lapack = scipy.linalg.lapack
        factors, swaps, is_singular = lapack.dgetrf(matrix)
        if is_singular:  # dependent rows cancel to a zero pivot, and their multipliers need not move
            cancelled = np.flatnonzero(factors.diagonal() == 0)
            factors[cancelled, cancelled] = 1.0

        def solve(r_z: Array, r_y: Array) -> tuple[Array, Array]:
            rhs = np.concatenate([r_z[kept], r_y - (inverse * r_z) @ columns]) * scale
            solution = lapack.dgetrs(factors, swaps, rhs)[0] * scale
            dz = inverse * (r_z - columns @ solution[count:])
            dz[kept] = solution[:count]
            return dz, solution[count:]

        return solve

    def _by_superlu(self, coefficients: Coefficients) -> Solve:
        """Nothing is eliminated first."""
        jacobian, theta, omega, variable_units, row_units = coefficients
        count = len(theta)
        size = count + len(omega)
        A = self._A.tocoo()
        everything = np.arange(size)
        rows = join([everything, self._hard[jacobian.rows], A.row + count, A.col], int)
        columns = join([everything, self._hard[jacobian.columns], A.col, A.row + count], int)
        if not len(self._order):
            is_ordered_here = size < LARGE_ORDER or np.bincount(rows).max() > _LONG_ROW
            self._settings = _KEEP_THE_ORDER if is_ordered_here else {}
            self._order = _symmetric_order(rows, columns, size) if is_ordered_here else everything
        order = self._order
        place = np.argsort(order)
        scale = join([variable_units, row_units])
        values = join([theta, -omega, jacobian.values, A.data, A.data]) * scale[rows] * scale[columns]
        matrix = sp.csc_array((values, (place[rows], place[columns])), shape=(size, size))
        try:
            factors = sp.linalg.splu(matrix, diag_pivot_thresh=_PIVOT_THRESHOLD, **self._settings)
        except RuntimeError as error:
            raise ArithmeticError(str(error)) from None

        def solve(r_z: Array, r_y: Array) -> tuple[Array, Array]:
            solution = factors.solve((join([r_z, r_y]) * scale)[order])[place] * scale
            return solution[:count], solution[count:]

        return solve

"""Square matrices that are dense where that is quicker, and otherwise sparse."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import scipy
import scipy.sparse as sp

from .._base.arrays import Array

Matrix = Any  # a NumPy array, or a SciPy CSR array

_ALWAYS_DENSE = 200  # rows; up to here LAPACK beats the set-up of a sparse factorisation
_DENSE_SHARE = 0.1  # of entries, from which the factors are all but full
_PIVOT_THRESHOLD = 0.1
_LONG_ROW = 1000  # entries; its square would fill the normal equations


def is_better_dense(size: int, entries: int) -> bool:
    return size <= _ALWAYS_DENSE or entries > _DENSE_SHARE * size**2


def scaled(matrix: Matrix, rows: Array, columns: Array | None = None) -> Matrix:
    """diag(rows) @ matrix @ diag(columns)."""
    product = matrix.copy()
    if sp.issparse(matrix):
        product.data *= np.repeat(rows, np.diff(matrix.indptr))
        product.data *= 1.0 if columns is None else columns[matrix.indices]
    else:
        product *= rows[:, None]
        product *= 1.0 if columns is None else columns
    return product


def shifted(matrix: Matrix, diagonal: Array | float) -> Matrix:
    """matrix + diag(diagonal)."""
    size = matrix.shape[0]
    if sp.issparse(matrix):
        return matrix + sp.diags_array(diagonal * np.ones(size))
    total = matrix.copy()
    total.flat[:: size + 1] += diagonal
    return total


def factorised(matrix: Matrix) -> Callable[[Array], Array]:
    """The function that solves with this matrix. It gives NaN if the matrix is singular."""
    if not sp.issparse(matrix):
        factors, pivots, is_singular = scipy.linalg.lapack.dgetrf(matrix)
        if not is_singular:
            return lambda rhs: scipy.linalg.lapack.dgetrs(factors, pivots, rhs)[0]
    else:
        with suppress(RuntimeError):
            return sp.linalg.splu(matrix.tocsc(), diag_pivot_thresh=_PIVOT_THRESHOLD).solve
    return lambda rhs: rhs * np.nan


def least_squares(matrix: Matrix, rhs: Array, weight: float) -> Array:
    """The x that minimises |matrix x - rhs|² + weight |x|²."""
    if not sp.issparse(matrix) or np.diff(matrix.indptr).max() <= _LONG_ROW:
        return factorised(shifted(matrix.T @ matrix, weight))(matrix.T @ rhs)
    root = np.sqrt(weight) * sp.eye_array(len(rhs))
    augmented = sp.block_array([[root, matrix], [matrix.T, -root]])
    return factorised(augmented)(np.append(rhs, np.zeros(len(rhs))))[len(rhs) :]

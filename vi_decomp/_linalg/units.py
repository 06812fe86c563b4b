"""Units that are read from the data, for the algorithms whose tolerances are absolute."""

import numpy as np
import scipy.sparse as sp

from .._base.arrays import INFINITE_BOUND, Array
from .._base.compiled import floats, indices
from .._forms.rows import Rows
from .._operators.coupling import coupled_groups
from .entries import Entries
from .matrices import Matrix
from .spread import Slopes

_SWEEPS = 8  # each halves the logarithm of what is left of the imbalance


def equilibrated(matrix: sp.sparray, first: Array) -> tuple[sp.csr_array, Array]:
    """D M D with the largest entry of each row or its column near 1, and D, by Ruiz's method from `first`.

    One D on both sides keeps a monotone M monotone.
    """
    entries = matrix.tocoo()
    unit = first
    for _ in range(_SWEEPS):
        sizes = np.abs(entries.data) * unit[entries.row] * unit[entries.col]
        top = largest_in_part(np.tile(sizes, 2), np.concatenate(entries.coords), len(unit))
        unit = unit / np.sqrt(top)
    return sp.csr_array(entries * unit[:, None] * unit), unit


def equilibrated_apart(matrix: sp.sparray) -> list[Array]:
    """Factors for the rows, and others for the columns, that do the same."""
    both = sp.block_array([[None, matrix], [matrix.T, None]])
    return np.split(equilibrated(both, np.ones(both.shape[0]))[1], [matrix.shape[0]])


def column_sizes(rows: Rows, lower: Array, upper: Array) -> Array:
    """The sizes that spread from the right sides and bounds. They are infinite where none reaches."""
    width = len(lower)
    size = width + rows.count
    of_rows, of_columns = np.zeros((2, size))
    of_rows[width:] = np.abs(rows.b) * (rows.b < INFINITE_BOUND)
    of_columns[:width] = np.nan_to_num(np.abs([lower, upper]), posinf=0.0).max(axis=0)
    return Slopes.of(rows).spread(of_rows, of_columns)[1][size : size + width]


def unknown_sizes(matrix: Matrix, sizes: Array) -> Array:
    """The same for a square matrix, from the `sizes` of its rows."""
    entries = sp.coo_array(matrix)
    J = Entries(indices(entries.row), indices(entries.col), floats(entries.data))
    return Slopes.of(Rows.none(len(sizes)), J).spread(sizes, 0 * sizes)[1][len(sizes) :]


def separate_parts(rows: Rows) -> tuple[Array, Array]:
    """A label for each row and for each column. Nothing joins those whose labels differ."""
    A = rows.A.tocoo()
    labels = coupled_groups(sum(A.shape), A.row, rows.count + A.col)
    return labels[: rows.count], labels[rows.count :]


def largest_in_part(values: Array, labels: Array, count: int) -> Array:
    """For each of `count` labels, the largest magnitude that has it, or 1 if that is 0."""
    largest = np.zeros(count)
    np.maximum.at(largest, labels, np.abs(values))
    return np.where(largest > 0, largest, 1.0)

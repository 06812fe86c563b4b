"""The Newton system with easy variables eliminated, on a pattern that is worked out once."""

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Array
from .._forms.rows import Rows
from .._operators.pattern import Pattern


class Reduction:
    """The matrix [[J + theta, A_k'], [A_k, -(A_e A_e' / theta + omega)]], k kept and e eliminated."""

    def __init__(self, rows: Rows, hard: Array, jacobian: Pattern, is_kept: Array) -> None:
        self.jacobian, self.is_kept, self.kept = jacobian, is_kept, np.flatnonzero(is_kept)
        count = len(self.kept)
        self.order = count + rows.count
        place = np.cumsum(is_kept) - 1
        by_column = rows.transposed
        lengths = np.diff(by_column.indptr)
        column, row = np.repeat(np.arange(len(is_kept)), lengths), by_column.indices + count
        border = np.flatnonzero(is_kept[column])

        # Each eliminated column adds the product of every pair of its entries.
        partners = np.where(is_kept, 0, lengths)[column]
        first = np.repeat(np.arange(len(column)), partners)
        second = np.arange(len(first)) + np.repeat(
            by_column.indptr[column] - (np.cumsum(partners) - partners), partners
        )
        diagonal, j_rows, j_columns = (
            np.arange(self.order),
            place[hard][jacobian.rows],
            place[hard][jacobian.columns],
        )
        parts = [
            (diagonal, diagonal),
            (j_rows, j_columns),
            (j_columns, j_rows),
            (row[border], place[column[border]]),
            (place[column[border]], row[border]),
            (row[first], row[second]),
        ]
        self.pattern, places = Pattern.merged(self.order, *map(np.concatenate, zip(*parts)))
        self.diagonal, self._j, self._j_mirrored, below, above, pairs = np.split(
            places, np.cumsum([len(part[0]) for part in parts[:-1]])
        )
        self._constant = np.zeros(len(self.pattern.rows))
        self._constant[below] = self._constant[above] = by_column.data[border]
        starts = np.concatenate([[0], np.cumsum(np.where(is_kept, 0, lengths**2))])
        self._from_inverse = sp.csc_array(
            (-by_column.data[first] * by_column.data[second], pairs, starts),
            shape=(len(self._constant), len(is_kept)),
        )

    def fill(self, jacobian: Array, inverse_theta: Array, theta: Array, omega: Array) -> Array:
        """The matrix's entries on `pattern`."""
        data = self._from_inverse @ inverse_theta
        data += self._constant
        data[self.diagonal] += np.concatenate([theta[self.kept], -omega])
        data[self._j] += jacobian
        return data

    def symmetrised(self, data: Array, jacobian: Array) -> Array:
        data = data.copy()
        data[self._j] -= jacobian / 2
        data[self._j_mirrored] += jacobian / 2
        return data

"""The Newton system with easy variables eliminated, on a pattern that is worked out once."""

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Array
from .._forms.rows import Rows
from .._operators.pattern import Pattern


class Reduction:
    """The matrix [[J + theta, A_k'], [A_k, -(A_e A_e' / theta + omega)]], k kept and e eliminated.

    Its symmetric part is assembled on the lower `triangle`, and spread from there to the whole `pattern`.
    """

    def __init__(self, rows: Rows, hard: Array, jacobian: Pattern, is_kept: Array) -> None:
        self.jacobian, self.is_kept, self.kept = jacobian, is_kept, np.flatnonzero(is_kept)
        order, place = len(self.kept) + rows.count, np.cumsum(is_kept) - 1
        by_column = rows.transposed
        by_column.sort_indices()
        lengths = np.diff(by_column.indptr)
        column, row = np.repeat(np.arange(len(is_kept)), lengths), by_column.indices + len(self.kept)
        on_border = is_kept[column]

        # Each entry of an eliminated column adds its product with itself, and with each entry above it.
        top = by_column.indptr[column]
        partners = (np.arange(1, len(column) + 1) - top) * ~on_border
        first = np.repeat(np.arange(len(column)), partners)
        second = np.arange(len(first)) + np.repeat(top - (np.cumsum(partners) - partners), partners)
        j_rows, j_columns = place[hard][jacobian.rows], place[hard][jacobian.columns]
        parts = [
            (np.arange(order), np.arange(order)),
            (np.maximum(j_rows, j_columns), np.minimum(j_rows, j_columns)),
            (row[on_border], place[column[on_border]]),
            (row[first], row[second]),
        ]
        self.triangle, places = Pattern.merged(order, *map(np.concatenate, zip(*parts)))
        self.diagonal, self._j, border, pairs = np.split(
            places, np.cumsum([len(part[0]) for part in parts[:-1]])
        )
        self._j_share = np.where(j_rows == j_columns, 1.0, 0.5)
        self._constant = np.zeros(len(self.triangle.rows))
        self._constant[border] = by_column.data[on_border]
        starts = np.concatenate([[0], np.cumsum(lengths * (lengths + 1) // 2 * ~is_kept)])
        products = -by_column.data[first] * by_column.data[second]
        self._from_inverse = sp.csc_array(
            (products, pairs, starts), shape=(len(self._constant), len(is_kept))
        )

        numbered = self.triangle.matrix(np.arange(1.0, len(self._constant) + 1))
        whole = numbered.maximum(numbered.T.tocsr())
        self.pattern = Pattern(order, np.repeat(np.arange(order), np.diff(whole.indptr)), whole.indices)
        self._source = whole.data.astype(int) - 1
        among_kept = np.flatnonzero(self.pattern.columns[: whole.indptr[len(self.kept)]] < len(self.kept))
        keys = self.pattern.rows[among_kept].astype(np.int64) * order + self.pattern.columns[among_kept]
        self._j_in_whole = among_kept[np.searchsorted(keys, j_rows * order + j_columns)]
        self._j_mirrored = among_kept[np.searchsorted(keys, j_columns * order + j_rows)]

    def symmetric_part(self, jacobian: Array, inverse_theta: Array, theta: Array, omega: Array) -> Array:
        """The entries on `triangle`."""
        data = self._from_inverse @ inverse_theta
        data += self._constant
        data[self.diagonal] += np.concatenate([theta[self.kept], -omega])
        np.add.at(data, self._j, jacobian * self._j_share)
        return data

    def whole(self, symmetric_part: Array, jacobian: Array) -> Array:
        """The entries on `pattern`."""
        data = symmetric_part.take(self._source)
        skew = jacobian * (1 - self._j_share)
        data[self._j_in_whole] += skew
        data[self._j_mirrored] -= skew
        return data

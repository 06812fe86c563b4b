"""The KKT conditions of a VI as one complementarity problem over a box, and its natural units."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._base.arrays import INFINITE_BOUND, Array, join, largest
from .._forms.problem import Point
from .._forms.standard import StandardVI


class Local(NamedTuple):
    """H at the point w of the box, and its Jacobian as `slopes` at (`rows`, `columns`)."""

    w: Array
    H: Array
    rows: Array
    columns: Array
    slopes: Array

    def times(self, step: Array) -> Array:
        return np.bincount(self.rows, self.slopes * step[self.columns], len(step))

    def matrix(self, slopes: Array) -> sp.csc_array:
        return sp.csc_array((slopes, (self.rows, self.columns)), shape=(len(self.w),) * 2)


class Sizes(NamedTuple):
    """A size for each variable and for each component of H. They follow any change of units."""

    variables: Array
    functions: Array

    def slopes(self, local: Local) -> Array:
        return local.slopes * self.variables[local.columns] / self.functions[local.rows]


class Conditions:
    """H(z, y) = (F(z) + A'y, b - A z), complementary to the bounds of z and to y >= 0 on inequalities."""

    def __init__(self, form: StandardVI) -> None:
        self.form, rows = form, form.rows
        never_binds = rows.b >= INFINITE_BOUND
        self.lower = join([form.lower, np.where(rows.equal, -np.inf, 0.0)])
        self.upper = join([form.upper, np.where(never_binds, 0.0, np.inf)])
        self.fixed = self.lower == self.upper
        self._constant = join([form.c, rows.b])
        row, column = form.size + np.repeat(np.arange(rows.count), np.diff(rows.A.indptr)), rows.A.indices
        self._border = join([column, row], int), join([row, column], int), join([rows.A.data, -rows.A.data])

    def joined(self, z: Array, y: Array | None = None) -> Array:
        return np.clip(join([z, np.zeros(self.form.rows.count) if y is None else y]), self.lower, self.upper)

    def point(self, w: Array) -> Point:
        return Point(w[: self.form.size], w[self.form.size :])

    def at(self, w: Array) -> Local:
        hard, (rows, columns, slopes) = self.form.hard, self._border
        G, pattern, jacobian = self.form.linearise(w[: self.form.size])
        H = self._constant + np.bincount(rows, slopes * w[columns], len(w))
        H[hard] += G
        rows, columns = np.append(rows, hard[pattern.rows]), np.append(columns, hard[pattern.columns])
        return Local(w, H, rows, columns, np.append(slopes, jacobian))

    def sizes(self, local: Local, least: Array | float = 0.0) -> Sizes:
        """A function's size is that of its terms. A variable's is the move that changes one by its size."""
        count, rows, columns = len(local.w), local.rows, local.columns
        slopes, value = np.abs(local.slopes) * ~(self.fixed[rows] | self.fixed[columns]), np.abs(local.H)
        # A slack that is only rounding, as in a master's rows, says nothing of sizes.
        slack = value[self.form.size :]
        slack[slack < 1e-13 * self.form.rows.norms * largest(local.w[: self.form.size])] = 0.0
        variables, width = np.maximum(np.abs(local.w), least), self.upper - self.lower
        terms = lambda: value + np.bincount(rows, slopes * variables[columns], count)
        unknown = np.ones(count, dtype=bool)
        for _ in range(6):  # sizes spread from the variables and functions that have one
            functions, reach = terms(), np.zeros(count)
            np.maximum.at(reach, columns, slopes / np.where(functions > 0, functions, np.inf)[rows])
            found = unknown & (reach > 1e-300)
            variables[found] = np.maximum(np.minimum(1 / reach[found], width[found]), variables[found])
            unknown = (variables == 0) & ~self.fixed
            if not (unknown.any() and found.any()):
                break
        if unknown.any():
            variables[unknown] = self._probed(local, unknown)[unknown]
        variables = _filled(variables)
        return Sizes(variables, _filled(terms()))

    def _probed(self, local: Local, flat: Array) -> Array:
        """For variables with neither a value nor a slope, the least move that changes H by its own size."""
        sizes, way = np.zeros(len(flat)), np.where(local.w < self.upper, 1.0, -1.0) * flat
        flat = flat & (local.H != 0)
        for length in 10.0 ** np.arange(-30, 31):
            if not flat.any():
                break
            H = self.at(np.clip(local.w + length * way, self.lower, self.upper)).H
            found = flat & (np.abs(H - local.H) > 0.5 * np.abs(local.H))
            sizes[found], flat, way = length, flat & ~found, way * ~found
        return sizes


def _filled(sizes: Array) -> Array:
    """Missing sizes become the median of the others."""
    known = np.isfinite(sizes) & (sizes > 1e-290)
    return sizes if known.all() else np.where(known, sizes, np.median(sizes[known]) if known.any() else 1.0)

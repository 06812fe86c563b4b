"""Sparse Jacobians of a large JAX function, on a pattern that is found by products and checked by one.

Detection looks only at numbers, so it works for every primitive that JAX can differentiate. It can miss an
entry that is zero at the points tried. So each Jacobian is checked against its product with a random vector,
and the pattern grows where they differ.

asdex reads the pattern from the programme, and so refuses primitives that models use, such as BCOO products
and `linalg.solve`. It also colours every column once one row is long. sparsejac needs the pattern given.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Array, join
from .._base.errors import ModelError
from .._base.lazy import jax
from .kernel import Kernel
from .operator import Linearisation
from .pattern import Pattern, greedy_colours

_BATCH = 8  # products at a time; one shape means one compilation
_MOST_NUMBERS = 2**26  # held by a batch of a dense Jacobian, if each product should need a square matrix
_SHORT_ROW = 64  # entries; no shorter row is taken in reverse mode
_TOLERANCE = 1e-9  # of the check. It rises where F's own rounding is larger,
_TOLERANCE_RISE = 100.0
_LOOSEST_TOLERANCE = 1e-3
_NEARBY = 0.1  # relative
_UNDERFLOW = 1e-290


class _Plan(NamedTuple):
    """How the entries of a pattern are computed."""

    pattern: Pattern
    long_rows: Array
    in_long_row: Array  # for each entry
    colours: Array  # of the columns, without the long rows
    places: Array  # of the other entries, in the products with the colours

    @staticmethod
    def of(pattern: Pattern, longest: int) -> "_Plan":
        if pattern.is_full:
            return _Plan(pattern, *np.zeros((4, 0), dtype=int))
        is_long = np.bincount(pattern.rows, minlength=pattern.size) > longest
        in_long_row = is_long[pattern.rows]
        short = Pattern(pattern.size, pattern.rows[~in_long_row], pattern.columns[~in_long_row])
        return _Plan(pattern, np.flatnonzero(is_long), in_long_row, short.colours, short.places_in_products)


class SparseJacobian:
    """Columns are coloured. The few rows that are too long for that are taken in reverse mode.

    A Jacobian that turns out to be dense is formed in a few large batches, with no check.
    """

    def __init__(self, kernel: Kernel, size: int, given: Pattern | None = None) -> None:
        self._kernel = kernel
        self._size = size
        self._given = given
        self._weights = np.random.default_rng(0).uniform(1.0, 2.0, size)
        self._tolerance = _TOLERANCE
        self._longest = size  # entries in a row that is coloured
        self._plan: _Plan | None = None

    def pattern(self, params: Any) -> Pattern:
        return self._planned(params).pattern

    def _planned(self, params: Any) -> _Plan:
        if self._plan is None:
            if self._has_reverse(params):
                self._longest = max(_SHORT_ROW, 2 * int(np.sqrt(self._size)))
            generic = np.random.default_rng(1).standard_normal(self._size)
            points = [self._weights / 2, generic, -generic]
            pattern = self._given or self._detect(points, params, np.ones(self._size, dtype=bool))
            self._plan = _Plan.of(pattern, self._longest)
        return self._plan

    def _has_reverse(self, params: Any) -> bool:
        try:
            jax.eval_shape(self._kernel.pullbacks, self._weights, params, np.zeros((_BATCH, self._size)))
        except (ValueError, TypeError, NotImplementedError):  # a while loop, say
            return False
        return True

    def linearise(self, q: Array, params: Any) -> Linearisation:
        plan = self._planned(params)
        pattern = plan.pattern
        if pattern.is_full:
            return self._dense(q, params, pattern)
        count = plan.colours.max() + 1
        seeds = (self._weights if k == count else plan.colours == k for k in range(count + 1))
        batches = [np.asarray(self._kernel.products(q, params, batch)) for batch in _batches(seeds)]
        products = np.concatenate([batch[1:] for batch in batches])
        data = np.zeros(len(pattern.rows))
        data[~plan.in_long_row] = products.ravel()[plan.places]
        for row, gradient in self._gradients(q, params, plan.long_rows):
            entries = slice(*np.searchsorted(pattern.rows, [row, row + 1]))
            data[entries] = gradient[pattern.columns[entries]]

        error = np.abs(pattern.times(data, self._weights) - products[count])
        wrong = error > self._tolerance * pattern.times(np.abs(data), self._weights) + _UNDERFLOW
        if wrong.any() and self._extend(pattern, q, params, wrong):
            return self.linearise(q, params)
        return Linearisation(batches[0][0], pattern, data)

    def _dense(self, q: Array, params: Any, pattern: Pattern) -> Linearisation:
        size = self._size
        batches = -(-size // max(_BATCH, _MOST_NUMBERS // size**2))
        width = -(-size // batches)
        jacobian = np.empty((size, size))
        for first in range(0, size, width):
            products = np.asarray(self._kernel.products(q, params, np.eye(width, size, first)))
            jacobian[:, first : first + width] = products[1 : 1 + size - first].T
        return Linearisation(products[0].copy(), pattern, jacobian.ravel())

    def _extend(self, old: Pattern, q: Array, params: Any, wrong: Array) -> bool:
        """Add to `old` the entries that the `wrong` rows have at q and near it. False if there are none."""
        nearby = [] if self._given else [q * (1 + _NEARBY * (2 * self._weights - 3))]
        found = self._detect([q, *nearby], params, wrong)
        new = np.flatnonzero(old.read(np.ones(len(old.rows)), found.rows, found.columns) == 0)
        if not len(new):  # the difference was rounding
            self._tolerance = min(_TOLERANCE_RISE * self._tolerance, _LOOSEST_TOLERANCE)
            return False
        if self._given:
            row = found.rows[new[0]]
            column = found.columns[new[0]]
            raise ModelError(f"pattern has a zero at [{row}, {column}], but F[{row}] depends on x[{column}]")
        rows = np.append(old.rows, found.rows)
        columns = np.append(old.columns, found.columns)
        self._plan = _Plan.of(Pattern.merged(self._size, rows, columns)[0], self._longest)
        return True

    def _detect(self, points: list[Array], params: Any, wanted: Array) -> Pattern:
        """The nonzeros of the `wanted` rows at any of the points, by halving ranges of columns."""
        size = self._size
        shift = (size - 1).bit_length()
        rows = np.flatnonzero(wanted)
        is_long = np.zeros(size, dtype=bool)
        ranges = np.zeros(len(rows), dtype=int)  # row i may have entries in the columns j >> shift == range
        while shift and len(rows):
            shift -= 1
            of_column = np.arange(size) >> shift
            halves = (2 * ranges[:, None] + [0, 1]).ravel()
            exists = halves <= of_column[-1]
            rows = np.repeat(rows, 2)[exists]
            ranges = halves[exists]
            shape = size, of_column[-1] + 1
            colours = greedy_colours(sp.csc_array((np.ones(len(rows)), (rows, ranges)), shape=shape))
            hit = self._nonzero(points, params, colours[of_column], rows, colours[ranges])
            is_long |= np.bincount(rows[hit], minlength=size) > self._longest
            kept = hit & ~is_long[rows]
            rows = rows[kept]
            ranges = ranges[kept]
            if is_long.sum() > size / 2 and not self._given:
                return Pattern.full(size)
        all_rows = [rows]
        all_columns = [ranges]
        for q in points:
            for row, gradient in self._gradients(q, params, np.flatnonzero(is_long)):
                all_columns.append(np.flatnonzero(_is_entry(gradient)))
                all_rows.append(np.full(len(all_columns[-1]), row))
        return Pattern.merged(size, join(all_rows, int), join(all_columns, int))[0]

    def _nonzero(self, points: list[Array], params: Any, colours: Array, rows: Array, asked: Array) -> Array:
        """Whether each of `rows` depends on the columns of the colour asked about."""
        hit = np.zeros(len(rows), dtype=bool)
        seeds = (self._weights * (colours == k) for k in range(asked.max() + 1))
        for number, batch in enumerate(_batches(seeds)):
            own = np.flatnonzero(asked // _BATCH == number)
            for q in points:
                products = np.asarray(self._kernel.products(q, params, batch))[1:]
                hit[own] |= _is_entry(products[asked[own] % _BATCH, rows[own]])
        return hit

    def _gradients(self, q: Array, params: Any, rows: Array) -> Iterator[tuple[int, Array]]:
        batches = _batches(np.arange(self._size) == row for row in rows)
        return zip(
            rows, (row for batch in batches for row in np.asarray(self._kernel.pullbacks(q, params, batch)))
        )


def _is_entry(values: Array) -> Array:
    return np.abs(values) > 0  # NaN, from a point outside the domain, says nothing


def _batches(seeds: Iterator[Array]) -> Iterator[Array]:
    for first in seeds:
        batch = np.zeros((_BATCH, len(first)))
        batch[0] = first
        for place, seed in zip(range(1, _BATCH), seeds):
            batch[place] = seed
        yield batch

"""Linear rows A z <= b, or = b."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base import arrays
from .._base.arrays import Array
from .._base.errors import ModelError


class Rows:
    """Rows with the products that solvers need. Problems that differ only in F or bounds share one."""

    def __init__(self, A: Any, b: Array, equal: Array, name: Callable[[int], str] = "row {}".format) -> None:
        self.A = sp.csr_array(A)
        self.A.sum_duplicates()
        self.b = b
        self.equal = equal
        self.name = name
        self.count = len(b)
        self.cache: dict[Any, Any] = {}  # orderings and factorisations, which depend on A alone

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"cache": {}}

    @staticmethod
    def none(size: int) -> "Rows":
        return Rows(sp.csr_array((0, size)), np.zeros(0), np.zeros(0, dtype=bool))

    @staticmethod
    def of(A: arrays.Entries, b: Array, equal: Array, name: Callable[[int], str] = "row {}".format) -> "Rows":
        """Rows whose entries may be JAX tracers."""
        return TracedRows(A, b, equal, name) if arrays.is_traced(A.data) else Rows(A.matrix(), b, equal, name)

    @property
    def entries(self) -> arrays.Entries:
        row = np.repeat(np.arange(self.count), np.diff(self.A.indptr))
        return arrays.Entries(row, self.A.indices, self.A.data, self.A.shape)

    @cached_property
    def transposed(self) -> sp.csr_array:
        return self.A.T.tocsr()

    @cached_property
    def magnitudes(self) -> sp.csr_array:
        return _magnitudes(self.A)

    @cached_property
    def magnitudes_transposed(self) -> sp.csr_array:
        return _magnitudes(self.transposed)

    @cached_property
    def norms(self) -> Array:
        """The largest coefficient of each row."""
        norms = np.zeros(self.count)
        filled = np.diff(self.A.indptr) > 0
        norms[filled] = np.maximum.reduceat(np.abs(self.A.data), self.A.indptr[:-1][filled])
        return norms

    @property
    def units(self) -> Array:
        """`norms`, with 1 for an empty row."""
        return np.where(self.norms > 0, self.norms, 1.0)

    def violation(self, z: Array) -> Array:
        """A z - b where a row is broken, and else 0."""
        excess = self.A @ z - self.b
        return np.where(self.equal, excess, np.maximum(excess, 0.0))

    def slack(self, z: Array) -> Array:
        """b - A z where an inequality has room, and else 0."""
        return np.where(self.equal, 0.0, np.maximum(self.b - self.A @ z, 0.0))

    @cached_property
    def forcing(self) -> Array:
        """Rows that z = 0 breaks. Their right sides are true sizes, where a limit may be a big M."""
        return np.where(self.equal, self.b != 0, self.b < 0)


class TracedRows(Rows):
    """Rows inside `equilibrium` whose matrix depends on the parameters. They have `entries` and no A."""

    def __init__(self, entries: arrays.Entries, b: Array, equal: Array, name: Callable[[int], str]) -> None:
        self._entries = entries
        self.b = b
        self.equal = equal
        self.name = name
        self.count = len(b)

    @property
    def entries(self) -> arrays.Entries:
        return self._entries

    @property
    def A(self) -> sp.csr_array:  # type: ignore[override]
        return self._entries.matrix()  # which says why it cannot be had


def _magnitudes(matrix: sp.csr_array) -> sp.csr_array:
    """`abs(matrix)`, sharing its indices and skipping SciPy's checks, which cost more than a product."""
    magnitudes = copy(matrix)
    magnitudes.data = np.abs(matrix.data)
    return magnitudes


def right_side(b: Any, what: str, count: int, equal: Any) -> tuple[Array, Array]:
    """A checked right side and equality mask. An inequality may have b = inf, and then never binds."""
    if b is None and count:
        raise ModelError(f"{what} is missing, but there are {count} rows for it")
    equal = arrays.mask(equal, f"{what}: equal", count)
    b = arrays.vector(() if b is None else b, what, count, infinite=True)
    if not arrays.is_traced(b) and np.count_nonzero(np.isinf(b)):
        for row in np.flatnonzero(np.isinf(b) & (equal | (b < 0)))[:1]:
            raise ModelError(f"{what} has an infinite value at [{row}], which no point can meet")
    return arrays.namespace(b).minimum(b, arrays.INFINITE_BOUND), equal


def assemble(
    pieces: Sequence[tuple[sp.coo_array | arrays.Entries, int, int]], shape: tuple[int, int]
) -> arrays.Entries:
    """One matrix from (piece, first row, first column) triples; far quicker than `scipy.sparse.bmat`."""
    rows = arrays.join([piece.row + row for piece, row, _ in pieces], np.int32)
    columns = arrays.join([piece.col + column for piece, _, column in pieces], np.int32)
    return arrays.Entries(rows, columns, arrays.join([piece.data for piece, _, _ in pieces]), shape)

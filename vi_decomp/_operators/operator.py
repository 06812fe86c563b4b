"""An operator is a map from R^n to R^n with a Jacobian. Solvers see F only through this."""

from functools import cached_property
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._base import arrays
from .._base.arrays import Array
from .._base.errors import ModelError
from .._base.lazy import jnp
from .._base.tally import counted
from .pattern import Pattern

_FEW_ENTRIES = 1000  # below which building a matrix costs more than it saves
_DENSE_SHARE = 0.25  # of entries, above which a dense product is the quicker


class Linearisation(NamedTuple):
    """An operator's value at a point, and its Jacobian there as `data` on a `pattern`."""

    value: Array
    pattern: Pattern
    data: Array

    @property
    def jacobian(self) -> sp.csr_array:
        return self.pattern.matrix(self.data)


class Operator:
    """A map G on `size` variables. Subclasses give `linearise`, and `traced` if JAX can follow them."""

    size: int
    affine = False
    has_values = True  # False for a mean that is known only by its samples
    demand: Any = None  # the Demand, where G is minus its inverse

    def __init_subclass__(cls) -> None:
        """A run counts the calls of its F, whoever wrote the class."""
        for name, counts in (("value", ["F"]), ("linearise", ["F", "jacobian"])):
            if isinstance(cls.__dict__.get(name), FunctionType):
                setattr(cls, name, counted(*counts)(cls.__dict__[name]))

    def __repr__(self) -> str:
        return f"{type(self).__name__}(size={getattr(self, 'size', None)})"

    def linearise(self, q: Array) -> Linearisation:
        raise NotImplementedError

    def value(self, q: Array) -> Array:
        return self.linearise(q).value

    def traced(self, q: Any) -> Any:
        """G(q) in JAX operations."""
        raise ModelError(f"this needs F written in JAX, and {type(self).__name__} is not")

    def restricted(self, index: Array, at: Array) -> "Operator":
        """The components `index` of G as a map of those variables, with the others held at `at`."""
        return _Restricted(self, index, at)


def known_pattern(operator: Operator) -> Any:
    """The pattern of a Jacobian, if it is known in advance. A detected one may lack entries."""
    return getattr(operator, "pattern", None) if getattr(operator, "is_fixed", True) else None


class AffineOperator(Operator):
    """G(q) = matrix @ q + offset, for a dense or sparse matrix."""

    affine = True

    def __init__(self, matrix: Any, offset: Any) -> None:
        self.offset = arrays.vector(offset, "the offset of an affine map")
        self.size = len(self.offset)
        if isinstance(matrix, Linearisation):
            self.pattern = matrix.pattern
            self.data = matrix.data
        elif sp.issparse(matrix):
            entries = arrays.entries(matrix, "the matrix of an affine map", self.size, self.size)
            self.pattern, places = Pattern.merged(self.size, entries.row, entries.col)
            self.data = np.bincount(places, entries.data, len(self.pattern.rows)).astype(float)
        else:
            matrix = arrays.square(matrix, "the matrix of an affine map", self.size)
            self.pattern = Pattern.full(self.size) if arrays.is_traced(matrix) else Pattern.of(matrix)
            self.data = matrix[self.pattern.rows, self.pattern.columns]

    @cached_property
    def matrix(self) -> sp.csr_array:
        return self.pattern.matrix(self.data)

    @cached_property
    def _for_products(self) -> Any:
        is_dense = len(self.data) > _DENSE_SHARE * self.size**2
        return self.matrix.toarray() if is_dense else self.matrix

    def value(self, q: Array) -> Array:
        if len(self.data) < _FEW_ENTRIES:
            return self.pattern.times(self.data, q) + self.offset
        return self._for_products @ q + self.offset

    def linearise(self, q: Array) -> Linearisation:
        return Linearisation(self.value(q), self.pattern, self.data)

    def traced(self, q: Any) -> Any:
        return jnp.asarray(self.offset).at[self.pattern.rows].add(self.data * q[self.pattern.columns])

    def restricted(self, index: Array, at: Array) -> Operator:
        others = at.copy()
        others[index] = 0
        return AffineOperator(self.matrix[index][:, index], self.value(others)[index])


class _Restricted(Operator):
    def __init__(self, whole: Operator, index: Array, at: Array) -> None:
        self.size = len(index)
        self._whole = whole
        self._index = index
        self._at = at.copy()
        # The whole one's pattern, our own, and where our entries lie in its data. They are replaced together.
        self._layout: tuple[Pattern, Pattern, Array] | None = None

    def _embedded(self, q: Array) -> Array:
        point = self._at.copy()
        point[self._index] = q
        return point

    def value(self, q: Array) -> Array:
        return self._whole.value(self._embedded(q))[self._index]

    def linearise(self, q: Array) -> Linearisation:
        value, pattern, data = self._whole.linearise(self._embedded(q))
        layout = self._layout
        if layout is None or layout[0] is not pattern:
            position = np.full(pattern.size, -1)
            position[self._index] = np.arange(self.size)
            rows = position[pattern.rows]
            columns = position[pattern.columns]
            inside = np.flatnonzero((rows >= 0) & (columns >= 0))
            own, places = Pattern.merged(self.size, rows[inside], columns[inside])
            layout = self._layout = pattern, own, inside[np.argsort(places)]
        _, own, kept = layout
        return Linearisation(value[self._index], own, data[kept])

    def traced(self, q: Any) -> Any:
        return self._whole.traced(jnp.asarray(self._at).at[self._index].set(q))[self._index]

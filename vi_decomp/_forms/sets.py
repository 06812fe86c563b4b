"""Feasible sets."""

from typing import Any

import numpy as np

from .._base import arrays
from .._base.arrays import Array
from .._operators.operator import Operator
from .._operators.stack import Term
from .rows import Rows, right_side
from .standard import StandardVI


class Set:
    """A closed convex set of `size` variables. `size` is None while scalar bounds leave it open."""

    size: int | None

    def standard(self, F: Operator) -> StandardVI:
        """The VI of F over this set, in the form that solvers read."""
        raise NotImplementedError


class Box(Set):
    """lower <= z <= upper. None is no bound, and a scalar holds for every variable."""

    def __init__(self, lower: Any = None, upper: Any = None, size: int | None = None) -> None:
        if size is None:
            size = next((len(bound) for bound in (lower, upper) if _is_vector(bound)), None)
        else:
            arrays.check_count(size, "size")
        self.size = size
        self.lower, self.upper = arrays.bounds(lower, upper, type(self).__name__, 1 if size is None else size)

    def _rows(self, size: int) -> Rows:
        return Rows.none(size)

    def standard(self, F: Operator) -> StandardVI:
        ones: Array = np.ones(F.size)
        terms = [Term(np.arange(F.size), F)]
        return StandardVI(0 * ones, terms, self.lower * ones, self.upper * ones, self._rows(F.size))


def _is_vector(bound: Any) -> bool:
    return isinstance(bound, list | tuple) or np.ndim(bound) > 0


class Polyhedron(Box):
    """A z <= b, with = in the rows that `equal` marks, inside optional bounds."""

    def __init__(self, A: Any, b: Any, *, equal: Any = None, lower: Any = None, upper: Any = None) -> None:
        self.A = arrays.matrix(A, "Polyhedron: A")
        self.b, self.equal = right_side(b, "Polyhedron: b", self.A.shape[0], equal)
        super().__init__(lower, upper, self.A.shape[1])

    def _rows(self, size: int) -> Rows:
        return Rows(self.A, self.b, self.equal)

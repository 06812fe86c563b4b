"""The plain forms: VI, MCP and LCP."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base import arrays
from .._base.errors import ModelError
from .._operators.demand import Demand
from .._operators.jax_operator import JaxOperator, check_function
from .._operators.operator import AffineOperator, Operator
from .problem import Point, Problem
from .sets import Box, Set
from .standard import StandardVI


def as_operator(F: Any, size: int, what: str, *, pattern: Any = None) -> Operator:
    """A checked operator from a JAX function, a demand (which gives -P) or an operator."""
    if isinstance(F, Demand):
        return F.checked(size, what).operator
    if not isinstance(F, Operator):
        if not callable(F):
            raise ModelError(f"{what} must be a function, not {type(F).__name__}")
        F = JaxOperator(F, size, pattern=pattern)
    if F.size != size:
        raise ModelError(f"{what} acts on {F.size} variables, but there are {size}")
    if isinstance(F, JaxOperator) and F.demand is None:
        check_function(F.kernel, F.params, size, what)
    return F


class VI(Problem):
    """Find z in K with F(z)·(z' - z) >= 0 for all z' in K.

    F is a JAX function. `pattern` is nonzero wherever its Jacobian can be. Where K has only scalar bounds,
    the start gives the number of variables.
    """

    def __init__(self, F: Any, K: Set, *, pattern: Any = None) -> None:
        if not isinstance(K, Set):
            raise ModelError(f"K must be a set such as a Box or a Polyhedron, not {type(K).__name__}")
        self.F, self.K, self._pattern = F, K, pattern
        self._forms: dict[int, StandardVI] = {}
        self.size = F.size if K.size is None and isinstance(F, Operator) else K.size
        if self.size is not None:
            self._form_of(self.size)

    def _form_of(self, size: int) -> StandardVI:
        if size not in self._forms:
            self._forms[size] = self.K.standard(as_operator(self.F, size, "F", pattern=self._pattern))
        return self._forms[size]

    @property
    def form(self) -> StandardVI:
        return self._form_of(1 if self.size is None else self.size)

    def sized_for(self, start: Any) -> Problem:
        if self.size is not None or start is None:
            return self
        if isinstance(start, Point):
            start = start.z
        elif isinstance(start, Mapping):
            start = start.get("z", start.get("x"))
        sized = object.__new__(type(self))
        sized.__dict__.update(self.__dict__, size=np.size(start))
        return sized


class MCP(VI):
    """The VI over a box: F(x) >= 0 at a lower bound, <= 0 at an upper one, and = 0 between."""

    def __init__(self, F: Any, lower: Any = 0.0, upper: Any = np.inf, *, pattern: Any = None) -> None:
        super().__init__(F, Box(lower, upper), pattern=pattern)


class LCP(MCP):
    """x >= 0, M x + q >= 0 and x·(M x + q) = 0, for a dense or sparse M."""

    def __init__(self, M: Any, q: Any) -> None:
        self.q = arrays.vector(q, "LCP: q")
        self.M = M if arrays.is_traced(M) else arrays.matrix(M, "LCP: M", len(self.q), len(self.q))
        super().__init__(AffineOperator(self.M, self.q), np.zeros(len(self.q)))

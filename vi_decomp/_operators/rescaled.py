"""An operator in other units, and measured from another point."""

from typing import Any

from .._base.arrays import Array
from .operator import Linearisation, Operator, known_pattern


class Rescaled(Operator):
    """d -> outer (G(origin + inner d) - base), with a factor for each variable."""

    def __init__(self, G: Operator, inner: Array, outer: Array, origin: Any = 0.0, base: Any = 0.0) -> None:
        self.size = G.size
        self.affine = G.affine
        self.pattern = known_pattern(G)
        self._G = G
        self._inner = inner
        self._outer = outer
        self._origin = origin
        self._base = base

    def value(self, q: Array) -> Array:
        return self._outer * (self._G.value(self._origin + self._inner * q) - self._base)

    def linearise(self, q: Array) -> Linearisation:
        value, pattern, data = self._G.linearise(self._origin + self._inner * q)
        slopes = data * self._outer[pattern.rows] * self._inner[pattern.columns]
        return Linearisation(self._outer * (value - self._base), pattern, slopes)

    def traced(self, q: Any) -> Any:
        return self._outer * (self._G.traced(self._origin + self._inner * q) - self._base)

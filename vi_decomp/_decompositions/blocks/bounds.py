"""Added bounds, which keep subproblems bounded and grow when they bind."""

import numpy as np

from ..._base.arrays import Array, check_number
from ..._driver import Status, Stop
from ..._driver.state import Stateful
from ..._forms.problem import StandardVI

GROWTH = 10.0  # of an added bound or an artificial cost that proves too small
MOST_GROWTH = 1e12
_HEADROOM = 100.0


def check_growing(first: float | None, growth: float, what: str) -> None:
    if first is not None:
        check_number(first, what, 0)
    check_number(growth, f"{what}_growth", 1, GROWTH**6, closed=True)


def first_value(given: float | None, estimate: float, growth: float) -> float:
    """An added bound or an artificial cost. An estimate that can never grow is made large to begin with."""
    if given is not None:
        return given
    return estimate if growth > 1 else _HEADROOM * estimate


def within(lower: Array, upper: Array, radius: float) -> tuple[Array, Array]:
    """Bounds in which each infinite one lies `radius` from the point of the box nearest to 0."""
    centre = np.clip(0.0, lower, upper)
    finite_lower = np.where(np.isinf(lower), centre - radius, lower)
    finite_upper = np.where(np.isinf(upper), centre + radius, upper)
    return finite_lower, finite_upper


def near_added(lower: Array, upper: Array, z: Array, radius: float, share: float = 0.9) -> Array:
    """Which variables have gone this share of the way to an added bound."""
    offset = (z - np.clip(0.0, lower, upper)) / radius
    return (np.isinf(lower) & (offset < -share)) | (np.isinf(upper) & (offset > share))


class AddedBounds(Stateful):
    """One radius for all variables of a problem."""

    def __init__(self, given: float | None, estimate: float, growth: float) -> None:
        self.radius = first_value(given, estimate, growth)
        self._growth = growth
        self._limit = self.radius * MOST_GROWTH

    def around(self, form: StandardVI) -> tuple[Array, Array]:
        return within(form.lower, form.upper, self.radius)

    def grow(self, trouble: str = "the variables grow without limit") -> None:
        if self._growth == 1:
            raise Stop(f"{trouble} within the fixed radius {self.radius:g}")
        self.radius *= self._growth
        if self.radius > self._limit:
            raise Stop(trouble, Status.DIVERGED)

    def grow_if_near(self, form: StandardVI, z: Array) -> bool:
        binds = self._growth > 1 and bool(near_added(form.lower, form.upper, z, self.radius).any())
        if binds:
            self.grow()
        return binds

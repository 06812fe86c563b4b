"""Added bounds, which keep subproblems bounded and grow when they bind."""

import numpy as np

from .._base.arrays import Array
from .._driver import Status, Stop
from .._forms.standard import StandardVI

GROWTH, MOST_GROWTH = 10.0, 1e12


def within(lower: Array, upper: Array, radius: float) -> tuple[Array, Array]:
    """Bounds in which each infinite one lies `radius` from the point of the box nearest to 0."""
    centre = np.clip(0.0, lower, upper)
    return np.where(np.isinf(lower), centre - radius, lower), np.where(
        np.isinf(upper), centre + radius, upper
    )


def near_added(lower: Array, upper: Array, z: Array, radius: float, share: float = 0.9) -> Array:
    """Which variables have gone this share of the way to an added bound."""
    offset = (z - np.clip(0.0, lower, upper)) / radius
    return (np.isinf(lower) & (offset < -share)) | (np.isinf(upper) & (offset > share))


class AddedBounds:
    def __init__(self, radius: float) -> None:
        self.radius, self._limit = radius, radius * MOST_GROWTH

    def around(self, form: StandardVI) -> tuple[Array, Array]:
        return within(form.lower, form.upper, self.radius)

    def grow(self, trouble: str = "the variables grow without limit") -> None:
        self.radius *= GROWTH
        if self.radius > self._limit:
            raise Stop(trouble, Status.DIVERGED)

    def grow_if_near(self, form: StandardVI, z: Array) -> bool:
        binds = bool(near_added(form.lower, form.upper, z, self.radius).any())
        if binds:
            self.grow()
        return binds

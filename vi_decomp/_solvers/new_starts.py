"""Where `auto` starts again when every method has failed from the user's start."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.typical import median_size
from .._forms.problem import StandardVI

_INSIDE = (0.1, 0.9)  # shares of a range, for a variable that the wanted distance would take past its bound
_SCATTER = (0.1, 1.0)  # powers of ten, between the variables of one random start


def new_starts(form: StandardVI, z: Array, seed: Any = 0) -> Iterator[Array]:
    """Level starts, then random ones: by turns around the typical size of the start z, and around z."""
    rng = np.random.default_rng(seed)
    anchor = np.clip(0.0, form.lower, form.upper)
    offset = np.abs(z - anchor)
    level = median_size(offset)

    def placed(distance: Array | float, sign: Array | float = 1.0) -> Array:
        way = np.where(anchor == form.upper, -1.0, np.where(anchor == form.lower, 1.0, sign))
        room = np.where(way > 0, form.upper - anchor, anchor - form.lower)
        return anchor + way * np.where(distance < room, distance, room * rng.uniform(*_INSIDE, form.size))

    tried = [z]
    others = (placed(distance) for distance in (level / 100, 10 * level, level / 10, 100 * level, 1.0))
    for start in (placed(level), *others, form.default_start()):
        if not any(np.array_equal(start, old) for old in tried):
            tried.append(start)
            yield start
    while True:
        for centre in (level, np.where(offset > 0, offset, level)):
            spread = 10 ** (rng.normal(0, 1) + rng.normal(0, rng.uniform(*_SCATTER), form.size))
            yield placed(centre * spread, rng.choice([-1.0, 1.0], form.size))

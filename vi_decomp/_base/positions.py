"""A user's choice among variables."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .arrays import Array, mask
from .errors import ModelError, suggestion


def positions(value: Any, what: str, size: int, names: Sequence[str] | None = None) -> Array:
    """Distinct positions among `size` things, from whole numbers, `names` or a mask."""
    index = np.atleast_1d(np.asarray(value))
    if index.dtype == bool:
        return np.flatnonzero(mask(value, what, size))
    if index.dtype.kind == "U" and names:
        for name in sorted(set(index.tolist()) - set(names))[:1]:
            raise ModelError(f"{what}: there is no {name!r}.{suggestion(name, names)}")
        index = np.array([names.index(name) for name in index])
    if index.ndim != 1 or (index.size and index.dtype.kind not in "iu"):
        raise ModelError(f"{what} must be a list of whole numbers, or a mask")
    if np.any((index < 0) | (index >= size)) or len(np.unique(index)) < len(index):
        raise ModelError(f"{what} must be distinct numbers from 0 to {size - 1}")
    return index.astype(int)

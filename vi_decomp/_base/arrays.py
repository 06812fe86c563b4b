"""Checked conversion of users' arrays.

Vectors may hold JAX tracers, so that a problem can be built inside `jax.grad`. Only their shapes are checked.
"""

import numbers
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .errors import ModelError

Array = NDArray[Any]

INFINITE_BOUND = 1e20  # the convention of GAMS, PATH and HiGHS
EPSILON = float(np.finfo(float).eps)


def is_traced(*values: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def namespace(*arrays: Any) -> Any:
    """`jax.numpy` if any array is a tracer, else `numpy`."""
    return jnp if any(isinstance(array, jax.core.Tracer) for array in arrays) else np


def join(arrays: Sequence[Any], dtype: type = float) -> Array:
    """Concatenate any number of vectors, traced or not."""
    return namespace(*arrays).concatenate([np.zeros(0, dtype), *arrays])


def dense(value: Any, what: str, *, infinite: bool = False) -> Array:
    """A float64 copy with no NaN, and no infinity unless allowed."""
    if sp.issparse(value):
        value = value.toarray()
    try:
        if np.iscomplexobj(value):
            raise TypeError("it is complex")
        array = np.array(value, dtype=float)
    except (TypeError, ValueError) as error:
        if is_traced(value):
            return jnp.asarray(value, dtype=float)  # type: ignore[return-value]
        raise ModelError(f"{what} must be an array of real numbers: {error}") from None
    bad = np.isnan(array) if infinite else ~np.isfinite(array)
    if bad.any():
        at = np.argwhere(bad)[0].tolist()
        raise ModelError(f"{what} has {_describe(array[tuple(at)])}" + (f" at {at}" if at else ""))
    return array


def _describe(number: float) -> str:
    return "NaN" if np.isnan(number) else "an infinite value"


def vector(value: Any, what: str, size: int | None = None, *, infinite: bool = False) -> Array:
    """A checked vector. A scalar is repeated to `size`."""
    array = dense(value, what, infinite=infinite)
    if array.ndim == 0:
        return array * np.ones(1 if size is None else size)
    if array.ndim != 1:
        raise ModelError(f"{what} must be a vector, but has shape {array.shape}")
    if size is not None and len(array) != size:
        raise ModelError(f"{what} has length {len(array)}, but needs {size}")
    return array


def square(value: Any, what: str, size: int) -> Array:
    """A checked dense matrix of `size` by `size`."""
    array = dense(value, what)
    if size == 1 and array.size == 1:
        return array.reshape(1, 1)
    if array.shape != (size, size):
        raise ModelError(f"{what} has shape {array.shape}, but needs {(size, size)}")
    return array


def matrix(value: Any, what: str, columns: int | None = None, rows: int | None = None) -> sp.coo_array:
    """A checked sparse copy of a dense or sparse matrix. None gives a matrix with no entries."""
    if value is None:
        return sp.coo_array((rows or 0, columns or 0))
    if not sp.issparse(value):
        value = dense(value, what)
        if is_traced(value):
            raise ModelError(f"{what} depends on a JAX parameter, and constraint matrices cannot")
        if value.shape == (0,):
            value = value.reshape(0, columns or 0)
    if value.ndim != 2:
        raise ModelError(f"{what} must be a matrix, but has shape {value.shape}")
    needed = (value.shape[0] if rows is None else rows, value.shape[1] if columns is None else columns)
    if value.shape != needed:
        raise ModelError(f"{what} has shape {value.shape}, but needs {needed}")
    entries = value.tocoo() if sp.issparse(value) else sp.coo_array(value)
    bad = np.flatnonzero(~np.isfinite(entries.data))
    if len(bad):
        at = [int(entries.row[bad[0]]), int(entries.col[bad[0]])]
        raise ModelError(f"{what} has {_describe(entries.data[bad[0]])} at {at}")
    kept = entries.data != 0
    return sp.coo_array(
        (entries.data[kept].astype(float), (entries.row[kept], entries.col[kept])), shape=needed
    )


def mask(value: Any, what: str, size: int) -> Array:
    """One boolean for each of `size` rows, from None, one boolean or a vector of them."""
    array = np.array(False if value is None else value)
    if array.size and array.dtype != bool:
        raise ModelError(f"{what} must be True, False or one of them for each row")
    if array.ndim and array.shape != (size,):
        raise ModelError(f"{what} has shape {array.shape}, but needs {(size,)}")
    return np.full(size, array, dtype=bool)


def bounds(
    lower: Any, upper: Any, where: str, size: int, names: Sequence[str] | None = None
) -> tuple[Array, Array]:
    """Checked bounds, with None and magnitudes from 1e20 up read as infinite."""
    lower = vector(-np.inf if lower is None else lower, f"{where}: lower", size, infinite=True)
    upper = vector(np.inf if upper is None else upper, f"{where}: upper", size, infinite=True)
    xp = namespace(lower, upper)
    lower = xp.where(lower <= -INFINITE_BOUND, -np.inf, lower)
    upper = xp.where(upper >= INFINITE_BOUND, np.inf, upper)
    if xp is np:
        for i in np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf))[:1]:
            name = repr(names[i]) if names else i
            raise ModelError(
                f"{where}: variable {name} has lower bound {lower[i]:g} and upper bound {upper[i]:g}, "
                "so no value fits it"
            )
    return lower, upper


def labels(value: Sequence[Any] | None, what: str, size: int) -> tuple[str, ...] | None:
    """Optional names, one for each of `size` things."""
    if value is None:
        return None
    if len(value) != size:
        raise ModelError(f"{what} has {len(value)} names, but needs {size}")
    return tuple(str(name) for name in value)


def check_number(
    value: Any, what: str, low: float = -np.inf, high: float = np.inf, *, closed: bool = False
) -> None:
    """Refuse anything but a real number in (low, high), or in [low, high] if `closed`."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (real and (low <= value <= high if closed else low < value < high)):
        interval = f"[{low:g}, {high:g}]" if closed else f"({low:g}, {high:g})"
        raise ModelError(f"{what} must be a number in {interval}, not {value!r}")


def check_count(value: Any, what: str, least: int = 1) -> None:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < least:
        raise ModelError(f"{what} must be a whole number of at least {least}, not {value!r}")


def check_choice(value: Any, what: str, choices: Sequence[Any]) -> None:
    if value not in choices:
        raise ModelError(f"{what} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def largest(values: Array) -> float:
    """The maximum norm, which is 0 for an empty vector."""
    return float(np.abs(values).max()) if values.size else 0.0


def slices(sizes: Sequence[int]) -> list[slice]:
    """Consecutive slices of the given sizes."""
    ends = np.cumsum(sizes, dtype=int).tolist()
    return [slice(end - size, end) for size, end in zip(sizes, ends)]

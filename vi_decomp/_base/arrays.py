"""Checked conversion of users' arrays.

Vectors may hold JAX tracers, so that a problem can be built inside `jax.grad`. Only their shapes are checked.
"""

import numbers
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .errors import ModelError, shown
from .lazy import jax, jnp

Array = NDArray[Any]

INFINITE_BOUND = 1e20  # the convention of GAMS, PATH and HiGHS
EPSILON = float(np.finfo(float).eps)
ROUNDING = 16 * EPSILON  # of a sum, against its terms
TINY = 1e-300  # added to a divisor that may be 0
GOLDEN = (5**0.5 - 1) / 2  # its multiples, modulo 1, are all different and well spread


def is_traced(*values: Any) -> bool:
    if "jax" in sys.modules:
        for value in values:
            if type(value) is not np.ndarray:
                return namespace(*jax.tree.leaves(values)) is not np
    return False


def namespace(*arrays: Any) -> Any:
    """`jax.numpy` if any array is a tracer, else `numpy`."""
    if "jax" not in sys.modules:
        return np
    for array in arrays:
        if type(array) is not np.ndarray and isinstance(array, jax.core.Tracer):
            return jnp
    return np


def join(arrays: Sequence[Any], dtype: type = float) -> Array:
    """Concatenate any number of vectors, traced or not."""
    return namespace(*arrays).concatenate([np.zeros(0, dtype), *arrays])


def dense(value: Any, what: str, *, infinite: bool = False) -> Array:
    """A float64 copy with no NaN, and no infinity unless allowed."""
    is_plain = type(value) is float or (type(value) is np.ndarray and value.dtype == float)
    if not is_plain and sp.issparse(value):
        value = value.toarray()
    try:
        if not is_plain and np.iscomplexobj(value):
            raise TypeError("it is complex")
        array = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        if is_traced(value):
            return jnp.asarray(value, dtype=float)  # type: ignore[return-value]
        raise ModelError(f"{what} must be an array of real numbers: {error}") from None
    good = array == array if infinite else np.isfinite(array)
    if np.count_nonzero(good) < array.size:
        at = np.argwhere(~good)[0].tolist()
        raise ModelError(f"{what} has {_describe(array[tuple(at)])}" + (f" at {at}" if at else ""))
    return array


def _describe(number: float) -> str:
    return "NaN" if np.isnan(number) else "an infinite value"


def vector(value: Any, what: str, size: int | None = None, *, infinite: bool = False) -> Array:
    """A checked vector. A scalar is repeated to `size`."""
    array = dense(value, what, infinite=infinite)
    if array.ndim == 0:
        return array.repeat(1 if size is None else size)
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


class Entries(NamedTuple):
    """A sparse matrix as plain arrays. SciPy's constructors would be most of a large model's set-up time."""

    row: Array
    col: Array
    data: Array
    shape: tuple[int, int]

    def matrix(self) -> sp.coo_array:
        if is_traced(self.data):
            raise ModelError(
                "a matrix depends on a JAX parameter; only those of a Polyhedron, Block or Region can, "
                "and only in `equilibrium`"
            )
        return sp.coo_array((self.data, (self.row, self.col)), shape=self.shape)


def entries(value: Any, what: str, columns: int | None = None, rows: int | None = None) -> Entries:
    """A checked copy of the nonzeros of a dense or sparse matrix. None gives a matrix with no entries."""
    if value is None:
        return Entries(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0), (rows or 0, columns or 0))
    is_bcoo = type(value).__name__ == "BCOO"  # JAX's sparse matrix
    is_sparse = sp.issparse(value)
    if not (is_bcoo or is_sparse):
        value = dense(value, what)
        if value.shape == (0,):
            value = value.reshape(0, columns or 0)
    if value.ndim != 2:
        raise ModelError(f"{what} must be a matrix, but has shape {value.shape}")
    needed = (value.shape[0] if rows is None else rows, value.shape[1] if columns is None else columns)
    if value.shape != needed:
        raise ModelError(f"{what} has shape {value.shape}, but needs {needed}")
    if is_bcoo:
        return _entries_of_bcoo(value, what)
    if not is_sparse:
        row, col = np.nonzero(np.ones(needed) if is_traced(value) else value)
        return Entries(row.astype(np.int32), col.astype(np.int32), value[row, col], needed)
    if value.format == "csr":
        row = np.arange(needed[0], dtype=np.int32).repeat(value.indptr[1:] - value.indptr[:-1])
        col = value.indices
    else:
        value = value.tocoo()
        row, col = value.coords
    if value.data.dtype.kind == "c":
        raise ModelError(f"{what} must be a matrix of real numbers")
    data = value.data.astype(float)
    if np.count_nonzero(np.isfinite(data)) < len(data):
        bad = np.argmin(np.isfinite(data))
        raise ModelError(f"{what} has {_describe(data[bad])} at {[int(row[bad]), int(col[bad])]}")
    if np.count_nonzero(data) < len(data):
        row = row[data != 0]
        col = col[data != 0]
        data = data[data != 0]
    return Entries(row.astype(np.int32), col.astype(np.int32), data, needed)


def _entries_of_bcoo(value: Any, what: str) -> Entries:
    if is_traced(value.indices) or value.n_sparse != 2:
        raise ModelError(f"{what} must be a BCOO((data, indices), shape=...) whose indices are constants")
    row, col = np.asarray(value.indices, dtype=np.int32).T
    kept = np.flatnonzero((row < value.shape[0]) & (col < value.shape[1]))  # the others are padding
    return Entries(row[kept], col[kept], dense(value.data, what)[kept], value.shape)


def matrix(value: Any, what: str, columns: int | None = None, rows: int | None = None) -> sp.coo_array:
    """A checked sparse copy of a dense or sparse matrix."""
    return entries(value, what, columns, rows).matrix()


def mask(value: Any, what: str, size: int) -> Array:
    """One boolean for each of `size` rows, from None, one boolean or a vector of them."""
    if value is None:
        return np.zeros(size, dtype=bool)
    array = np.array(value)
    if array.size and array.dtype != bool:
        raise ModelError(f"{what} must be True, False or one of them for each row")
    if array.ndim and array.shape != (size,):
        raise ModelError(f"{what} has shape {array.shape}, but needs {(size,)}")
    return array.astype(bool) if array.ndim else array.repeat(size)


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
        for i in ((lower > upper) | (lower == np.inf) | (upper == -np.inf)).nonzero()[0][:1]:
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
    return tuple(map(str, value))


def check_number(
    value: Any, what: str, low: float = -np.inf, high: float = np.inf, *, closed: bool = False
) -> None:
    """Refuse anything but a real number in (low, high), or in [low, high] if `closed`."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    real = real and not (isinstance(value, int) and abs(value) > sys.float_info.max)
    if not (real and (low <= value <= high if closed else low < value < high)):
        interval = f"[{low:g}, {high:g}]" if closed else f"({low:g}, {high:g})"
        raise ModelError(f"{what} must be a number in {interval}, not {shown(value)}")


def check_count(value: Any, what: str, least: int = 1) -> None:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < least:
        raise ModelError(f"{what} must be a whole number of at least {least}, not {value!r}")


def check_choice(value: Any, what: str, choices: Sequence[Any]) -> None:
    if value not in choices:
        raise ModelError(f"{what} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def typed_choice(value: Any, what: str, choices: Sequence[str]) -> str:
    """The choice that a person means, whatever its letter case, and with spaces or _ for its hyphens."""
    meant = "-".join(value.casefold().replace("_", " ").split()) if isinstance(value, str) else value
    check_choice(meant if meant in choices else value, what, choices)
    return meant


def largest(values: Array) -> float:
    """The maximum norm, which is 0 for an empty vector."""
    return float(np.maximum.reduce(np.abs(values), None, initial=0.0))


def slices(sizes: Sequence[int]) -> list[slice]:
    """Consecutive slices of the given sizes."""
    ends = np.cumsum(sizes, dtype=int).tolist()
    return [slice(end - size, end) for size, end in zip(sizes, ends)]

"""Operators in plain Python, which come with their own Jacobian."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Array, join
from .._base.errors import ModelError
from .operator import Linearisation, Operator
from .pattern import Pattern


class NumpyOperator(Operator):
    """G(q) = function(q), where jacobian(q) is a dense or sparse matrix. JAX never sees either."""

    def __init__(self, function: Callable[..., Any], jacobian: Callable[..., Any], size: int) -> None:
        if not callable(jacobian):
            raise ModelError(f"jacobian must be a function of x, not {type(jacobian).__name__}")
        self._function, self._jacobian, self.size = function, jacobian, size
        self._pattern = Pattern(size, np.zeros(0), np.zeros(0))

    def value(self, q: Array) -> Array:
        return self._call(self._function, q, "F", (self.size,))

    def linearise(self, q: Array) -> Linearisation:
        value, matrix = self.value(q), self._call(self._jacobian, q, "jacobian", (self.size, self.size))
        if not sp.issparse(matrix):
            return Linearisation(value, Pattern.full(self.size), matrix.ravel())
        # The pattern only grows, so that orderings of the factorisation stay valid.
        entries, known = matrix.tocoo(), self._pattern
        pattern, places = Pattern.merged(
            self.size, join([entries.row, known.rows], int), join([entries.col, known.columns], int)
        )
        if len(pattern.rows) > len(known.rows):
            self._pattern = pattern
        data = np.bincount(places[: len(entries.data)], entries.data, len(pattern.rows))
        return Linearisation(value, self._pattern, data.astype(float))

    def _call(self, function: Callable[..., Any], q: Array, what: str, shape: tuple[int, ...]) -> Any:
        try:
            result = function(np.array(q))  # a copy, which the function may overwrite
        except (ArithmeticError, ValueError, IndexError) as error:
            if isinstance(error, ArithmeticError | np.linalg.LinAlgError) or "math domain" in str(error):
                return np.full(shape, np.nan) if len(shape) == 1 else sp.eye_array(self.size) * np.nan
            raise ModelError(f"{what} fails on a vector of length {self.size}: {error}") from error
        if not sp.issparse(result):
            try:
                result = np.array(result, dtype=float)
            except (TypeError, ValueError) as error:
                raise ModelError(f"{what} must return real numbers: {error}") from None
            result = result.reshape(shape) if self.size == 1 == result.size else result
        if result.shape != shape:
            raise ModelError(
                f"{what} returns shape {result.shape} for a vector of length {self.size}, but needs {shape}"
            )
        return result

"""The KKT conditions near one point, and the units that they have there."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._base.arrays import Array, largest
from ..._base.typical import filled
from ..._certificate.conditions import Conditions
from ..._linalg.matrices import Matrix, scaled
from ..._linalg.units import unknown_sizes

_ROUNDED_SLACK = 1e-13  # relative; such a slack, as an interior point leaves, says nothing of sizes
_PROBE_LENGTHS = 10.0 ** np.arange(-30, 31)


class Sizes(NamedTuple):
    """A size for each variable and for each component of H. They follow any change of units."""

    variables: Array
    functions: Array


class Local:
    """H at the point w of the box. Its Jacobian is formed when it is first asked for."""

    def __init__(self, conditions: Conditions, w: Array) -> None:
        self.conditions = conditions
        self.w = w
        self.H = conditions.value(w)

    @cached_property
    def jacobian(self) -> Matrix:
        return self.conditions.jacobian(self.w)

    @cached_property
    def is_finite(self) -> bool:
        if not np.isfinite(self.H).all():
            return False
        return bool(np.isfinite(self.jacobian.data if sp.issparse(self.jacobian) else self.jacobian).all())

    def sizes(self, least: Any = 0.0) -> Sizes:
        """A function's size is that of its terms. A variable's is the move that changes one by its size."""
        conditions = self.conditions
        form = conditions.form
        slopes = self._magnitudes()
        value = np.abs(self.H)
        slack = value[form.size :]
        slack[slack < _ROUNDED_SLACK * form.rows.norms * largest(self.w[: form.size])] = 0.0
        variables = np.maximum(np.abs(self.w), least)
        reach = unknown_sizes(slopes, value + slopes @ variables)
        width = conditions.upper - conditions.lower
        variables = np.maximum(variables, np.where(reach < np.inf, np.minimum(reach, width), 0.0))
        unknown = (variables == 0) & ~conditions.fixed
        if unknown.any():
            variables[unknown] = self._probed(unknown)[unknown]
        variables = filled(variables)
        return Sizes(variables, filled(value + slopes @ variables))

    def sizes_for(self, variables: Array) -> Sizes:
        """These sizes of the variables, and those of the functions' terms."""
        return Sizes(variables, filled(np.abs(self.H) + self._magnitudes() @ variables))

    def _magnitudes(self) -> Matrix:
        moves = 1.0 * ~self.conditions.fixed
        return abs(self.jacobian) if moves.all() else scaled(abs(self.jacobian), moves, moves)

    def _probed(self, flat: Array) -> Array:
        """For variables with neither a value nor a slope, the least move that changes H by its own size."""
        conditions = self.conditions
        sizes = np.zeros(len(flat))
        way = np.where(self.w < conditions.upper, 1.0, -1.0) * flat
        flat = flat & (self.H != 0)
        for length in _PROBE_LENGTHS:
            if not flat.any():
                break
            H = conditions.value(conditions.clipped(self.w + length * way))
            found = flat & (np.abs(H - self.H) > np.abs(self.H) / 2)
            sizes[found] = length
            flat = flat & ~found
            way = way * ~found
        return sizes

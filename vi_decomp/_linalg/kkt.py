"""The Newton system of a VI over a polyhedron,

    [ J + diag(theta)    A'      ] [dz]   [r_z]
    [       A        -diag(omega)] [dy] = [r_y]

where J, the Jacobian of the hard part, need not be symmetric.
"""

from typing import NamedTuple, Protocol

import numpy as np

from .._base.arrays import Array
from .._operators.operator import Linearisation


class Units(NamedTuple):
    """Factors that bring the variables' and the rows' parts of the system to about 1."""

    variables: Array
    rows: Array


class NewtonSystem(Protocol):
    @property
    def regularisation(self) -> float:
        """What the diagonals need, in `Units`, for the factorisation to be stable."""
        ...

    def factor(self, linear: Linearisation, theta: Array, omega: Array, units: Units) -> None: ...

    def solve(self, r_z: Array, r_y: Array, accuracy: float = np.inf) -> tuple[Array, Array]:
        """(dz, dy), with a residual below `accuracy`, in `Units`, where that can be had."""
        ...

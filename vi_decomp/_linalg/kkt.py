"""The Newton system of a VI over a polyhedron,

    [ J + diag(theta)    A'      ] [dz]   [r_z]
    [       A        -diag(omega)] [dy] = [r_y]

where J, the Jacobian of the hard part, need not be symmetric. The system may have a *border*: rows and
variables whose steps, and equations, are left to someone else, as links and linking variables are to the
coordinator of `schur`. A large border may grow by *separators*, which are left to the coordinator too.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from .._base.arrays import Array
from .._base.threads import team
from .entries import Entries

LEAST_PASS_SHARE = 40_000  # nonzeros, variables and rows in a pass over A that pay for waking a thread
_LONG_SHARE = 250_000  # the same, for a share beside which the cost of calling a kernel is nothing
_MOST_SHARES_A_THREAD = 4


def pass_shares(A: Any) -> int:
    """Into how many shares to cut a pass. Rows differ in length, so threads take long passes piecemeal."""
    work = A.nnz + sum(A.shape)
    threads = team().shares_of(work, LEAST_PASS_SHARE)
    return threads * min(max(work // (threads * _LONG_SHARE), 1), _MOST_SHARES_A_THREAD) if threads > 1 else 1


class Border(NamedTuple):
    """The last `rows` of A, and then some easy `variables`. Their omega and theta count as 0."""

    rows: int = 0
    variables: Array = np.zeros(0, int)

    @property
    def size(self) -> int:
        return self.rows + len(self.variables)


NO_BORDER = Border()


class Coefficients(NamedTuple):
    """What changes from one step to the next. The units bring each variable and row to a size of about 1."""

    jacobian: Entries  # among the hard variables
    theta: Array
    omega: Array
    variable_units: Array
    row_units: Array


class Factorisation(Protocol):
    regularisation: float  # what theta and omega need, in their units, for it to be stable

    def factor(self, coefficients: Coefficients) -> None:
        """Raises ArithmeticError if it breaks down."""

    def forward(self, r_z: Array, r_y: Array) -> Array:
        """Begin a solve, and return the right side that is left for the border."""

    def backward(self, border: Array | float, dz: Array, dy: Array) -> None:
        """Finish the solve into dz and dy, given their values on the border."""

    def schur_complement(self) -> Entries:
        """The matrix that is left for the border."""

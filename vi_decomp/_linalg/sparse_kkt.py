"""The Newton system of a large problem."""

from enum import IntEnum

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Array, largest
from .._forms.rows import Rows
from .._operators.operator import Linearisation
from .._operators.pattern import Pattern
from .factorisations import Factoriser
from .kkt import Units
from .krylov import refine
from .reduction import Reduction
from .response import Response

STATIC_REGULARISATION = 1e-10  # for factorisations that do not pivot
_DENSE_COLUMN = 40  # eliminating a column with more entries would fill the matrix
_MOST_REFINEMENTS = 12


class Care(IntEnum):
    """Factorisations from quick to safe."""

    SYMMETRIC = 0  # LDL' of the symmetric part, with Krylov refinement for the skew part
    GENERAL = 1  # LU in the same order
    PIVOTING = 2  # LU with pivoting, and nothing eliminated


class SparseSystem:
    """Moves on to a safer factorisation when a solve misses its accuracy, and stays there."""

    def __init__(self, rows: Rows, hard: Array, free: Array, care: Care = Care.SYMMETRIC) -> None:
        self._rows, self._hard, self.care = rows, hard, care
        self._is_kept = free | (np.diff(rows.transposed.indptr) > _DENSE_COLUMN)
        self._is_kept[hard] = True
        self._misses = 0
        self._response: Response | None = None

    @property
    def regularisation(self) -> float:
        return 1e-14 if self.care is Care.PIVOTING else STATIC_REGULARISATION

    def factor(self, linear: Linearisation, theta: Array, omega: Array, units: Units) -> None:
        self._inputs = linear, theta, omega, units
        self._last: Array | None = None
        try:
            self._factor(linear, theta, omega, units)
        except ArithmeticError:
            if self.care is Care.PIVOTING:
                raise
            self._take_more_care()

    def _take_more_care(self) -> None:
        self.care, self._misses = Care(self.care + 1), 0
        self.factor(*self._inputs)

    def _analysis(self, jacobian: Pattern) -> tuple[Reduction, Factoriser]:
        """The pattern and ordering, which every problem with these rows and this structure shares."""
        pivoting = self.care is Care.PIVOTING
        is_kept = self._is_kept | pivoting
        known = self._rows.cache.get(("kkt", pivoting))
        if known is not None:
            hard, reduction, factoriser = known
            old = reduction.jacobian
            pairs = (hard, self._hard), (reduction.is_kept, is_kept)
            if all(np.array_equal(*pair) for pair in pairs) and (old is jacobian or old.same_as(jacobian)):
                return reduction, factoriser
        reduction = Reduction(self._rows, self._hard, jacobian, is_kept)
        factoriser = Factoriser(reduction.pattern)
        self._rows.cache["kkt", pivoting] = self._hard, reduction, factoriser
        return reduction, factoriser

    def _factor(self, linear: Linearisation, theta: Array, omega: Array, units: Units) -> None:
        reduction, factoriser = self._analysis(linear.pattern)
        self._reduction = reduction
        self._kept, self._inverse = reduction.kept, ~reduction.is_kept / theta
        triangle = reduction.symmetric_part(linear.data, self._inverse, theta, omega)
        self._weights = np.concatenate([units.variables[self._kept], units.rows])
        self._matrix = reduction.pattern.matrix(reduction.whole(triangle, linear.data))
        if self.care is Care.PIVOTING:
            self._solve = factoriser.pivoting(self._matrix.data, self._weights)
            return
        triangle[reduction.diagonal] *= 1 + 1e-14  # dependent rows would otherwise cancel to a zero pivot
        if self.care is Care.SYMMETRIC:
            self._solve = factoriser.symmetric(triangle)
        else:
            self._solve = factoriser.general(reduction.whole(triangle, linear.data))

    def solve(self, r_z: Array, r_y: Array, accuracy: float = np.inf) -> tuple[Array, Array]:
        rhs = np.concatenate([r_z[self._kept], r_y - self._rows.A @ (self._inverse * r_z)])
        if accuracy == np.inf:
            solution = self._solve(rhs)
        else:
            most = _MOST_REFINEMENTS if self.care is Care.SYMMETRIC else 3
            solution, error = refine(
                self._matrix.dot, self._solve, rhs, self._weights, accuracy, most, self._last
            )
            self._misses = self._misses + 1 if error > 10 * accuracy else 0
            # The last steps often miss by a little, and still make the progress that ends the run.
            gross = error > 1e-8 * largest(rhs * self._weights)
            if self._misses >= (1 if gross else 5) and self.care is not Care.PIVOTING:
                self._take_more_care()
                return self.solve(r_z, r_y, accuracy)
        self._last = solution  # the next right side is much like this one
        dy = solution[len(self._kept) :]
        dz = self._inverse * (r_z - self._rows.transposed @ dy)
        dz[self._kept] = solution[: len(self._kept)]
        return dz, dy

    def response(self, L: sp.csr_array, counts: Array) -> Array:
        """The entries of each block's L K^-1 L'. Every call must give the same links."""
        is_kept = self._reduction.is_kept
        if self._response is None or not np.array_equal(self._response.is_kept, is_kept):
            self._response = Response(L, counts, self._rows, is_kept)
        return self._response.entries(self._inverse, self._solve)

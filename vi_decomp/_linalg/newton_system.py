"""Solves of the Newton system that are checked, refined, and if need be repeated with pivoting."""

from bisect import bisect

import numpy as np

from .._base.arrays import Array, join, largest
from .._base.compiled import indices, kernel, share_of
from .._base.threads import team
from .._forms.rows import Rows
from .compressed import Compressed, line_product
from .entries import Entries
from .kkt import NO_BORDER, Border, Coefficients, Factorisation, pass_shares
from .krylov import correction
from .pivoting_kkt import LARGE_ORDER, PivotingKKT, has_dense_jacobian
from .reduced_kkt import ReducedKKT

_TINY_ORDER = 60  # up to here, a dense LU is over before an analysis would be
_TINY_WIDTH = 400
_MOST_REFINEMENTS = 10
_MISS = 10.0  # times the accuracy that was asked for
_GROSS_MISS = 1e-6  # of the right side. The last steps often miss by less, and still end the run
_MOST_MISSES = 5
# Beyond LARGE_ORDER or this, pivoting can take a hundred times as long, so it is kept for useless solves.
_LARGE_BORDER = 100
_USELESS = 0.1  # of the right side
_FAR_MISS = 1e5  # times the accuracy
_DEAR = 1e7, 1e9, 1e10  # multiplications. The more there are, the more solves one factorisation is worth
_NO_ENTRIES = Entries(indices([]), indices([]), np.zeros(0))


class NewtonSystem:
    """One run's linear algebra for the system in `kkt`. Once it has needed pivoting, it stays with that."""

    def __init__(self, rows: Rows, hard: Array, border: Border = NO_BORDER) -> None:
        self._rows = rows
        self._hard = hard
        self._border = border
        self._by_row = Compressed.of(rows.A)
        self._by_column = Compressed.of(rows.transposed)
        height, width = rows.A.shape
        self._shares = pass_shares(rows.A)
        self._factors: Factorisation | None = None
        if height + len(hard) <= _TINY_ORDER and width <= _TINY_WIDTH and not border.size:
            self._factors = PivotingKKT(rows, hard)
        self._checked = indices(np.arange(width))  # the variables whose equations can be off
        self._hard_indices = indices(hard)
        self._coefficients = Coefficients(_NO_ENTRIES, *np.zeros((4, 0)))
        self._right_side = np.zeros(width), np.zeros(height)
        self._residual_z = np.zeros(width)
        self._residual_y = np.zeros(height)
        self._zeros = self._right_side
        self._misses = 0
        self.separators = np.zeros(0, int)  # among all variables and then all rows
        self._error_units = np.zeros(0), np.zeros(0)  # 0 for the separators, which no solve here can mend
        self._multiplications = 0.0  # of the quick factorisation

    @property
    def regularisation(self) -> float:
        return (self._factors or ReducedKKT).regularisation

    @property
    def is_pivoting(self) -> bool:
        return isinstance(self._factors, PivotingKKT)

    @property
    def effort(self) -> int:
        """1, and 1 more for each of `_DEAR` that a factorisation's multiplications exceed."""
        return 1 + bisect(_DEAR, self._multiplications)

    def factor(self, coefficients: Coefficients) -> None:
        self._coefficients = coefficients
        try:
            self._factorisation().factor(coefficients)
        except ArithmeticError:
            if self.is_pivoting or not self._may_pivot():
                raise
            self.switch_to_pivoting()
        self._error_units = coefficients.variable_units, coefficients.row_units
        if len(self.separators):
            units = join(self._error_units)
            units[self.separators] = 0.0
            self._error_units = units[: len(coefficients.theta)], units[len(coefficients.theta) :]

    def _factorisation(self) -> Factorisation:
        """The factorisation in use. A Jacobian's pattern can grow during a run, and then needs a new one."""
        factors = self._factors
        jacobian = self._coefficients.jacobian
        if factors is None and not self._border.size and has_dense_jacobian(self._rows, self._hard, jacobian):
            factors = PivotingKKT(self._rows, self._hard)
        if factors is None or (
            isinstance(factors, ReducedKKT) and not factors.reduction.fits(self._hard, jacobian)
        ):
            factors = ReducedKKT(self._rows, self._hard, jacobian, self._border)
            self._checked = indices(factors.reduction.kept)
            self.separators = factors.reduction.separators
            self._multiplications = factors.reduction.analysis.multiplications
        self._factors = factors
        return factors

    def switch_to_pivoting(self) -> None:
        pattern = self.schur_complement() if self._border.size else None
        self._factors = PivotingKKT(self._rows, self._hard, self._border, pattern)
        self._checked = indices(np.delete(np.arange(len(self._residual_z)), self._border.variables))
        self._factors.factor(self._coefficients)

    def schur_complement(self) -> Entries:
        assert self._factors is not None
        return self._factors.schur_complement() if self._border.size else _NO_ENTRIES

    def begin(self, r_z: Array, r_y: Array) -> Array:
        """Begin a solve, and return the right side that is left for the border."""
        assert self._factors is not None
        self._right_side = r_z, r_y
        return self._factors.forward(r_z, r_y)

    def finish(self, border: Array | float, dz: Array, dy: Array, accuracy: float = np.inf) -> float:
        """Finish it into dz and dy, to a residual below `accuracy`, in its units, where that can be had.

        With its border held still, a large system is all but singular, and refinement would only undo the
        border's solve. So it returns the size of its `residual`, for all to refine together. Others return 0.
        """
        assert self._factors is not None
        self._factors.backward(border, dz, dy)
        if accuracy == np.inf:
            return 0.0
        r_z, r_y = self._right_side
        error = self._measure(r_z, r_y, dz, dy)
        if error > accuracy and not self.is_refined_jointly:
            error = self._refine(dz, dy, accuracy)
        self._misses = 0 if error <= _MISS * accuracy else self._misses + 1
        if self._misses and not self.is_pivoting and self._needs_pivoting(error, accuracy):
            self.switch_to_pivoting()
            self.begin(r_z, r_y)
            return self.finish(border, dz, dy, accuracy)
        return error if self.is_refined_jointly else 0.0

    @property
    def is_refined_jointly(self) -> bool:
        return self.is_large and self._border.size > 0 and not self.is_pivoting

    @property
    def residual(self) -> tuple[Array, Array]:
        """What the last solve has left for the next to remove: nothing, unless it is refined jointly."""
        if not self.is_refined_jointly:
            return np.zeros(len(self._residual_z)), np.zeros(len(self._residual_y))
        return self._residual_z * (self._error_units[0] > 0), self._residual_y * (self._error_units[1] > 0)

    def at_separators(self, of_variables: Array, of_rows: Array) -> Array:
        is_row = self.separators >= len(of_variables)
        values = np.empty(len(is_row))
        values[~is_row] = of_variables[self.separators[~is_row]]
        values[is_row] = of_rows[self.separators[is_row] - len(of_variables)]
        return values

    def separators_excess(self, dz: Array, dy: Array) -> Array:
        """By how much the left sides of their equations exceed the right, in the last solve."""
        if len(self.separators):
            self._measure(*self._right_side, dz, dy)
        return -self.at_separators(self._residual_z, self._residual_y)

    def _needs_pivoting(self, error: float, accuracy: float) -> bool:
        """After a miss. A large system's pivots can fill its factors in, and a border takes a solve a row."""
        right_side = lambda: largest(self._in_units(*self._right_side))
        if self.is_large or self._border.size > _LARGE_BORDER:
            return self._may_pivot() and not error <= max(_USELESS * right_side(), _FAR_MISS * accuracy)
        return not error <= _GROSS_MISS * right_side() or self._misses >= _MOST_MISSES

    @property
    def is_large(self) -> bool:
        return self._rows.count + len(self._hard) > LARGE_ORDER or self._multiplications > _DEAR[1]

    def _may_pivot(self) -> bool:
        """SuperLU can take minutes over a large system, and cannot be stopped.

        So it gets only those whose J lacks pivots of its own. The others have them by the regularisation.
        """
        rows, columns, values = self._coefficients.jacobian
        diagonal = np.bincount(rows, values * (rows == columns), len(self._hard))
        return not (len(self.separators) or (self.is_large and diagonal.all()))

    def _measure(self, r_z: Array, r_y: Array, dz: Array, dy: Array) -> float:
        """Fill in the residual, and return its largest entry in its units. The border's is left at 0."""
        jacobian, theta, omega, _, _ = self._coefficients
        variable_units, row_units = self._error_units
        own = self._rows.count - self._border.rows
        arguments = self._by_row, omega, row_units, r_y[:own], dz, dy, self._residual_y
        errors = team().split(_row_residuals, self._shares, *arguments)
        variables = self._by_column, self._checked, self._hard_indices, jacobian, theta, variable_units
        errors.append(_variable_residuals(*variables, r_z, dz, dy, self._residual_z))
        return max(errors)

    def _in_units(self, r_z: Array, r_y: Array) -> Array:
        variable_units, row_units = self._error_units
        count = len(self._checked)
        scaled = np.empty(count + len(r_y))
        scaled[:count] = r_z.take(self._checked) * variable_units.take(self._checked)
        np.multiply(r_y, row_units, out=scaled[count:])
        return scaled

    def _refine(self, dz: Array, dy: Array, accuracy: float) -> float:
        factors = self._factors
        count = len(self._checked)
        width = len(dz)
        assert factors is not None
        zero_z, zero_y = self._zeros

        # `_measure` gives -K u, so u is minus the change. The sign of a step is in its length.
        def approximate(residual: Array) -> Array:
            r_z = self._residual_z  # 0 but where it is checked
            r_y = self._residual_y
            step = np.empty(width + len(dy))
            r_z[self._checked] = residual[:count] / self._coefficients.variable_units.take(self._checked)
            factors.forward(r_z, np.divide(residual[count:], self._coefficients.row_units, out=r_y))
            factors.backward(0.0, step[:width], step[width:])
            return step

        def apply(step: Array) -> Array:
            self._measure(zero_z, zero_y, step[:width], step[width:])
            return self._in_units(self._residual_z, self._residual_y)

        residual = self._in_units(self._residual_z, self._residual_y)
        change, error = correction(apply, approximate, residual, accuracy, _MOST_REFINEMENTS)
        if isinstance(change, np.ndarray):
            dz -= change[:width]
            dy -= change[width:]
        return error


@kernel
def _row_residuals(
    share: int,
    shares: int,
    rows: Compressed,
    omega: Array,
    units: Array,
    r_y: Array,
    dz: Array,
    dy: Array,
    out: Array,
) -> float:
    worst = 0.0
    for i in range(*share_of(len(r_y), share, shares)):
        out[i] = r_y[i] - line_product(rows, i, dz) + omega[i] * dy[i]
        error = abs(out[i]) * units[i]
        worst = max(worst, error if error == error else np.inf)
    return worst


@kernel
def _variable_residuals(
    columns: Compressed,
    checked: Array,
    hard: Array,
    jacobian: Entries,
    theta: Array,
    units: Array,
    r_z: Array,
    dz: Array,
    dy: Array,
    out: Array,
) -> float:
    for j in checked:
        out[j] = r_z[j] - theta[j] * dz[j] - line_product(columns, j, dy)
    for k in range(len(jacobian.values)):
        out[hard[jacobian.rows[k]]] -= jacobian.values[k] * dz[hard[jacobian.columns[k]]]
    worst = 0.0
    for j in checked:
        error = abs(out[j]) * units[j]
        worst = max(worst, error if error == error else np.inf)
    return worst

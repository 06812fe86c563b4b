"""Linear programmes that stay alive in HiGHS, and restart from their last basis or from a given one."""

import time
from typing import Any, Literal, NamedTuple

import numpy as np

from .._base import clock
from .._base.arrays import INFINITE_BOUND, Array, join
from .._base.lazy import highspy
from .._forms.rows import Rows
from .basis import AT_UPPER, BASIC, STATUS, fitted, nearest_bounds

_OPTIONS = {
    "output_flag": False,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
}
_COST_RANGE = 1e-9  # costs are scaled by their median, but by no less than this share of the largest
_PIVOTS_PER_UNKNOWN = 20  # beyond which a restarted solve is taken to be circling
_LEAST_PIVOT_LIMIT = 1000
_DUAL_SIMPLEX = 1
_CHOOSE_SIMPLEX = 0  # HiGHS then takes the primal simplex method from a basis that is still feasible


class LinearSolution(NamedTuple):
    """`z` and `y` are optimal, or, if the status is "unbounded", `z` is a ray along which the cost falls."""

    status: Literal["optimal", "infeasible", "unbounded", "unknown"]
    z: Array
    y: Array


class LinearProgramme:
    """min c·z over `rows` and bounds, with multipliers of inequalities >= 0."""

    def __init__(self, rows: Rows, lower: Array, upper: Array, time_limit: float = np.inf) -> None:
        self._size = len(lower)
        self._rows = rows
        self._b = rows.b
        self._lower = lower
        self._upper = upper
        self._columns = np.arange(self._size, dtype=np.int32)
        # HiGHS drops small coefficients, and its tolerances are absolute.
        self._row_scale = 1 / rows.units
        self._coefficients = rows.A.data * np.repeat(self._row_scale, np.diff(rows.A.indptr))
        self._highs: Any = highspy.Highs()
        for name, value in _OPTIONS.items():
            _check(self._highs.setOptionValue(name, value))
        self._end = time.perf_counter() + time_limit
        self._load()

    def _load(self) -> None:
        """Pass the model, which makes HiGHS forget all that it has solved."""
        A = self._rows.A
        _check(
            self._highs.passModel(
                self._size,
                self._rows.count,
                A.nnz,
                int(highspy.MatrixFormat.kRowwise),
                int(highspy.ObjSense.kMinimize),
                0.0,  # the objective's offset
                np.zeros(self._size),
                self._lower,
                self._upper,
                *self._row_bounds(),
                A.indptr,
                A.indices,
                self._coefficients,
                np.zeros(self._size, dtype=np.int32),  # no variable is an integer
            )
        )

    def _row_bounds(self) -> tuple[Array, Array]:
        b = np.where(self._b < INFINITE_BOUND, self._b * self._row_scale, np.inf)
        return np.where(self._rows.equal, b, -np.inf), b

    def set_bounds(self, lower: Array, upper: Array) -> None:
        self._lower = lower
        self._upper = upper
        _check(self._highs.changeColsBounds(self._size, self._columns, lower, upper))

    def restart(self, lower: Array, upper: Array, basis: Array | None) -> None:
        """Take new bounds, and begin the next solve at this basis, or afresh.

        That solve then depends on nothing that came before, so any process gives the same answer.
        """
        self._lower = lower
        self._upper = upper
        self._load()
        _check(self._highs.setOptionValue("presolve", "choose"))
        _check(
            self._highs.setOptionValue(
                "simplex_strategy", _DUAL_SIMPLEX if basis is None else _CHOOSE_SIMPLEX
            )
        )
        unknowns = self._size + self._rows.count
        _check(
            self._highs.setOptionValue(
                "simplex_iteration_limit", _LEAST_PIVOT_LIMIT + _PIVOTS_PER_UNKNOWN * unknowns
            )
        )
        if basis is None:
            return
        kinds = np.array([highspy.HighsBasisStatus(number) for number in range(4)], dtype=object)
        given = highspy.HighsBasis()
        given.col_status = kinds[fitted(basis[: self._size], lower, upper)].tolist()
        given.row_status = kinds[basis[self._size :]].tolist()
        given.alien = bool(np.count_nonzero(basis == BASIC) != self._rows.count)  # HiGHS is to repair it
        _check(self._highs.setBasis(given))

    def basis(self, solution: LinearSolution) -> Array | None:
        """The basis of the last solution, which was optimal."""
        if not self._rows.A.nnz:  # HiGHS settles such an LP without one
            return None
        status, basic = self._highs.getBasicVariables()
        if status != highspy.HighsStatus.kOk:
            return None
        resting = nearest_bounds(self._lower - solution.z, self._upper - solution.z)
        basis = join([resting, np.full(self._rows.count, AT_UPPER)], STATUS)
        basis[np.where(basic < 0, self._size - 1 - basic, basic)] = BASIC  # row k comes as -1 - k
        return basis

    def minimise(self, c: Array) -> LinearSolution:
        highs = self._highs
        statuses = highspy.HighsModelStatus
        sizes = np.sort(np.abs(c[c != 0]))
        cost_scale = max(sizes[len(sizes) // 2], _COST_RANGE * sizes[-1]) if len(sizes) else 1.0
        _check(highs.changeColsCost(self._size, self._columns, c / cost_scale))
        status = self._run()
        if status not in (statuses.kOptimal, statuses.kTimeLimit, statuses.kInfeasible):
            # Presolve cannot tell unbounded from infeasible and gives no ray; an old basis can mislead.
            _check(highs.setOptionValue("presolve", "off"))
            _check(highs.setOptionValue("simplex_strategy", _DUAL_SIMPLEX))
            _check(highs.clearSolver())
            status = self._run()
        if status == statuses.kOptimal:
            solution = highs.getSolution()
            y = -np.array(solution.row_dual) * self._row_scale * cost_scale
            return LinearSolution("optimal", np.array(solution.col_value), y)
        y = np.zeros(self._rows.count)
        if status == statuses.kUnbounded:
            return LinearSolution("unbounded", self._ray(c), y)
        is_infeasible = status == statuses.kInfeasible
        return LinearSolution("infeasible" if is_infeasible else "unknown", np.zeros(self._size), y)

    def _ray(self, c: Array) -> Array:
        _, has_ray, ray = self._highs.getPrimalRay()
        if has_ray and c @ ray < 0:
            return np.array(ray)
        # HiGHS gives none for an LP that it settles without the simplex method.
        cone = Rows(self._rows.A, np.where(self._b < INFINITE_BOUND, 0.0, np.inf), self._rows.equal)
        return LinearProgramme(cone, -1.0 * np.isinf(self._lower), 1.0 * np.isinf(self._upper)).minimise(c).z

    def _run(self) -> Any:
        highs = self._highs
        seconds = min(self._end, clock.deadline()) - time.perf_counter()
        _check(highs.setOptionValue("time_limit", highs.getRunTime() + max(float(seconds), 0.0)))
        if highs.run() == highspy.HighsStatus.kError:
            return highspy.HighsModelStatus.kSolveError
        status = highs.getModelStatus()
        if status == highspy.HighsModelStatus.kTimeLimit and clock.deadline() <= self._end:
            raise clock.OutOfTime
        return status


def _check(status: Any) -> None:
    if status == highspy.HighsStatus.kError:
        raise ArithmeticError("HiGHS refused the linear programme")

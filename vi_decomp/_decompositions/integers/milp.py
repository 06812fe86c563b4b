"""Mixed-integer linear programmes, by HiGHS."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._base.arrays import INFINITE_BOUND, Array, join, largest
from ..._base.lazy import highspy
from ..._forms.problem import StandardVI
from ..._forms.rows import Rows
from ..._linalg.highs import LinearProgramme

_OPTIONS = {
    "output_flag": False,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": 1e-9,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}
_SMALL = 500  # variables, up to which HiGHS's heuristics take longer than its search
_WITHOUT_HEURISTICS = {
    f"mip_heuristic_run_{name}": False for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")
}
_LARGEST_COST = 1e3  # after scaling; HiGHS's tolerances are absolute
_ROUNDING = 1e-12
_LEAK = 1e-7  # of a row's continuous terms: by more, a plan may not break it once its integers are rounded
_TOO_BIG = 1e15  # HiGHS refuses it
_BIG_M = 1e7  # times a row's continuous coefficients; beyond it, HiGHS's answer is not taken on trust


def with_fixed(form: StandardVI, variables: Array, z: Array) -> StandardVI:
    lower = form.lower.copy()
    upper = form.upper.copy()
    lower[variables] = upper[variables] = np.clip(z[variables], lower[variables], upper[variables])
    return form.replace(lower=lower, upper=upper)


def at_commitment(form: StandardVI, integers: Array, z: Array) -> StandardVI:
    """These variables fixed, with their terms on the right side, where a big M excuses nothing."""
    if not len(integers):
        return form
    fixed = with_fixed(form, integers, z)
    return fixed.replace(rows=_without(form.rows, np.isin(np.arange(form.size), integers), fixed.lower))


def _without(rows: Rows, is_fixed: Array, z: Array) -> Rows:
    values = np.where(is_fixed, z, 0.0)
    b = np.where(rows.b < INFINITE_BOUND, rows.b - rows.A @ values, rows.b)
    b[np.abs(b) <= _ROUNDING * np.abs(rows.b)] = 0
    A = sp.csr_array(
        (rows.A.data * ~is_fixed[rows.A.indices], rows.A.indices, rows.A.indptr), rows.A.shape, copy=True
    )
    A.eliminate_zeros()
    return Rows(A, b, rows.equal, rows.name)


class IntegerSolution(NamedTuple):
    """`bound` is a proved lower bound on the cost. With the status "ray", the cost falls along `z`."""

    status: str  # "optimal", "ray", "infeasible", "out of time", or why it is unsolved
    z: Array
    bound: float


def _failed(status: str, c: Array) -> IntegerSolution:
    return IntegerSolution(status, np.zeros(len(c)), -np.inf)


class IntegerProgramme(NamedTuple):
    """min c·z over `rows` and bounds, with whole values where `is_integer`."""

    rows: Rows
    lower: Array
    upper: Array
    is_integer: Array

    def minimise(self, c: Array, seconds: float, gap: float = 0.0) -> IntegerSolution:
        """`gap` is the share of the cost by which the answer may miss the bound."""
        if np.isinf(np.where(c < 0, self.upper, self.lower)[c != 0]).any():
            # With rational data, the relaxation has the rays of the plans' convex hull.
            relaxed = LinearProgramme(self.rows, self.lower, self.upper, seconds).minimise(c)
            if relaxed.status == "unbounded" and self._is_ray(relaxed.z):
                return IntegerSolution("ray", relaxed.z / largest(relaxed.z), -np.inf)
        end = time.perf_counter() + seconds
        sizes = self._continuous_sizes()
        big = np.flatnonzero(self.rows.norms > _BIG_M * sizes)
        if not len(big):
            return self._rounded(c, end, gap, may_tighten=True)
        # A plan with modest Ms limits the cost, and with it what the big ones need to allow.
        modest = self._narrowed(big, lambda k, rest: _BIG_M * sizes[k])._rounded(
            c, end, gap, may_tighten=True
        )
        cutoff = float(c @ modest.z) if modest.status == "optimal" else np.inf
        return self._tightened(big, c, cutoff, end)._rounded(c, end, gap, may_tighten=False)

    def _is_ray(self, z: Array) -> bool:
        """Beside a big M, HiGHS may have lost a row's other entries."""
        return bool(z.any()) and not np.any(
            (self.rows.A @ z > _LEAK * self._continuous_sizes() * largest(z)) & (self.rows.b < INFINITE_BOUND)
        )

    def _continuous_sizes(self) -> Array:
        """Each row's largest coefficient on a continuous variable, or on any if it has none."""
        sizes = _without(self.rows, self.is_integer, np.zeros(len(self.lower))).norms
        return np.where(sizes > 0, sizes, self.rows.units)

    def broken_rows(self, z: Array, tol: float, least: float = 1.0) -> Array:
        """The rows that z breaks once it is rounded. A continuous variable counts as at least `least`."""
        rows = _without(self.rows, self.is_integer, np.round(z))
        terms = rows.magnitudes @ np.abs(z) + least * self._continuous_sizes()
        return np.flatnonzero(np.abs(rows.violation(z)) > tol * terms)

    def _rounded(self, c: Array, end: float, gap: float, may_tighten: bool) -> IntegerSolution:
        """HiGHS takes 1e-9 for 0, which beside a big M is a unit that runs and does not pay for being on.

        So its plan is checked after rounding. If it fails, the big Ms are made as small as they can be, and
        after that the search branches on the variable that leaked.
        """
        found = self._by_highs(c, end - time.perf_counter(), gap)
        whole = np.where(self.is_integer, np.round(found.z), found.z) + 0.0
        broken = self.broken_rows(found.z, _LEAK) if found.status == "optimal" else np.zeros(0, int)
        if not len(broken):
            return found._replace(z=whole)
        plan = self._at(whole, c, end)
        if may_tighten:
            tighter = self._tightened(broken, c, np.inf if plan is None else float(c @ plan), end)
            return tighter._rounded(c, end, gap, may_tighten=False)
        if plan is not None and c @ plan - found.bound <= max(gap, _LEAK) * (np.abs(c) @ np.abs(plan)):
            return found._replace(z=plan)
        leaks = self.rows.magnitudes[broken].sum(axis=0) * np.abs(found.z - whole)
        return (
            self._branched(int(np.argmax(leaks)), found.z, c, end, gap)
            if leaks.any()
            else _failed("unsolved", c)
        )

    def _at(self, whole: Array, c: Array, end: float) -> Array | None:
        """The cheapest plan with these integers."""
        bounds = (np.where(self.is_integer, whole, bound) for bound in (self.lower, self.upper))
        rows = _without(self.rows, self.is_integer, whole)
        solution = LinearProgramme(rows, next(bounds), next(bounds), end - time.perf_counter()).minimise(c)
        return solution.z if solution.status == "optimal" else None

    def _tightened(self, suspects: Array, c: Array, cutoff: float, end: float) -> "IntegerProgramme":
        """The same plans, of those that cost no more than `cutoff`, with smaller Ms in these rows."""
        rows = self.rows
        limits = join([rows.b, np.array([min(cutoff + _LEAK * (1 + abs(cutoff)), INFINITE_BOUND)])])
        limits[suspects[~rows.equal[suspects]]] = INFINITE_BOUND
        cheap = Rows(sp.vstack([rows.A, sp.csr_array(c[None])]), limits, np.append(rows.equal, False))
        relaxation = LinearProgramme(cheap, self.lower, self.upper, end - time.perf_counter())

        def most_of(k: int, rest: Array) -> float:
            solution = relaxation.minimise(-rest)
            return float(rest @ solution.z) if solution.status == "optimal" else np.inf

        return self._narrowed(suspects, most_of)

    def _narrowed(self, suspects: Array, most_of: Callable[[int, Array], float]) -> "IntegerProgramme":
        """In rest + a u <= b, a step of u from its tighter bound need only make room for `rest`."""
        rows = self.rows
        A = rows.A.copy()
        b = rows.b.copy()
        for k in suspects[~rows.equal[suspects] & (b[suspects] < INFINITE_BOUND)].tolist():
            own = np.arange(A.indptr[k], A.indptr[k + 1])
            at = own[np.argmax(np.abs(A.data[own]) * self.is_integer[A.indices[own]])]
            u, a = A.indices[at], A.data[at]
            tight = np.ceil(self.lower[u]) if a < 0 else np.floor(self.upper[u])
            if self.is_integer[u] and np.isfinite(tight):
                room = b[k] - a * tight
                rest = np.bincount(A.indices[own], A.data[own] * (own != at), len(self.lower))
                A.data[at] = np.sign(a) * min(abs(a), 2 * max(most_of(k, rest) - room, 0.0) + 1)
                b[k] = room + A.data[at] * tight
        return self._replace(rows=Rows(A, b, rows.equal))

    def _branched(self, u: int, z: Array, c: Array, end: float, gap: float) -> IntegerSolution:
        is_u = np.arange(len(c)) == u
        below = self._replace(upper=np.where(is_u, np.floor(z), self.upper))
        above = self._replace(lower=np.where(is_u, np.ceil(z), self.lower))
        found = [branch._rounded(c, end, gap, may_tighten=False) for branch in (below, above)]
        for failed in (one for one in found if one.status not in ("optimal", "infeasible")):
            return failed
        plans = [one for one in found if one.status == "optimal"]
        if not plans:
            return found[0]
        return min(plans, key=lambda one: c @ one.z)._replace(bound=min(one.bound for one in plans))

    def _by_highs(self, c: Array, seconds: float, gap: float) -> IntegerSolution:
        is_open = ~self.is_integer | (self.lower < self.upper)
        if np.any(_without(self.rows, ~is_open, self.lower).norms >= _TOO_BIG * self._continuous_sizes()):
            return _failed("beyond HiGHS, for a big M of 1e15 or more that nothing limits", c)
        unit = largest(c) / _LARGEST_COST or 1.0
        highs = self._loaded(c / unit, {"time_limit": max(float(seconds), 0.0), "mip_rel_gap": float(gap)})
        highs.run()
        status = highs.getModelStatus()
        statuses = highspy.HighsModelStatus
        if status == statuses.kOptimal:
            z = np.clip(highs.getSolution().col_value, self.lower, self.upper)
            return IntegerSolution("optimal", z, min(unit * highs.getInfo().mip_dual_bound, float(c @ z)))
        failures: dict[Any, Any] = {statuses.kInfeasible: "infeasible", statuses.kTimeLimit: "out of time"}
        return _failed(failures.get(status, "unsolved"), c)

    def _loaded(self, c: Array, options: dict[str, float]) -> Any:
        rows = _without(self.rows, self.is_integer & (self.lower == self.upper), self.lower)
        scale = 1 / self._continuous_sizes()
        b = np.where(rows.b < INFINITE_BOUND, rows.b * scale, np.inf)
        if len(c) <= _SMALL:
            options = options | _WITHOUT_HEURISTICS
        highs: Any = highspy.Highs()
        statuses = [highs.setOptionValue(name, value) for name, value in (_OPTIONS | options).items()]
        statuses.append(
            highs.passModel(
                len(c),
                rows.count,
                rows.A.nnz,
                int(highspy.MatrixFormat.kRowwise),
                int(highspy.ObjSense.kMinimize),
                0.0,  # the objective's offset
                c,
                self.lower,
                self.upper,
                np.where(rows.equal, b, -np.inf),
                b,
                rows.A.indptr,
                rows.A.indices,
                rows.A.data * np.repeat(scale, np.diff(rows.A.indptr)),
                self.is_integer.astype(np.int32),
            )
        )
        if highspy.HighsStatus.kError in statuses:
            raise ArithmeticError("HiGHS refused the integer programme")
        return highs

"""How a master or a subproblem is solved, which differs little from the last round's."""

import time
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._driver import Method, Result, Run, Status
from ..._driver.loop import drive_subproblem, with_proof
from ..._driver.method import as_method
from ..._driver.run import usable
from ..._forms.problem import Problem, StandardVI
from ..._forms.rows import Rows
from ..._linalg.entries import Entries
from ..._linalg.highs import LinearProgramme
from ..._linalg.parametric_lcp import solve_affine
from ..._operators.operator import AffineOperator, Linearisation
from ..._operators.stack import Term
from .interior import allowed_violation, solve_to_gap

HIGHS = "highs"
PIVOTS = "pivots"
INTERIOR_POINT = "interior-point"
# Variables and rows. Beyond these a cold interior point is quicker than warm pivots, and sooner if it may
# stop at a gap.
_MOST_UNKNOWNS = 6000
_MOST_UNKNOWNS_AT_A_GAP = 1200
_INTERIOR_TOL = 1e-12
_MASTER_LEAD = 1e-3  # a master's tolerance, as a share of the run's error
_USABLE_MISS = 1e3  # times the allowed violation, or the gap
_MOST_NEWTON_STEPS = 30
_NEWTON_TOL = 1e-13  # of the terms of G
_NOISY_TOL = 1e-10  # is enough once Newton's steps have stopped helping
_GREATEST_FALL = 0.2  # the share to which a demand with a pole at 0 may fall in one Newton step
_NO_DEMAND = Term(np.zeros(1, dtype=int), AffineOperator(np.ones((1, 1)), np.zeros(1)))


class Subsolver(NamedTuple):
    """How a master or subproblem is to be solved. It travels with the message."""

    method: Method
    tol: float
    seconds: float
    is_named: bool = True  # by the user, so no other solver may stand in
    # If no solver is named: a duality gap that is small enough, and a typical quantity.
    accuracy: tuple[float, float] | None = None

    @staticmethod
    def of(method: Method | str | None, run: Run, for_master: bool = False) -> "Subsolver":
        """An interior point is asked for nearly all digits: on degenerate problems its prices are off by far
        more than its error.

        Other solvers need only keep a master well ahead of the run. Proposals are kept, so they are always
        accurate.
        """
        solver = as_method(INTERIOR_POINT if method is None else method)
        if run.fixed_inner_tol is not None:
            tol = run.fixed_inner_tol
        elif solver.is_interior:
            tol = _INTERIOR_TOL
        elif for_master:
            tol = max(run.inner_tol, _MASTER_LEAD * min(run.error, 1.0))
        else:
            tol = run.inner_tol
        return Subsolver(solver, tol, run.seconds_left, method is not None)

    @property
    def uses_start(self) -> bool:
        return not self.method.is_interior

    def needs_market(self, form: StandardVI) -> bool:
        """Whether it takes this problem only for being a market, as PIES does."""
        if not (self.uses_start and form.is_market):
            return False
        free = np.full(1, np.inf)
        plain = StandardVI(np.zeros(1), [_NO_DEMAND], -free, free, Rows.none(1))
        return self.method.objection(plain) is not None

    def attempt(self, problem: Problem, q: Array | None = None) -> Result:
        """Solve, from the hard variables q where that helps the solver."""
        fits = q is not None and len(q) == len(problem.form.hard)
        start = {"q": q} if fits and self.uses_start else None
        return drive_subproblem(problem, self.method, start, self.tol, time.perf_counter() + self.seconds)


class WarmStart(NamedTuple):
    """All that one solve hands to the next. It travels with the messages, and goes into checkpoints, so the
    answers do not depend on which process has solved what."""

    basis: Array | None = None
    q: Array | None = None  # the hard variables


class InnerSolution(NamedTuple):
    """`status` is SOLVED, INFEASIBLE or UNBOUNDED."""

    status: Status
    z: Array
    y: Array
    warm_start: WarmStart
    solver: str
    handed_to: tuple[str, ...] = ()  # the methods that took over from the first to try


def from_result(result: Result, form: StandardVI, subsolver: Subsolver, basis: Array | None) -> InnerSolution:
    """The result of `subsolver.method`, if it is of use. It has no basis, so the one before is passed on."""
    status = result.status if result.status in (Status.INFEASIBLE, Status.UNBOUNDED) else Status.SOLVED
    handed_to = result.ran if _starts_warm(form, subsolver) else result.ran[1:]
    warm_start = WarmStart(basis, result.z[form.hard])
    return InnerSolution(status, result.z, result.y, warm_start, result.method, handed_to)


def _starts_warm(form: StandardVI, subsolver: Subsolver) -> bool:
    if subsolver.accuracy is None:
        most = _MOST_UNKNOWNS if len(form.hard) else np.inf
    else:
        most = _MOST_UNKNOWNS_AT_A_GAP
    return not subsolver.is_named and form.size + form.rows.count <= most


def solve_inner(
    form: StandardVI,
    subsolver: Subsolver,
    what: str,
    start: WarmStart,
    q: Array | None = None,
    also: Status | None = None,
    cache: dict[Any, Any] | None = None,
) -> InnerSolution:
    """A solution, or one with the status `also`, or else the end of the run. A named solver starts from q."""
    found = solve_warm(form, subsolver, start, cache)
    if found is not None and found.status in (Status.SOLVED, also):
        return found
    if subsolver.accuracy is not None and not subsolver.is_named:
        gap, quantity = subsolver.accuracy
        point, miss = solve_to_gap(form, gap, allowed_violation(form.rows, quantity))
        if point is not None and point.y is not None and miss <= _USABLE_MISS:
            handed_to = (INTERIOR_POINT,) if _starts_warm(form, subsolver) else ()
            warm_start = WarmStart(start.basis, point.z[form.hard])
            return InnerSolution(Status.SOLVED, point.z, point.y, warm_start, INTERIOR_POINT, handed_to)
        if not len(form.hard):  # the simplex method is slow on it, but sure
            return solve_inner(form, subsolver._replace(accuracy=None), what, start, q, also, cache)
    if q is not None and start.q is not None and len(q) < len(start.q):  # the flows are hard variables too
        q = start.q
    result = subsolver.attempt(form, q)
    if also is None or (result := with_proof(result)).status is not also:
        usable(result, what)
    return from_result(result, form, subsolver, start.basis)


def solve_warm(
    form: StandardVI, subsolver: Subsolver, start: WarmStart, cache: dict[Any, Any] | None = None
) -> InnerSolution | None:
    """An LP by HiGHS, and another problem by pivots. None if it is for `subsolver.method`: because the user
    named that, or the problem is too large, or these found no answer."""
    if not _starts_warm(form, subsolver):
        return None
    if start.basis is not None and len(start.basis) != form.size + form.rows.count:
        start = WarmStart()
    if len(form.hard):
        return _josephy_newton(form, start)
    return _simplex(form, start.basis, {} if cache is None else cache)


def _simplex(form: StandardVI, basis: Array | None, cache: dict[Any, Any]) -> InnerSolution | None:
    """A cache serves problems that have the same rows."""
    if HIGHS not in cache:
        cache[HIGHS] = LinearProgramme(form.rows, form.lower, form.upper)
    programme = cache[HIGHS]
    programme.restart(form.lower, form.upper, basis)
    solution = programme.minimise(form.c)
    if solution.status == "unknown":
        return None
    status = Status.SOLVED if solution.status == "optimal" else Status(solution.status)
    warm_start = WarmStart(programme.basis(solution) if status is Status.SOLVED else basis)
    return InnerSolution(status, solution.z, solution.y, warm_start, HIGHS)


def _josephy_newton(form: StandardVI, start: WarmStart) -> InnerSolution | None:
    """Solve the VI with G linearised at q, and repeat from its solution. An affine G takes one step."""
    hard = form.hard
    basis = start.basis
    q = form.default_start()[hard] if start.q is None or len(start.q) != len(hard) else start.q
    linear = form.G.linearise(q)
    last_error = np.inf
    for _ in range(_MOST_NEWTON_STEPS):
        if not _is_finite(linear):
            return None
        pattern = linear.pattern
        intercept = linear.value - pattern.times(linear.data, q)
        offset = form.c.copy()
        offset[hard] += intercept
        J = Entries(hard[pattern.rows], hard[pattern.columns], linear.data)
        vertex = solve_affine(J, offset, form.rows, form.lower, form.upper, basis)
        if vertex is None:
            return None
        basis = vertex.basis
        reached = vertex.z[hard]
        solution = InnerSolution(Status.SOLVED, vertex.z, vertex.y, WarmStart(basis, reached), PIVOTS)
        if form.G.affine:
            return solution

        predicted = intercept + pattern.times(linear.data, reached)
        terms = np.abs(predicted) + pattern.times(np.abs(linear.data), np.abs(reached))
        q = np.where(form.always_positive[hard], np.maximum(reached, _GREATEST_FALL * q), reached)
        linear = form.G.linearise(q)
        if np.array_equal(q, reached):
            error = float(np.max(np.abs(linear.value - predicted) / (terms + np.finfo(float).tiny)))
            if error <= _NEWTON_TOL or last_error / 2 <= error <= _NOISY_TOL:
                return solution
            last_error = error
    return None


def _is_finite(linear: Linearisation) -> bool:
    return bool(np.isfinite(linear.value).all() and np.isfinite(linear.data).all())

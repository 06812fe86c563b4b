"""A proof by LP that a problem has no solution, where one can be had."""

import time
from contextlib import suppress
from contextvars import ContextVar

import numpy as np
import scipy.sparse as sp

from .._base import clock
from .._base.arrays import INFINITE_BOUND, Array, join, largest
from .._base.errors import listing
from .._certificate.conditions import Conditions
from .._certificate.sizes import suspects_and_noise
from .._certificate.system import KKTSystem
from .._forms.problem import Point, StandardVI
from .._forms.rows import Rows
from .._linalg.feasibility import greatest_share, least_violation
from .._linalg.highs import LinearProgramme
from .._linalg.units import column_sizes
from .result import Status

Verdict = tuple[Status, str]

_NEGLIGIBLE = 1e-9  # of a sum's terms, or of a vector's largest entry: HiGHS's own accuracy
_CANCELLED = 1e-12  # of its terms; any more, and a solvable problem on a fine grid might be called infeasible
_MARGIN = 1e-11  # of its terms, by which a combination of rows must contradict itself
_NO_SUPPLY = 1e-13  # of a good's size
_SOME_SUPPLY = 1e-6  # along a ray whose entries are at most 1
_MOST_NAMED = 8
_SHARE = 3.0  # times the run's own seconds
_LEAST_SECONDS = 5.0  # that the search may take, however short the run


class Allowance:
    """The time in which one run may look for a proof: in all, a multiple of what its own work has taken."""

    def __init__(self, began: float, deadline: float) -> None:
        self._began = began
        self._deadline = deadline
        self.spent = 0.0
        self.searched: StandardVI | None = None  # to the end, and in vain

    def seconds(self) -> float:
        now = time.perf_counter()
        own = now - self._began - self.spent
        return min(max(_LEAST_SECONDS, _SHARE * own) - self.spent, self._deadline - now)


# That of the run which the caller is in, so that `auto` and the loop draw on the same one.
ALLOWANCE: ContextVar[Allowance | None] = ContextVar("ALLOWANCE", default=None)


def diagnose(form: StandardVI, seconds: float = np.inf) -> Verdict | None:
    """The status and message of a problem that provably has no solution, or None.

    All its LPs together take at most `seconds`, and inside a run at most that run's allowance.
    """
    allowance = ALLOWANCE.get()
    if allowance is not None:
        seconds = 0.0 if allowance.searched is form else min(seconds, allowance.seconds())
    if seconds <= 0:
        return None
    began = time.perf_counter()
    verdict = None
    with suppress(clock.OutOfTime), clock.Deadline(began + seconds), np.errstate(all="ignore"):
        with suppress(ArithmeticError):
            verdict = _proof(form)
        if allowance is not None and verdict is None:
            allowance.searched = form
    if allowance is not None:
        allowance.spent += time.perf_counter() - began
    return verdict


def _proof(form: StandardVI) -> Verdict | None:
    rows = _without_noise(form)
    if (at_fault := _conflict(rows, form.lower, form.upper)) is not None:
        names = listing((form.rows.name(k) for k in at_fault), _MOST_NAMED)
        return Status.INFEASIBLE, f"no point meets these together: {names} and the bounds of their variables"
    return _unsupplied(form) or _endless(form) or _wrong_signs(form, rows)


def _without_noise(form: StandardVI) -> Rows:
    """The rows, with 0 for each right side that the certificate takes for a rounded 0."""
    rows = form.rows
    linear = StandardVI(form.c, [], form.lower, form.upper, rows)
    noise = suspects_and_noise(KKTSystem(linear, Point(np.zeros(form.size), np.zeros(rows.count))))[1]
    return Rows(rows.A, rows.b * (noise[form.size :] == 0), rows.equal)


def _scaled(rows: Rows, lower: Array, upper: Array) -> tuple[Rows, Array, Array]:
    """The polyhedron in its own units, and without its infinite limits."""
    sizes = np.nan_to_num(column_sizes(rows, lower, upper), posinf=1.0)
    A = Rows(rows.A @ sp.diags_array(sizes), rows.b, rows.equal)
    norms = np.where(A.norms > 0, A.norms, np.where(rows.b != 0, np.abs(rows.b), 1.0))
    b = np.where(rows.b < INFINITE_BOUND, rows.b / norms, INFINITE_BOUND)
    return Rows(sp.diags_array(1 / norms) @ A.A, b, rows.equal), lower / sizes, upper / sizes


def _conflict(rows: Rows, lower: Array, upper: Array) -> list[int] | None:
    """Rows that no point within the bounds can meet, by Farkas's lemma. Linking rows come first.

    The weights are the prices of the LP that minimises total violation, and are checked here.
    """
    if not rows.count:
        return None
    for own, low, high in (_scaled(rows, lower, upper), (rows, lower, upper)):
        solution = least_violation(own, low, high, np.ones(rows.count))
        y = np.where(rows.equal, solution.y, np.maximum(solution.y, 0.0))
        y[np.abs(y) < _MARGIN * largest(y)] = 0.0
        if _is_contradiction(own, low, high, y):
            return np.flatnonzero(np.abs(y) > _NEGLIGIBLE * largest(y))[::-1].tolist()
    if solution.status != "optimal":
        raise ArithmeticError("it is not known whether the rows can be met")
    return None


def _is_contradiction(rows: Rows, lower: Array, upper: Array, y: Array) -> bool:
    """Whether y·(A z - b) > 0 for every z within the bounds."""
    slopes = rows.transposed @ y
    slopes[np.abs(slopes) <= _CANCELLED * (rows.magnitudes_transposed @ np.abs(y))] = 0.0
    terms = join([slopes * np.where(slopes > 0, lower, np.where(slopes < 0, upper, 0.0)), -rows.b * y])
    return bool(terms.sum() > _MARGIN * np.abs(terms).sum())


def _wrong_signs(form: StandardVI, rows: Rows) -> Verdict | None:
    """For an affine F: no feasible z gives F + A'y the signs that its infinite bounds call for."""
    if not form.G.affine or not len(form.hard):
        return None
    kkt = Conditions(form)
    J = sp.csr_array(kkt.jacobian(np.zeros(kkt.size)))
    M = J[: form.size, : form.size]
    constant = form.F(np.zeros(form.size))
    chosen = np.flatnonzero(np.isinf(form.lower) | np.isinf(form.upper))
    signs = np.where(np.isinf(form.upper[chosen]), -1.0, 1.0)
    of_signs = sp.diags_array(signs) @ J[chosen]
    conditions = Rows(
        sp.vstack([sp.hstack([rows.A, sp.csr_array((rows.count, rows.count))]), of_signs]),
        join([rows.b, -signs * constant[chosen]]),
        join([rows.equal, (np.isinf(form.lower) & np.isinf(form.upper))[chosen]], bool),
    )
    at_fault = _conflict(conditions, kkt.lower, kkt.upper)
    variables = [int(chosen[k - rows.count]) for k in reversed(at_fault or ()) if k >= rows.count]
    if not variables:
        return None
    names = listing(map(form.variable_name, variables), _MOST_NAMED)
    if rows.count and not (M != M.T).nnz:  # F is the gradient of a cost
        return Status.UNBOUNDED, f"the cost falls without limit along {names}"
    return Status.INFEASIBLE, f"no feasible point gives F the sign that is needed for {names}"


def _unsupplied(form: StandardVI) -> Verdict | None:
    """Goods that are demanded at every price, and of which none can be had."""
    goods = np.flatnonzero(form.always_positive)
    if not len(goods):
        return None
    solution = greatest_share(*_scaled(form.rows, form.lower, form.upper), goods, np.ones(len(goods)))
    if solution.status != "optimal" or solution.z[-1] > _NO_SUPPLY:
        return None
    names = listing(form.variable_name(int(i)) for i in goods[solution.y[form.rows.count :] > _NEGLIGIBLE])
    return Status.INFEASIBLE, f"nothing can be supplied for {names}, which is demanded at every price"


def _endless(form: StandardVI) -> Verdict | None:
    """A feasible direction along which F·d < 0 wherever it starts."""
    goods = np.flatnonzero(form.always_positive)
    held = np.setdiff1d(form.hard, goods)
    if len(held) == form.size:
        return None
    lower = -1.0 * np.isinf(form.lower)
    upper = 1.0 * np.isinf(form.upper)
    lower[held] = upper[held] = 0.0
    cone = Rows(form.rows.A, np.where(form.rows.b >= INFINITE_BOUND, np.inf, 0.0), form.rows.equal)
    ray = LinearProgramme(cone, lower, upper).minimise(form.c).z
    reason = "the cost falls without limit"
    if not form.c @ ray < -_NEGLIGIBLE * (np.abs(form.c) @ np.abs(ray)):
        if not len(goods):
            return None
        reason = "a good that is wanted at every price is free without limit"
        free = Rows(sp.vstack([cone.A, form.c[None]]), np.append(cone.b, 0.0), np.append(cone.equal, False))
        ray = LinearProgramme(free, lower, upper).minimise(-1.0 * form.always_positive).z
        if not ray[goods].sum() > _SOME_SUPPLY or form.c @ ray > _NEGLIGIBLE * (np.abs(form.c) @ np.abs(ray)):
            return None
    moving = np.flatnonzero(np.abs(ray) > _NEGLIGIBLE * largest(ray))
    moving = moving[np.argsort((form.c * ray)[moving], kind="stable")]
    return Status.UNBOUNDED, f"{reason} along {listing(form.variable_name(int(i)) for i in moving)}"

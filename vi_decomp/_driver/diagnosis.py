"""Why a run failed: a proof by LP that the problem has no solution, where one can be had."""

import numpy as np
import scipy.sparse as sp

from .._base.arrays import INFINITE_BOUND, join, largest
from .._base.errors import listing
from .._forms.rows import Rows
from .._forms.standard import StandardVI
from .._linalg.highs import LinearProgramme
from .result import Status

Verdict = tuple[Status, str]


def diagnose(form: StandardVI, seconds: float) -> Verdict | None:
    """The status and message of a problem that provably has no solution, or None."""
    if len(form.hard) == form.size and not form.rows.count and not form.demands:
        return None
    try:
        programme = _in_own_units(form, seconds)
        status = programme.minimise(np.zeros(form.size)).status
        if status == "infeasible":
            return Status.INFEASIBLE, f"no point meets these together: {_conflict(form, seconds)}"
        if status == "optimal":
            return _unsupplied(form, seconds) or _endless(form, seconds)
    except ArithmeticError:
        pass
    return None


def _unit(form: StandardVI) -> float:
    """A typical quantity, since the tolerances of HiGHS are absolute."""
    sizes = np.abs(
        join([form.rows.b / np.where(form.rows.norms > 0, form.rows.norms, 1.0), form.lower, form.upper])
    )
    sizes = sizes[(sizes > 0) & (sizes < 1e-5 * INFINITE_BOUND)]
    return float(np.quantile(sizes, 0.25, method="lower")) if len(sizes) else 1.0


def _in_own_units(
    form: StandardVI, seconds: float, extra: sp.sparray | None = None, rows: Rows | None = None
) -> LinearProgramme:
    """The feasible set as an LP, with `extra` nonnegative columns."""
    unit, rows = _unit(form), rows or form.rows
    A = rows.A if extra is None else sp.hstack([rows.A, extra])
    added = A.shape[1] - form.size
    lower, upper = (
        join([form.lower / unit, np.zeros(added)]),
        join([form.upper / unit, np.full(added, np.inf)]),
    )
    b = np.where(rows.b >= INFINITE_BOUND, np.inf, rows.b / unit)
    return LinearProgramme(Rows(A, b, rows.equal), lower, upper, seconds)


def _conflict(form: StandardVI, seconds: float) -> str:
    """The rows with a price in the LP that minimises total violation: a Farkas proof."""
    rows = form.rows
    norms = np.where(rows.norms > 0, rows.norms, 1.0)
    violation = sp.diags_array(norms, format="csc")
    extra = sp.hstack([-violation, violation[:, np.flatnonzero(rows.equal)]])
    cost = join([np.zeros(form.size), np.ones(extra.shape[1])])
    weight = np.abs(_in_own_units(form, seconds, extra).minimise(cost).y) * norms
    # Linking rows come last, and say the most.
    at_fault = np.flatnonzero(weight > 1e-9)[::-1]
    return listing((rows.name(int(k)) for k in at_fault), 8) + " and the bounds of their variables"


def _unsupplied(form: StandardVI, seconds: float) -> Verdict | None:
    """Goods that are demanded at every price, and of which none can be had."""
    goods = np.flatnonzero(form.always_positive)
    if not len(goods):
        return None
    # Maximise t <= 1 subject to t <= q for each such good.
    pick = sp.csr_array((-np.ones(len(goods)), (np.arange(len(goods)), goods)), shape=(len(goods), form.size))
    A = sp.vstack([form.rows.A, pick, sp.csr_array((1, form.size))])
    b = join([form.rows.b, np.zeros(len(goods)), np.array([_unit(form)])])
    rows = Rows(A, b, join([form.rows.equal, np.zeros(len(goods) + 1, dtype=bool)], bool))
    t = sp.csr_array(join([np.zeros(form.rows.count), np.ones(len(goods) + 1)])[:, None])
    solution = _in_own_units(form, seconds, t, rows).minimise(join([np.zeros(form.size), -np.ones(1)]))
    if solution.status != "optimal" or solution.z[-1] > 1e-13:
        return None
    names = listing(form.variable_name(int(i)) for i in goods[solution.y[form.rows.count : -1] > 1e-9])
    return Status.INFEASIBLE, f"nothing can be supplied for {names}, which is demanded at every price"


def _endless(form: StandardVI, seconds: float) -> Verdict | None:
    """A feasible direction along which F·d < 0 wherever it starts."""
    lower, upper = -1.0 * np.isinf(form.lower), 1.0 * np.isinf(form.upper)
    goods = np.flatnonzero(form.always_positive)
    held = np.setdiff1d(form.hard, goods)
    lower[held] = upper[held] = 0.0
    limits = np.where(form.rows.b >= INFINITE_BOUND, np.inf, 0.0)
    A, equal = form.rows.A, form.rows.equal
    ray = LinearProgramme(Rows(A, limits, equal), lower, upper, seconds).minimise(form.c).z
    reason = "the cost falls without limit"
    if not form.c @ ray < -1e-9 * (np.abs(form.c) @ np.abs(ray)) - 1e-300:
        cost, reason = np.zeros(form.size), "a good that is wanted at every price is free without limit"
        cost[goods] = -1.0
        if not len(goods):
            return None
        free = Rows(sp.vstack([A, form.c[None]]), np.append(limits, 0.0), np.append(equal, False))
        ray = LinearProgramme(free, lower, upper, seconds).minimise(cost).z
        if not ray[goods].sum() > 1e-6 or form.c @ ray > 1e-9 * (np.abs(form.c) @ np.abs(ray)):
            return None
    moving = np.flatnonzero(np.abs(ray) > 1e-9 * largest(ray))
    moving = moving[np.argsort((form.c * ray)[moving], kind="stable")]
    return Status.UNBOUNDED, f"{reason} along {listing(form.variable_name(int(i)) for i in moving)}"

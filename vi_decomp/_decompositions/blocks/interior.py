"""The interior point, stopped by what its error is worth and not by a certificate.

A proposal or a mix need only be feasible, and much better than the gap that the run has still to close.
Asking for more costs twice the steps, and the last ones are the dearest.
"""

from itertools import islice

import numpy as np

from ..._base import clock
from ..._base.arrays import Array, largest
from ..._driver import Stop
from ..._driver.loop import new_run
from ..._driver.parts import Parts
from ..._forms.problem import Point, StandardVI
from ..._forms.rows import Rows
from ..._solvers.interior_point import InteriorPoint

_METHOD = InteriorPoint(presolve=False)  # so that problems with the same rows share one analysis
_FINEST_TOL = 1e-14
BROKEN = 1e-11  # of a typical quantity: how far a plan may break its rows
_ROUNDING = 1e-12  # of a row's terms
_PATIENCE = 3  # steps that are no better, once one is nearly good enough
_FINEST_MISS = 1e-5
_NEARLY = 1e3
_MOST_STEPS = 80


def allowed_violation(rows: Rows, quantity: float) -> Array:
    return BROKEN * quantity * np.maximum(rows.norms, BROKEN)


def solve_to_gap(
    form: StandardVI, gap: float, slack: Array, is_eager: bool = False
) -> tuple[Point | None, float]:
    """The first iterate whose duality gap is within `gap`, and whose rows are broken by at most `slack`.

    Failing that it is the best one. The number is the factor by which the iterate misses either. An eager
    solve goes further while each step gains a digit or more.
    """
    best = None
    least_miss = np.inf
    waited = 0
    run = new_run(form, _METHOD, _FINEST_TOL, None, clock.deadline(), Parts())
    try:
        for step in islice(_METHOD.steps(form, run), _MOST_STEPS):
            clock.check_time()
            assert step.y is not None
            miss = _miss(form, step.z, step.y, gap, slack)
            is_racing = is_eager and _FINEST_MISS < miss < least_miss / 10
            waited += least_miss < _NEARLY
            if miss < least_miss:
                best = Point(step.z, step.y)
                least_miss = miss
                waited = 0
            if (least_miss <= 1 and not is_racing) or waited >= _PATIENCE:
                break
    except Stop:
        pass
    return best, least_miss


def _miss(form: StandardVI, z: Array, y: Array, gap: float, slack: Array) -> float:
    rows = form.rows
    excess = rows.A @ z - rows.b
    allowed = slack + _ROUNDING * (rows.magnitudes @ np.abs(z))
    broken = largest(np.where(rows.equal, excess, np.maximum(excess, 0.0)) / allowed)
    reduced = form.c + rows.transposed @ y
    reduced[form.hard] += form.linearise(z).value
    room = np.where(reduced > 0, z - form.lower, form.upper - z)
    level = np.where(np.isinf(room), np.abs(z), room)
    products = np.abs(reduced) @ level + np.abs(y) @ np.where(rows.equal, 0.0, np.maximum(-excess, 0.0))
    return float(np.maximum(products / gap, broken))

"""Multipliers for a point that comes without them."""

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Array, join
from .._base.clock import OutOfTime
from .._forms.problem import StandardVI
from .._forms.rows import Rows
from .._forms.sets import SetVI
from .._linalg.highs import LinearProgramme
from .._linalg.units import column_sizes, largest_in_part, separate_parts


def best_multipliers(form: StandardVI, z: Array) -> Array:
    """The duals of min F(z)·w over the feasible w near z, which make the gap least."""
    rows = form.rows
    if not rows.count:
        return np.zeros(0)
    F = form.F(z)
    if not np.isfinite(F).all():
        return np.zeros(rows.count)
    # Each variable steps in its own unit, and each separate part has its own unit of cost.
    of_row, part = separate_parts(rows)
    parts = rows.count + form.size
    near = np.minimum(column_sizes(rows, form.lower, form.upper), largest_in_part(z, part, parts)[part])
    unit = np.maximum(np.abs(z), near)
    cost = largest_in_part(F * unit, part, parts)
    # Rows that z breaks are eased, so the LP is always feasible.
    steps = Rows(rows.A @ sp.diags_array(unit), rows.slack(z), rows.equal)
    lower = np.maximum((form.lower - z) / unit, -1.0)
    upper = np.minimum((form.upper - z) / unit, 1.0)
    try:
        return LinearProgramme(steps, lower, upper).minimise(F * unit / cost[part]).y * cost[of_row]
    except OutOfTime:  # the point is still worth having, with the error that these leave
        return np.zeros(rows.count)


def with_curve_multipliers(form: SetVI, x: Array) -> Array:
    """z = (x, μ) for a set with curved constraints. μ is the best for their tangents at x."""
    own = len(x)
    z = form.with_normals(x)
    of_curves = own + np.flatnonzero(form.lower[own:] == 0)  # normal vectors are free
    if not len(of_curves):
        return z
    value, pattern, data = form.linearise(z)
    gradients = pattern.matrix(data)[:own, of_curves].T
    rows = Rows(
        sp.vstack([gradients, form.rows.A[:, :own]]),
        join([gradients @ x + value[of_curves], form.rows.b]),
        join([np.zeros(len(of_curves), dtype=bool), form.rows.equal], bool),
    )
    flat = StandardVI(value[:own], [], form.lower[:own], form.upper[:own], rows)
    z[of_curves] = np.maximum(best_multipliers(flat, x)[: len(of_curves)], 0.0)
    return z

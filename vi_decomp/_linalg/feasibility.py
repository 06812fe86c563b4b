"""Two linear programmes that ask how nearly some rows can be met."""

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Array, join
from .._forms.rows import Rows
from .highs import LinearProgramme, LinearSolution


def least_violation(rows: Rows, lower: Array, upper: Array, units: Array) -> LinearSolution:
    """Minimise the sum of the rows' violations, each in its `units`. They follow the variables in `z`."""
    violation = sp.diags_array(units, format="csc")
    A = sp.hstack([rows.A, -violation, violation[:, np.flatnonzero(rows.equal)]])
    count = A.shape[1] - len(lower)
    bounds = join([lower, np.zeros(count)]), join([upper, np.full(count, np.inf)])
    programme = LinearProgramme(Rows(A, rows.b, rows.equal), *bounds)
    return programme.minimise(join([np.zeros(len(lower)), np.ones(count)]))


def greatest_share(rows: Rows, lower: Array, upper: Array, chosen: Array, wanted: Array) -> LinearSolution:
    """Maximise t <= 1 subject to z[chosen] >= t wanted. t is the last variable, and those the last rows."""
    picks = sp.eye_array(len(lower), format="csr")[chosen]
    A = sp.block_array([[rows.A, None], [-picks, sp.csr_array(wanted[:, None])]])
    with_t = Rows(A, np.pad(rows.b, (0, len(chosen))), np.pad(rows.equal, (0, len(chosen))))
    programme = LinearProgramme(with_t, np.append(lower, 0.0), np.append(upper, 1.0))
    return programme.minimise(np.append(np.zeros(len(lower)), -1.0))

"""The level-set stabiliser of `benders`: a point well inside the set where the cuts promise a gain."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ..._base.arrays import Array, join
from ..._forms.problem import StandardVI
from ..._forms.rows import Rows
from ..blocks.interior import allowed_violation, solve_to_gap


def level_point(
    master: StandardVI,
    v: Array,
    slopes: Array,
    way: Array,
    groups: Sequence[Array],
    rise: float,
    quantity: float,
) -> Array | None:
    """A central point among those whose cost in the master is at most `rise` above that of its solution v.

    A VI has no cost in its hard variables. So each of their `groups` only moves along `way`, to the best
    point so far, and pays the mean `slopes` of G between the two. `quantity` is a typical one.
    """
    easy = np.setdiff1d(np.arange(master.size), master.hard)
    hard = join(groups, int)
    group = np.repeat(np.arange(len(groups)), list(map(len, groups)))
    along = sp.csc_array((way[hard], (hard, group)), shape=(master.size, len(groups)))
    moves = sp.hstack([sp.eye_array(master.size, format="csc")[:, easy], along], format="csr")
    # In moves from v, the last digits of the cuts are the first of the rows.
    rows = master.rows
    A = sp.vstack([rows.A, sp.csr_array((master.c + slopes)[None, :])], format="csr") @ moves
    rows = Rows(sp.csr_array(A), np.append(rows.slack(v), rise), np.append(rows.equal, False))
    lower = join([np.minimum(master.lower - v, 0.0)[easy], np.zeros(len(groups))])
    upper = join([np.maximum(master.upper - v, 0.0)[easy], np.ones(len(groups))])
    # With no cost, an interior point makes for the analytic centre.
    region = StandardVI(np.zeros(len(lower)), [], lower, upper, rows)
    point, miss = solve_to_gap(region, np.inf, allowed_violation(rows, quantity))
    return v + moves @ point.z if point is not None and miss <= 1 else None

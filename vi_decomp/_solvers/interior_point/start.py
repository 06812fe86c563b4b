"""The interior point's first iterate."""

import numpy as np

from ..._base.arrays import Array
from ..._forms.problem import StandardVI
from .passes import Pairs, Position, Sizes
from .sizes import Equilibration, SizeEstimate

# Times the typical sizes: starting too large costs far fewer steps than too small.
_QUANTITY = 3.0
_PRICE = 10.0
FIRST_MU = _QUANTITY * _PRICE
_MOST_HALVINGS = 40
_LEAST_SLACK = 1e-12  # of the intended one, where rounding has swallowed it


def first_position(
    form: StandardVI, equilibration: Equilibration, estimate: SizeEstimate, limits: Array
) -> tuple[Position, Sizes]:
    """A position well inside the bounds, with most products s w equal, and the sizes that go with it."""
    hard = form.hard
    value = estimate.quantity * estimate.price
    product = FIRST_MU * value
    if estimate.price < equilibration.price / _PRICE:
        equilibration.estimate(estimate.price)  # guess the demands again
    guess = equilibration.guess
    sizes = estimate.quantity * equilibration.columns

    inset = _QUANTITY * sizes
    inset[hard] = np.maximum(np.where(form.is_demand[hard], 0.0, sizes[hard]), equilibration.hard_sizes)
    inset = np.where(inset > 0, inset, sizes)
    inset = np.minimum(inset, product / np.abs(form.c))  # costly activities start small
    inset = np.minimum(inset, (form.upper - form.lower) / 2)
    z = np.clip(guess, form.lower + inset, form.upper - inset)
    for _ in range(_MOST_HALVINGS):  # G may have a smaller domain than the box
        if np.isfinite(form.linearise(z).value).all():
            break
        z[hard] = (z[hard] + guess[hard]) / 2

    # Where the start already shows larger sizes than the equilibration did, they count. So do small demands,
    # unless they can be negative, as a flow that is posed as a demand can.
    sizes = np.maximum(sizes, np.abs(z) / _QUANTITY)
    is_small = form.is_demand & (z > 0) & (form.lower >= 0)
    sizes = np.where(is_small, np.minimum(sizes, _PRICE * z), sizes)
    row_sizes = np.maximum(
        estimate.quantity * equilibration.rows, equilibration.row_means(np.abs(z)) / _QUANTITY
    )

    def pairs(is_there: Array, slack: Array) -> Pairs:
        slack = np.where(is_there, slack, 1.0)
        return Pairs(slack, is_there * product / slack)

    can_move = form.lower < form.upper
    at_lower = pairs(np.isfinite(form.lower) & can_move, np.maximum(z - form.lower, _LEAST_SLACK * inset))
    at_upper = pairs(np.isfinite(form.upper) & can_move, np.maximum(form.upper - z, _LEAST_SLACK * inset))
    activity = form.rows.A @ z
    at_rows = pairs(~form.rows.equal, np.maximum(np.abs(limits - activity), _QUANTITY * row_sizes))
    return Position(z, at_rows.w.copy(), at_lower, at_upper, at_rows), Sizes(sizes, row_sizes, float(value))

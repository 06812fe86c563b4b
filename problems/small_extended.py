"""Small without the thesis's two restrictions: linear supply, and demand in a region's own prices."""

from functools import partial
from typing import Any

import numpy as np

import vi_decomp as vd

from .small import INTERCEPT, SLOPE, small

DELTA = ([0.30, 0.25, 0.50], [0.2, 0.1, 0.3])  # declared in the thesis's appendix, and not used there
OUTPUTS = ["output 1", "output 2", "output 3"]


def _rising_part(slopes: np.ndarray, output: Any) -> Any:
    return slopes @ output**2 / 2


def small_nonlinear() -> vd.NonlinearSupply:
    """Small with the appendix's unused slopes: a plant's marginal cost is GAMMA + DELTA * output."""
    market = small()
    costs = {r.name: (OUTPUTS, partial(_rising_part, np.array(d))) for r, d in zip(market.regions, DELTA)}
    return vd.NonlinearSupply(market, costs)


def small_cross_demand(spillover: float = 0.3) -> vd.MREEM:
    """Small with our own cross-region demand: each market gains when its twin's price rises.

    Region 1 gains `spillover` for each unit of price, and region 2 half as much.
    """
    market = small()
    slope = np.kron(np.eye(2), SLOPE) + spillover * np.kron([[0, 1], [0.5, 0]], np.eye(3))
    kept = ("name", "c", "A", "B", "b", "L", "upper", "variable_names", "row_names", "good_names")
    regions = [vd.Region(**{name: getattr(region, name) for name in kept}) for region in market.regions]
    demand = vd.LinearDemand(np.ravel(INTERCEPT), slope)
    return vd.MREEM(regions, market.h, equal=True, demand=demand, link_names=market.link_names)


CATALOGUE = {"small-nonlinear": small_nonlinear, "small-cross-demand": small_cross_demand}

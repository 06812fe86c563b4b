"""For each rule of the solvers' estimates of size, a model that is not solved without it."""

import jax.numpy as jnp
import numpy as np
import pytest
from independent import check_market
from markets import random_market

import vi_decomp as vd


def test_a_slope_at_zero_says_nothing_of_a_root():
    """Four plants with marginal costs k + 5 x^0.3 sell at 20, in large units."""
    costs = 1 + np.arange(4)
    G = lambda x: 1e-2 * (costs + 5 * (x / 1e8) ** 0.3)
    plants = vd.Block("b", c=[-0.2], G=G, hard=4, A=[[1, -1, -1, -1, -1]], b=[0])
    result = vd.solve(vd.BlockVI([plants]), "interior-point")
    assert result.success
    assert result.z[1:] == pytest.approx(1e8 * ((20 - costs) / 5) ** (1 / 0.3), rel=1e-6)


def test_a_pole_at_zero_says_nothing_either():
    F = lambda x: 1e-3 * (1 + jnp.arange(4) - 5 * (x / 1e-4) ** -2)
    result = vd.solve(vd.VI(F, vd.Polyhedron([[-1] * 4], [-1e-3], lower=0)), "interior-point")
    assert result.success
    assert result.x.sum() == pytest.approx(1e-3)


def test_data_as_small_as_noise_count_where_there_are_no_others():
    market = random_market(2, "linear", price=1e-13, quantity=1e-14)
    assert vd.solve(market, "interior-point", max_iter=100).success


def test_a_start_with_no_demand_does_not_set_the_scale():
    market = random_market(1, "linear")
    first = vd.solve(market)
    again = vd.solve(market, "interior-point", start={"z": 1e-9 * first.z})
    assert again.success
    assert again.p == pytest.approx(first.p, rel=1e-6)


@pytest.mark.parametrize("seed", [4, 5, 8, 11])
def test_lemke_takes_no_units_from_the_noise_in_a_masters_right_sides(seed):
    market = random_market(seed, "linear")
    check_market(market, vd.solve(market, vd.DantzigWolfe(master_solver="lemke")), 1e-5)


def test_a_demand_that_can_be_negative_is_not_sized_by_its_intercept():
    """Exports x earn 27.5 a unit and pay s / 30, where s = x. So they would be 825 but for their limit."""
    pull = vd.LinearDemand([1e-20], [[-30.0]])
    flow = vd.Block(
        "b", c=[-27.5], G=pull, A=[[-1, 1]], b=[0], equal=True, lower=[0, -np.inf], upper=[500, 1e3]
    )
    result = vd.solve(vd.BlockVI([flow]), vd.InteriorPoint(presolve=False))
    assert result.success
    assert result.z == pytest.approx([500, 500])

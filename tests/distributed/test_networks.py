"""A PyPSA network whose blocks the workers build."""

import numpy as np
import pandas as pd
import pytest
from networks import check_supply, optimised, pypsa, triangle

import vi_decomp as vd
from vi_decomp._io.sources.pypsa_network.couplings import TimedProgramme

pytestmark = [pytest.mark.xdist_group("networks"), pytest.mark.long]


@pytest.fixture(scope="module")
def client():
    with vd.local_cluster(1) as client:
        yield client


def coupled(hours=12):
    """The triangle, with every way of joining snapshots that workers keep."""
    n = triangle(hours)
    t = np.arange(hours)
    n.snapshot_weightings[["objective", "stores", "generators"]] = np.c_[2 + t % 3, 1 + t % 2, 3 - t % 2]
    n.add("Carrier", ["hydro", "sun"])
    n.generators.loc["coal", ["ramp_limit_up", "ramp_limit_down", "p_init", "e_sum_max"]] = (
        0.2,
        0.15,
        30,
        1900,
    )
    n.generators.loc["peaker", ["ramp_limit_up", "capital_cost", "overnight_cost"]] = 0.3, 0, 2e5
    n.generators.loc["peaker", ["discount_rate", "lifetime"]] = 0.05, 20
    n.add("Generator", "sun", bus="south", carrier="sun", p_nom_extendable=True, capital_cost=11,
          p_max_pu=np.cos(t).clip(0))  # fmt: skip
    n.add("StorageUnit", "dam", bus="east", carrier="hydro", p_nom=20, max_hours=3, p_min_pu=0,
          state_of_charge_initial=40, inflow=70 * (t == 1) + 2.0, standing_loss=0.02,
          spill_cost=1)  # fmt: skip
    n.add("Store", "tank", bus="south", carrier="gas", e_nom=300, e_initial=200, standing_loss=0.01,
          marginal_cost=3)  # fmt: skip
    n.add("Load", "roofs", bus="east", p_set=-4.0 * (t % 2))
    n.add("GlobalConstraint", "co2", sense="<=", constant=420)
    n.add("GlobalConstraint", "water", type="operational_limit", carrier_attribute="hydro", sense="<=",
          constant=25)  # fmt: skip
    n.add("GlobalConstraint", "land", type="tech_capacity_expansion_limit", carrier_attribute="sun",
          sense="<=", constant=30)  # fmt: skip
    return n


def test_the_solved_network_is_pypsas(client, monkeypatch):
    monkeypatch.setattr("vi_decomp._distributed.network_market._MOST_VARIABLES", 100)  # so two builds
    n = coupled()
    market = vd.from_pypsa(n, blocks=("time", 5), client=client)
    result = vd.solve(market, tol=1e-9)
    ours, theirs = market.solved_network(result), optimised(n, assign_all_duals=True)
    assert "snapshots 1 to 3" in repr(market)
    assert len(market.ties) == 2 * 4 and (theirs.global_constraints.mu < 0).all()
    assert [result.cost, ours.objective] == pytest.approx([theirs.objective] * 2, rel=1e-8)
    same = lambda a, b: pd.testing.assert_frame_equal(a, b, atol=1e-3, check_freq=False)
    same(result.prices, theirs.buses_t.marginal_price)
    same(result.dispatch, theirs.generators_t.p)
    same(ours.global_constraints, theirs.global_constraints)
    same(ours.generators, theirs.generators)
    for kind, attribute in [
        ("Bus", "marginal_price"),
        ("Line", "p0"),
        ("Store", "e"),
        ("Store", "mu_energy_balance"),
        ("StorageUnit", "spill"),
        ("Generator", "mu_ramp_limit_up"),
    ]:
        same(ours.c[kind].dynamic[attribute], theirs.c[kind].dynamic[attribute])


def test_elastic_loads_are_an_equilibrium(client):
    n = coupled()
    demand = {"elasticity": -0.2, "price": 60, "cross_elasticity": {1: 0.05}, "window": 3}
    result = vd.solve(vd.from_pypsa(n, blocks=("time", 2), client=client, **demand))
    check_supply(n, result)
    change = result.prices.east.to_numpy() / 60 - 1
    later = np.roll(change, -1) * (np.arange(12) % 3 < 2)
    expected = n.loads_t.p_set.town * (1 - 0.2 * change + 0.05 * later)
    assert result.loads.town.to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-6)


def test_what_would_be_lost_is_refused(client):
    n = pypsa.Network(snapshots=range(12))
    n.add("Bus", "town")

    def refused(cause, **options):
        with pytest.raises(vd.ModelError, match=cause):
            vd.from_pypsa(n, **{"blocks": "time"} | options, client=client)

    refused("by time", blocks=2)
    refused("extra_functionality", extra_functionality=print)
    refused("carbon_price", carbon_price=20)
    refused("window", elasticity=-0.2, cross_elasticity=0.02, window=None)
    n.add("Link", "pipe", bus0="town", bus1="town", delay=2)
    refused("delays, as in Link 'pipe'")
    n.add("Generator", "coal", bus="town", committable=True)
    refused("commitment", integers=False)
    n.set_investment_periods([2030, 2040])
    refused("investment periods")


@pytest.mark.parametrize(("family", "cause"), [("Store-rest", "'Store-rest'"), ("Line-s_set", "other snap")])
def test_rows_that_a_later_pypsa_may_add_are_refused(monkeypatch, family, cause):
    def add(network, sns):
        p = network.model["Generator-p"]
        network.model.add_constraints(p - p.roll(snapshot=2) <= 5, name=family)

    monkeypatch.setattr("pypsa.optimization.optimize.define_growth_limit", add)
    n = pypsa.Network(snapshots=range(4))
    n.add("Bus", "town")
    n.add("Generator", "coal", bus="town", p_nom=1, marginal_cost=1)
    with pytest.raises(vd.ModelError, match=cause):
        TimedProgramme(n, True, {}, is_checked=True)


def test_workers_find_the_prices_at_fixed_loads_of_a_baseline(client):
    dear = triangle(12)
    dear.generators["marginal_cost"] *= 1.2
    options = {"blocks": ("time", 2), "baseline": triangle(12)}
    there = vd.solve(vd.from_pypsa(dear, -0.2, client=client, **options))
    here = vd.solve(vd.from_pypsa(dear, -0.2, **options))
    np.testing.assert_allclose(there.loads, here.loads, rtol=1e-4)

"""Small networks whose equilibria are worked by hand."""

import jax
import numpy as np
import pandas as pd
import pytest
from networks import pypsa

import vi_decomp as vd

RESPONSE = {"elasticity": -0.5, "price": 40}  # at a price of 60, a load falls by a quarter


def town(cost, load=100, hours=1):
    n = pypsa.Network(snapshots=pd.date_range("2030-01-01", periods=hours, freq="h"))
    n.add("Bus", "town")
    n.add("Generator", "plant", bus="town", p_nom=200, marginal_cost=cost)
    n.add("Load", "homes", bus="town", p_set=load)
    return n


def test_commitment_is_kept_and_has_convex_hull_prices():
    """Coal costs 20, and 300 an hour to be on, so 23 when it is full. At a load of 5 it stays off."""
    n = town(60, [5, 70, 130], hours=3)
    unit = {"p_nom": 100, "p_min_pu": 0.4, "marginal_cost": 20, "stand_by_cost": 300}
    n.add("Generator", "coal", bus="town", committable=True, **unit)
    market = vd.from_pypsa(n, blocks=("time", 3))
    assert vd.solve(market).cost == pytest.approx(300 + 1700 + 4100)
    hull = vd.solve(market, "convex-hull")
    assert hull.success and hull.prices.town.tolist() == pytest.approx([23, 23, 60])


@pytest.mark.long
def test_only_loads_that_consume_respond_and_windows_leave_each_other_alone():
    n = town([60, 60, 20], hours=3)
    others = {"p_set": [20, -10, 60], "sign": [1, -1, -1], "active": [True, True, False]}
    n.add("Load", ["mill", "roofs", "shut"], bus="town", **others)
    for window in (n.snapshots[:2], n.snapshots[1:]):
        market = vd.from_pypsa(n, snapshots=window, **RESPONSE)
        n = market.solved_network(vd.solve(market))
    np.testing.assert_allclose(n.loads_t.p, [[75, 20, -10, 60]] * 2 + [[125, 20, -10, 60]], rtol=1e-6)
    np.testing.assert_allclose(n.generators_t.p.plant, [45, 45, 95], rtol=1e-6)
    np.testing.assert_allclose(n.buses_t.marginal_price.town, [60, 60, 20], rtol=1e-6)


@pytest.mark.long
def test_a_stochastic_network_keeps_its_loads_at_its_own_prices(tmp_path):
    """A cap makes the plant displace coal, at a carbon price of 40. Coal's 50 MW cost nothing to build."""
    n = town(50)
    n.add("Carrier", "coal", co2_emissions=1)
    n.add(
        "Generator", "coal", bus="town", carrier="coal", p_nom_extendable=True, p_nom_max=50, marginal_cost=10
    )
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=30)
    n.set_scenarios({"dry": 0.25, "wet": 0.75})
    fixed = vd.solve(vd.from_pypsa(n))
    vd.save_result(fixed, tmp_path / "r.vid")
    saved = vd.load_result(tmp_path / "r.vid")
    pd.testing.assert_frame_equal(saved.prices, fixed.prices)
    market = vd.from_pypsa(n, -0.2, saved.prices, "scenario")
    result = vd.solve(market, "progressive-hedging")
    assert result.loads.iloc[0].tolist() == pytest.approx([100, 100], rel=1e-5)
    dearer = market.replace(limits={"co2": 20}, costs={"plant": 75})
    solved = market.solved_network(vd.solve(dearer))
    np.testing.assert_allclose(solved.loads_t.p, 90, rtol=1e-6)
    np.testing.assert_allclose(
        solved.global_constraints[["mu", "constant"]], [[-16.25, 20], [-48.75, 20]], rtol=1e-6
    )


@pytest.mark.long
def test_only_a_solution_of_this_network_is_written_into_it():
    market = vd.from_pypsa(town(50, 300))
    with pytest.warns(UserWarning, match="not solved"):
        unsolved = market.solved_network(vd.solve(market))
    assert not unsolved.is_solved and unsolved.model.termination_condition == "infeasible"
    assert unsolved.buses_t.marginal_price.empty
    with pytest.raises(vd.ModelError, match="another model"):
        market.solved_network(vd.solve(vd.from_pypsa(town(50))))


@pytest.mark.long
def test_the_objective_constant_is_no_rent():
    n = town(5)
    n.generators.loc["plant", ["p_nom", "p_nom_extendable", "capital_cost"]] = 50, True, 10
    market = vd.from_pypsa(n, -0.2, 15)
    assert vd.tables(vd.solve(market))["rents"].rent.sum() == pytest.approx(0, abs=1e-5)
    dearer = vd.solve(market.replace(costs={"Generator-p_nom": 25}))
    assert dearer.cost == pytest.approx(80 * 5 + (80 - 50) * 25)


@pytest.mark.long
def test_what_would_be_lost_or_mismodelled_is_refused():
    n = town(50, hours=2)
    with pytest.raises(vd.ModelError, match="key 2.*no effect"):
        vd.from_pypsa(n, -0.2, 50, cross_elasticity={2: 0.1})
    model = n.optimize.create_model(include_objective_constant=True)
    model.add_constraints(model["Generator-p"] <= 35, name="Generator-limit")
    with pytest.raises(vd.ModelError, match="'Generator-limit'.*extra_functionality"):
        vd.from_pypsa(n)
    del n.model
    n.optimize.create_model(include_objective_constant=True).objective *= 2
    with pytest.raises(vd.ModelError, match="differs from the network in its objective"):
        vd.from_pypsa(n)
    del n.model
    n.set_scenarios({"calm": 0.5, "crisis": 0.5})
    n.set_risk_preference(alpha=0.5, omega=0.5)
    with pytest.raises(vd.ModelError, match="risk preference"):
        vd.from_pypsa(n, -0.2, 50)
    n = town(50)
    n.add("Bus", "hill")
    n.add(
        "Transformer", "t", bus0="hill", bus1="town", x=0.1, s_nom=9, phase_shift_min=10, phase_shift_max=-10
    )
    with pytest.raises(vd.ModelError, match="phase_shift"):
        vd.from_pypsa(n)


def ring():
    """Three buses in the manner of Hobbs's example. The line from 1 to 2 carries 25 at most."""
    n = pypsa.Network()
    n.snapshot_weightings[list(n.snapshot_weightings)] = 2.0
    buses = ["1", "2", "3"]
    n.add("Bus", buses)
    n.add("Carrier", "coal", co2_emissions=0.5)
    n.add("Line", ["12", "23", "31"], bus0=buses, bus1=["2", "3", "1"], x=0.1, s_nom=[25, 999, 999])
    plants = {"marginal_cost": [15, 20], "carrier": ["coal", ""], "efficiency": 0.5, "owner": ["A", "B"]}
    n.add("Generator", ["a", "b"], bus=["1", "2"], p_nom=999, **plants)
    n.add("Load", buses, bus=buses, p_set=[250, 200, 232.5])
    return n


@pytest.mark.long
def test_cournot_on_a_network_with_a_carbon_price():
    """Each firm's markup is its output over the slope of the summed demand."""
    elasticity = pd.Series([-1, -1, -5 / 3], ["1", "2", "3"])
    blocks = {"1": "west", "2": "east", "3": "east"}
    market = vd.from_pypsa(ring(), elasticity, 20, blocks, owners="owner", carbon_price=1)
    result = vd.solve(market, "schur")
    p, loads, x = (table.iloc[0].to_numpy() for table in (result.prices, result.loads, result.dispatch))
    slope = -elasticity @ (np.array([250, 200, 232.5]) / 20)
    assert result.success and p[0] < p[1] and p[:2] - [16, 20] == pytest.approx(x / slope)
    assert result.cost == pytest.approx(2 * x @ [15, 20])
    table = vd.welfare(result, by="owner")
    assert table.producers[["A", "B"]].tolist() == pytest.approx(2 * x**2 / slope)
    sums = table.sum()
    assert [sums.government, sums.emissions, sums.links] == pytest.approx(
        [2 * x[0], 2 * x[0], 2 * (p @ loads - p[:2] @ x)]
    )
    assert max(vd.regrets(result).values()) < 1e-3
    assert market.solved_network(result).buses_t.marginal_price.iloc[0].tolist() == pytest.approx(p)


@pytest.mark.long
def test_a_study_keeps_the_baselines_calibration():
    n = town(40)
    n.add("Carrier", "coal", co2_emissions=1)
    n.generators["carrier"] = "coal"
    taxed = vd.from_pypsa(n, -0.5, carbon_price=20)
    assert vd.solve(taxed).q == pytest.approx([75])
    assert vd.solve(vd.from_pypsa(town(60), -0.5, baseline=n)).q == pytest.approx([75])
    build = lambda tax: taxed.with_(vd.Tax("more", "co2_emissions", tax))
    assert jax.grad(lambda tax: vd.equilibrium(build)(tax).q[0])(1.0) == pytest.approx(-1.25)

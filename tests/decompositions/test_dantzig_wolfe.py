import numpy as np
import pytest
from independent import check_market
from markets import HOGAN_PRICES, KINDS, SMALL_PRICES, max_difference, one_good, random_market

import vi_decomp as vd


@pytest.mark.parametrize("solver", ["interior-point", "pies"])
def test_small_in_at_most_the_rounds_of_the_thesis(solver):
    result = vd.solve(vd.load("small"), vd.DantzigWolfe(subsolver=solver, master_solver=solver))
    assert result.success
    assert result.iterations <= 12
    np.testing.assert_allclose(result.p, SMALL_PRICES, rtol=1e-6)


def test_hogan():
    np.testing.assert_allclose(vd.solve(vd.load("hogan"), "dantzig-wolfe").p, HOGAN_PRICES, rtol=1e-6)


def test_the_size_of_can_us():
    model = vd.load("energy-can-us")
    result = vd.solve(model, "dantzig-wolfe")
    check_market(model, result, 1e-5)
    assert result.iterations <= 100
    assert max_difference(result, vd.solve(model)) < 1e-5


@pytest.mark.parametrize("kind", KINDS)
def test_random_markets_in_any_price_unit(kind):
    for seed, price in enumerate([1e4] if kind in "QP" else [1e-3, 1.0, 1e4]):
        model = random_market(seed, kind, regions=2 + seed % 2, price=price)
        check_market(model, vd.solve(model, "dantzig-wolfe"), 1e-5)


def test_the_named_solvers_get_ordinary_problems():
    seen = []

    class Spy(vd.InteriorPoint):
        def steps(self, problem, run):
            seen.append(problem)
            yield from super().steps(problem, run)

    result = vd.solve(vd.load("small"), vd.DantzigWolfe(subsolver=Spy(), master_solver=Spy(), proposals=1))
    assert len(seen) == 2 + 3 * result.iterations
    assert result.messages == 2 * (2 + 2 + 2 * result.iterations)
    assert all(vd.solve(problem).success for problem in seen)


def test_master_and_subproblem_by_hand():
    # At β = 20 the subproblem supplies 70, and the master with that one proposal has p = 30.
    model = one_good()
    plan = vd.solve(model.subproblem("only", [20.0]))
    master = vd.solve(vd.master_problem(model, [[plan.z]]))
    np.testing.assert_allclose([*plan.q, *master.q, *master.p], [70, 70, 30], rtol=1e-7)


def test_the_sufficient_test_alone_stops_at_a_wrong_point_which_is_not_solved():
    result = vd.solve(one_good(), vd.DantzigWolfe(beta=[20.0], stop="sufficient"))
    assert (result.status, result.iterations) == ("stalled", 1)
    np.testing.assert_allclose(result.p, [30], rtol=1e-6)


@pytest.mark.parametrize("rule", ["gap", "thesis"])
def test_the_other_rules_go_on_to_the_equilibrium(rule):
    result = vd.solve(one_good(), vd.DantzigWolfe(beta=[20.0], stop=rule))
    assert result.success
    np.testing.assert_allclose(result.p, [10], rtol=1e-6)


@pytest.mark.parametrize("beta", [5.0, 30.0])
def test_the_first_guess_prices_the_first_proposal(beta):
    first = vd.solve(one_good(), vd.DantzigWolfe(beta=[beta]), max_iter=1)
    np.testing.assert_allclose(first.q, [90 - beta], rtol=1e-7)


COLUMNS_AND_CUTS = ["dantzig-wolfe", "lan-fuller", "demand-supply", "benders", "simplicial"]


@pytest.mark.parametrize("method", COLUMNS_AND_CUTS)
def test_artificial_costs_grow_past_a_huge_link_price(method):
    # Each unit that the link asks for takes 1e4 units of an input, so its price is 1e4 times any cost.
    maker = vd.Region("maker", [1.0, 0.0], B=[[-1.0, 1e4]], b=[0.0], L=[[0.0, -1.0]])
    result = vd.solve(vd.MREEM([vd.Region("idle", [1.0], L=[[0.0]]), maker], h=[-2.0]), method)
    assert result.success, result.message
    np.testing.assert_allclose([*result.beta, result.cost], [1e4, 2e4], rtol=1e-5)


@pytest.mark.parametrize("method", COLUMNS_AND_CUTS)
def test_added_bounds_grow_past_a_huge_activity(method):
    # A unit of the good takes 1e5 units of fuel.
    mine = vd.Region("mine", [1e-4], L=[[-1.0]])
    town = vd.Region("town", [0.0], A=[[1e-5]], L=[[1.0]], demand=vd.LinearDemand([100], [[-1]]))
    result = vd.solve(vd.MREEM([mine, town], h=[0.0]), method)
    assert result.success, result.message
    np.testing.assert_allclose([*result.p, *result.x], [10, 9e6, 9e6], rtol=1e-5)


def test_a_very_inelastic_importer_survives_a_link_price_of_zero():
    mine = vd.Region("mine", [3.0], L=[[-1.0]])
    town = vd.Region("town", [0.0], [[1.0]], L=[[1.0]], demand=vd.ConstantElasticityDemand([50], [[-0.1]]))
    result = vd.solve(vd.MREEM([mine, town], h=[0.0]), "dantzig-wolfe")
    assert result.success, result.message
    np.testing.assert_allclose(result.p, [3], rtol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"drop_after": 3},
        {"smoothing": 0.5},
        {"proposals": 1},
        {"proposals": 2},
        {"subproblem": "constant"},
        {"subproblem": "jacobi"},
        {"subproblem": "newton"},
    ],
    ids=str,
)
def test_options_change_the_path_and_not_the_answer(options):
    model = vd.load("energy-cem", periods=1, demand="constant-elasticity")
    result, plain = vd.solve(model, vd.DantzigWolfe(**options)), vd.solve(model, "dantzig-wolfe")
    check_market(model, result, 1e-5)
    path = lambda run: [(past.error, past.info["proposals"]) for past in run.history]
    assert path(result) != path(plain)


def test_gdl_decomposition_may_begin_by_decoupling_as_the_thesis_does():
    market = random_market(0, "gdl")
    check_market(market, vd.solve(market, vd.GDLDecomposition(first="decoupling")), 1e-5)

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from markets import SMALL_PRICES, one_good, rebuilt

import vi_decomp as vd

BY_BLOCKS = ["dantzig-wolfe", "schur", "demand-supply", "lan-fuller", "benders"]


def test_the_history_and_the_callback_see_every_iteration():
    seen = []
    result = vd.solve(vd.load("small"), callback=seen.append)
    assert [past.iteration for past in seen] == list(range(1, result.iterations + 1))
    assert [past.error for past in result.history] == [past.error for past in seen]
    assert result.history[-1].error == result.certificate.error <= 1e-8 < result.history[-2].error
    assert result.ran == ("interior-point",)


def interrupt(iteration):
    if iteration.iteration == 2:
        raise KeyboardInterrupt


@pytest.mark.parametrize("method", ["auto", "schur", "dantzig-wolfe"])
@pytest.mark.parametrize(
    ("limit", "status", "iterations"),
    [
        ({"max_iter": 2}, "iteration_limit", 2),
        ({"time_limit": 0}, "time_limit", 0),
        ({"callback": lambda past: past.iteration == 2}, "interrupted", 2),
        ({"callback": interrupt}, "interrupted", 2),
    ],
)
def test_a_run_that_is_cut_short_returns_what_it_has(method, limit, status, iterations):
    result = vd.solve(vd.load("hogan"), method, **limit)
    assert (result.status, result.iterations, result.success) == (status, iterations, False)
    assert np.isfinite([*result.x, *result.p]).all()


@pytest.mark.parametrize(
    "arguments",
    [
        {"tol": -1e-9},
        {"tol": np.nan},
        {"max_iter": 1.5},
        {"time_limit": -1},
        {"callback": 3},
        {"start": [1.0, 2.0]},
    ],
)
def test_bad_arguments_are_named(arguments):
    with pytest.raises(vd.ModelError, match=next(iter(arguments))):
        vd.solve(vd.load("small"), **arguments)


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(vd.ModelError, match="Did you mean 'dantzig-wolfe'"):
        vd.solve(vd.load("small"), "danzig-wolf")
    with pytest.raises(vd.ModelError, match="Did you mean 'hogan'"):
        vd.load("hogen")


def test_methods_are_frozen_and_validated():
    with pytest.raises(dataclasses.FrozenInstanceError):
        vd.DantzigWolfe().stop = "thesis"
    for options in ({"stop": "never"}, {"subsolver": "magic"}, {"smoothing": 1.0}, {"beta": [np.nan]}):
        with pytest.raises(vd.ModelError):
            vd.DantzigWolfe(**options)


def test_a_method_cannot_pass_off_a_wrong_point():
    class Boastful(vd.Method):
        def steps(self, problem, run):
            yield vd.Step(np.array([70.0, 70.0]), np.array([30.0, 0.0]))

    assert vd.solve(one_good(), Boastful()).status == "stalled"
    with pytest.raises(ValueError, match="cannot declare"):
        vd.Stop("done", "solved")


def test_a_nan_is_divergence():
    class Lost(vd.Method):
        def steps(self, problem, run):
            yield vd.Step(np.full(2, np.nan))

    assert vd.solve(one_good(), Lost()).status == "diverged"


@pytest.mark.parametrize("method", ["auto", "pies", *BY_BLOCKS])
def test_an_infeasible_region_is_named(method):
    model = rebuilt(vd.load("small"), lambda r, _: {"b": [0, -5.0 * r, 0], "upper": 100.0 if r == 0 else 1.0})
    result = vd.solve(model, method)
    assert result.status == "infeasible"
    assert "B[1] of region 'region 2'" in result.message
    assert "region 1" not in result.message


@pytest.mark.parametrize("method", ["auto", *BY_BLOCKS])
def test_infeasible_links_are_named(method):
    result = vd.solve(rebuilt(vd.load("small"), lambda *_: {}, h=[0, 600], link_names=["a", "b"]), method)
    assert result.status == "infeasible"
    assert "linking row b" in result.message


@pytest.mark.parametrize("method", ["auto", "pies", *BY_BLOCKS])
def test_an_unbounded_model_is_named(method):
    seller = vd.Region("seller", [1.0], L=[[-1.0]])
    buyer = vd.Region("buyer", [-2.0], L=[[1.0]], variable_names=["resale"])
    result = vd.solve(vd.MREEM([seller, buyer], h=[0.0]), method)
    assert result.status == "unbounded"
    assert "resale of region 'buyer'" in result.message


@pytest.mark.parametrize(
    ("supply", "status"), [({"c": [1], "upper": 0}, "infeasible"), ({"c": [0]}, "unbounded")]
)
def test_constant_elasticity_demand_with_no_supply_or_free_supply(supply, status):
    region = vd.Region("r", A=[[1]], demand=vd.ConstantElasticityDemand([9], [[-0.5]]), **supply)
    assert vd.solve(vd.MREEM([region])).status == status


@pytest.mark.parametrize("method", ["interior-point", "pies", "dantzig-wolfe", "schur"])
def test_every_kind_of_start_is_taken(method):
    model = vd.load("small")
    earlier = vd.solve(model)
    for start in (earlier, earlier.x, {"p": np.full(6, 110.0)}, {"beta": [33.0, 30.0]}):
        np.testing.assert_allclose(vd.solve(model, method, start).p, SMALL_PRICES, rtol=1e-6)


def test_a_demand_is_traced_once_for_a_problem_and_not_once_a_round():
    traces = []

    def P(q):
        traces.append(isinstance(q, jax.core.Tracer))
        return 200 * jnp.exp(-q / 150)

    model = rebuilt(vd.load("small"), lambda *_: {"demand": vd.InverseDemand(P)})
    vd.solve(model, "dantzig-wolfe", max_iter=1)
    after_one_round = len(traces)
    assert vd.solve(model, "dantzig-wolfe").iterations > 2
    assert len(traces) == after_one_round


def test_a_stalled_run_looks_at_the_last_step_that_it_passed_over():
    class Unlucky(vd.Method):
        def steps(self, problem, run):
            yield vd.Step(np.array([1.001]), is_early=True)
            yield vd.Step(np.array([2.0]))

    result = vd.solve(vd.MCP(vd.AffineOperator([[1.0]], [-1.0])), Unlucky())
    assert result.status == "stalled"
    assert result.x == [1.001]

"""For each rule of `auto` and of the Newton methods, a model that fails or crawls without it."""

import jax.numpy as jnp
import nl_judge
import numpy as np
import pytest
from independent import check_market

import vi_decomp as vd


def over_its_box(problem):
    return vd.MCP(problem.F, problem.form.lower, problem.form.upper)


def drawn_start(problem, number):
    """As in the benchmark of robustness."""
    return 10 ** np.random.default_rng(0).uniform(-2, 2, (number + 1, problem.form.size))[number]


def natural_residual(problem, x):
    form = problem.form
    return np.abs(x - np.clip(x - form.F(x), form.lower, form.upper)).max()


def test_an_earlier_answer_with_its_multipliers_goes_to_newton():
    K = vd.Polyhedron([[1, 1]], [1], lower=0)
    first = vd.solve(vd.VI(vd.AffineOperator([[1, 1], [-1, 1]], [-2, -1.5]), K))
    result = vd.solve(vd.VI(vd.AffineOperator([[1, 1], [-1, 1]], [-2.1, -1.5]), K), start=first)
    assert result.ran == ("semismooth-newton",)
    assert result.x == pytest.approx([0.3, 0.7])  # the two F are equal, and x adds up to 1


def test_the_first_newton_run_is_short_for_an_affine_f():
    rng = np.random.default_rng(13)
    problem = vd.MCP(vd.AffineOperator(rng.normal(size=(12, 12)), rng.normal(size=12)), 0, np.full(12, 10))
    result = vd.solve(problem)
    assert natural_residual(problem, result.x) < 1e-7
    assert result.iterations < 60


@pytest.mark.long
def test_new_starts_at_other_levels_reach_the_lubrication_film():
    problem = over_its_box(vd.load("lubrication"))
    result = vd.solve(problem, start=drawn_start(problem, 0))
    assert natural_residual(problem, result.x) < 1e-6


@pytest.mark.long
def test_a_level_start_comes_before_the_long_newton_run():
    problem = over_its_box(vd.load("lubrication"))
    result = vd.solve(problem, start=drawn_start(problem, 5))
    assert natural_residual(problem, result.x) < 1e-6
    assert result.iterations < 300


@pytest.mark.long
def test_newton_takes_several_new_starts_before_the_dearer_methods_take_one(data):
    path = data / "nl" / "choi.nl"
    loaded = vd.load(path)
    start = loaded.starts[0] * 10 ** np.random.default_rng(0).uniform(-1, 1, len(loaded.starts[0]))
    result = vd.solve(over_its_box(loaded), start=loaded.start_point(start))
    assert nl_judge.residual(path, loaded.outputs(vd.Point(result.z))["x"]) < 1e-6
    assert result.iterations < 300


def test_an_attempt_ends_where_f_has_underflowed():
    result = vd.solve(vd.MCP(lambda x: -jnp.exp(-x), [0]), vd.Auto(restarts=0), start=[1.0])
    assert not result.success
    assert max(past.x[0] for past in result.history) < 1e6


@pytest.mark.long
def test_newton_keeps_units_for_what_vanishes_and_takes_no_full_steps_in_a_market():
    market = vd.load("energy", seed=0)
    check_market(market, vd.solve(market, "semismooth-newton", max_iter=300), 1e-6)


def test_anderson_pauses_when_its_mixes_go_round_in_circles():
    problem = vd.load("nash5")
    result = vd.solve(problem, vd.Anderson("sor"), max_iter=400)
    assert natural_residual(problem, result.x) < 1e-5
    assert any("plain_steps" in past.info for past in result.history)

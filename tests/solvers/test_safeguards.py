"""For each rule of `auto` and of the Newton methods, a model that fails or crawls without it."""

import nl_judge
import numpy as np
import pytest
from independent import check_market
from markets import SMALL_PRICES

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


def test_newton_finishes_what_the_interior_point_leaves(monkeypatch):
    """It stalls so on the QP QETAMACR at tol=1e-10, where rounding decides whether Newton then gets there."""
    steps = vd.InteriorPoint.steps

    def stalling(self, problem, run):
        for step in steps(self, problem, run):
            yield vd.Step(step.z, step.y)
            if vd.certify(problem, step.z, step.y).error < 1e-6:
                raise vd.Stop("no more progress")

    monkeypatch.setattr(vd.InteriorPoint, "steps", stalling)
    result = vd.solve(vd.load("small"), tol=1e-13)
    assert result.ran == ("interior-point", "semismooth-newton")
    assert result.p == pytest.approx(SMALL_PRICES, rel=1e-12)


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
    """Each step out there costs the certificate hundreds of values of F."""
    problem = over_its_box(vd.load("logit-pricing"))
    result = vd.solve(problem, start=drawn_start(problem, 6))
    assert result.success
    unsolved = [past.x for past in result.history if past.error > 1e-6]
    assert sum(problem.form.F(x)[x.argmax()] == 0 for x in unsolved) < 10


@pytest.mark.long
@pytest.mark.parametrize("seed", [2, 3])
def test_newton_in_a_market_needs_kept_units_a_damped_direction_and_no_full_steps(seed):
    market = vd.load("energy", seed=seed)
    check_market(market, vd.solve(market, "semismooth-newton", max_iter=300), 1e-6)


@pytest.mark.long
def test_newton_on_a_fine_grid_needs_full_steps():
    problem = vd.load("lubrication", points=400)
    assert natural_residual(problem, vd.solve(problem, "semismooth-newton", max_iter=40).x) < 1e-6


@pytest.mark.parametrize("number", [0, 7], ids=["marquardt", "short retries"])
def test_newton_on_an_exponential_from_far_off(number):
    problem = over_its_box(vd.load("nonconvex-kkt", programme="exponential"))
    result = vd.solve(problem, "semismooth-newton", start=drawn_start(problem, number), max_iter=300)
    assert natural_residual(problem, result.x) < 1e-6


def test_newton_probes_for_the_size_of_a_variable_with_no_slope():
    result = vd.solve(vd.MCP(lambda x: (x / 1e-12) ** 3 - 8, [0]), start=[0.0], max_iter=20)
    assert result.x == pytest.approx([2e-12], rel=1e-7, abs=0)


def test_anderson_pauses_when_its_mixes_go_round_in_circles():
    problem = vd.load("nash5")
    result = vd.solve(problem, vd.Anderson("sor"), max_iter=400)
    assert natural_residual(problem, result.x) < 1e-5
    assert any("plain_steps" in past.info for past in result.history)

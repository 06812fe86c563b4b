"""The pivots and the restarted LPs, and that a run's steps do not depend on where or when it runs."""

import numpy as np
import pytest
import scipy.sparse as sp
from independent import check_market
from markets import block_angular_lp

import vi_decomp as vd
from vi_decomp._decompositions.columns import frame
from vi_decomp._forms.rows import Rows
from vi_decomp._linalg.entries import Entries
from vi_decomp._linalg.highs import LinearProgramme
from vi_decomp._linalg.parametric_lcp import solve_affine


def random_polyhedron(rng, size=14, count=9):
    """Feasible, with whole numbers so that it is degenerate, a repeated equality, and every kind of bound."""
    A = rng.integers(-2, 3, (count, size)) * (rng.random((count, size)) < 0.5)
    A[1] = A[0]
    inside = rng.integers(0, 3, size)
    equal = np.arange(count) < 3
    b = A @ inside + ~equal * rng.integers(0, 2, count)
    lower = np.where(np.arange(size) < 2, -np.inf, inside - rng.integers(0, 3, size))
    upper = np.where(np.arange(size) < 4, np.inf, inside + rng.integers(0, 3, size))
    return Rows(sp.csr_array(1.0 * A), 1.0 * b, equal), lower, upper


@pytest.mark.parametrize("seed", range(25))
def test_pivots_meet_the_kkt_conditions_from_any_earlier_basis(seed):
    rng = np.random.default_rng(seed)
    rows, lower, upper = random_polyhedron(rng)
    root, skew = rng.normal(size=(2, 6, 6))
    J = np.pad(root @ root.T + skew - skew.T, (0, 8))  # the other variables are easy
    basis = None
    for _ in range(4):
        offset = 1.0 * rng.integers(-5, 6, len(J))
        z, y, basis = solve_affine(Entries(*np.nonzero(J), J[J != 0]), offset, rows, lower, upper, basis)
        slack = rows.b - rows.A @ z
        np.testing.assert_allclose(z, np.clip(z - (J @ z + offset + rows.A.T @ y), lower, upper), atol=1e-9)
        np.testing.assert_allclose(np.where(rows.equal, slack, np.minimum(slack, y)), 0, atol=1e-9)


def test_pivots_give_no_answer_to_an_infeasible_problem():
    rows = Rows(sp.csr_array([[1.0]]), np.array([-1.0]), np.array([False]))
    J = Entries(np.array([0]), np.array([0]), np.ones(1))
    assert solve_affine(J, np.ones(1), rows, np.zeros(1), np.full(1, np.inf), None) is None


def test_a_restarted_lp_forgets_what_it_has_solved():
    rng = np.random.default_rng(0)
    rows, lower, upper = random_polyhedron(rng, 40, 20)
    lower, upper = np.clip([lower, upper], -9, 9)
    used = LinearProgramme(rows, lower, upper)
    basis = used.basis(used.minimise(rng.normal(size=40)))
    for _ in range(5):
        cost = 1.0 * rng.integers(-1, 2, 40)  # many vertices tie
        fresh = LinearProgramme(rows, lower, upper)
        for programme in (used, fresh):
            programme.restart(lower, upper, basis)
        np.testing.assert_array_equal(used.minimise(cost).z, fresh.minimise(cost).z)


def solvers(result):
    return {(past.info["master_solver"], past.info["subsolver"]) for past in result.history}


def test_lps_go_to_highs_and_markets_to_pivots_unless_a_solver_is_named():
    plain = vd.DantzigWolfe(stabiliser=None)
    named = vd.DantzigWolfe(master_solver="interior-point", subsolver="interior-point")
    assert solvers(vd.solve(block_angular_lp(0), plain)) == {("highs", "highs")}
    assert solvers(vd.solve(vd.load("small"), plain)) == {("pivots", "pivots")}
    assert solvers(vd.solve(vd.load("small"), "dantzig-wolfe")) == {("interior-point", "pivots")}
    assert solvers(vd.solve(block_angular_lp(0), named)) == {("interior-point", "interior-point")}


def test_a_hand_over_to_the_interior_point_is_listed(monkeypatch):
    monkeypatch.setattr("vi_decomp._decompositions.blocks.inner_solver.solve_affine", lambda *_: None)
    result = vd.solve(vd.load("small"), "dantzig-wolfe")
    assert result.success
    assert result.ran == ("dantzig-wolfe", "interior-point")


def many_links():
    return vd.load("energy", regions=3, periods=1, steps=4)


def path(result):
    return [(past.info["gap"], past.info["proposals"]) for past in result.history]


@pytest.fixture(scope="module")
def straight():
    result = vd.solve(many_links(), "dantzig-wolfe", threads=1)
    check_market(many_links(), result, 1e-5)
    assert result.iterations > 8
    return result


def test_a_run_resumes_with_the_same_steps(straight, tmp_path):
    vd.solve(many_links(), "dantzig-wolfe", max_iter=8, checkpoint=tmp_path / "run.ckpt")
    assert path(vd.solve(many_links(), "dantzig-wolfe", resume=tmp_path / "run.ckpt")) == path(straight)


def test_threads_change_no_step(straight, monkeypatch):
    monkeypatch.setattr(frame, "_LARGE_BLOCK", 0)
    assert path(vd.solve(many_links(), "dantzig-wolfe", threads=3)) == path(straight)


@pytest.mark.long
def test_workers_change_no_step(straight):
    assert path(vd.solve(many_links(), "dantzig-wolfe", workers=2)) == path(straight)

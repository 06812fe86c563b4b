"""The search for counterexamples."""

from pathlib import Path

import numpy as np
import pytest

import vi_decomp as vd


def rotation(skew, size=1, seed=0):
    """Strongly monotone. Jacobi's rate on it is `skew`."""
    M = np.kron(np.eye(size), [[1, skew], [-skew, 1]])
    return vd.MCP(vd.AffineOperator(M, np.random.default_rng(seed).normal(size=2 * size)), -np.inf)


def shrinks_the_step(result):
    """Jacobi contracts."""
    return not vd.observed_rate(result).rate > 1 + 1e-9


SPACE = {"skew": (0.0, 8.0), "size": range(1, 30), "seed": range(10**9)}


def test_a_counterexample_is_shrunk_to_the_boundary_and_replays(tmp_path):
    path = tmp_path / "found.zip"
    search = vd.falsify(shrinks_the_step, rotation, SPACE, "jacobi", max_iter=6, start=None, save=path)
    found = search.counterexample
    assert found.parameters == {"skew": 1.1, "size": 1, "seed": 0} != found.first_found
    assert "Jacobi contracts." in str(search)
    np.testing.assert_array_equal(vd.replay(path, rotation).z, found.result.z)
    with pytest.raises(vd.ModelError, match="rotation, which is not in the catalogue"):
        vd.replay(path)
    with pytest.warns(UserWarning, match="not where the saved run did"):
        vd.replay(path, lambda skew, size, seed: rotation(skew / 2))


def test_a_search_repeats_from_its_seed():
    first = lambda seed: vd.falsify(
        lambda _: False, rotation, SPACE, "jacobi", max_iter=1, seed=seed, shrink=0
    )
    assert first(1).counterexample.parameters == first(1).counterexample.parameters
    assert first(1).counterexample.parameters != first(2).counterexample.parameters


def test_a_true_claim_survives_and_premises_and_errors_are_counted():
    def claim(result, skew):
        return None if skew > 0.9 else shrinks_the_step(result)

    search = vd.falsify(claim, rotation, {"skew": (0, 2), "size": [1, -1]}, "jacobi", trials=40, max_iter=6)
    assert search.counterexample is None and "proves nothing" in str(search)
    counts = search.held, search.skipped, sum(search.errors.values())
    assert min(counts) > 0 and sum(counts) == search.trials == 40


def test_a_catalogue_case_replays_alone_with_its_options_and_start(tmp_path):
    method = lambda omega: vd.DantzigWolfe(subsolver=vd.SOR(omega=omega), beta=[3.0, 4.0])
    start = lambda problem: {"p": np.full(6, 20.0)}
    options = {"max_iter": 1, "start": start, "save": tmp_path / "a", "shrink": 1}
    found = vd.falsify(lambda result: result.success, "small", {"omega": [1.0, 1.1]}, method, **options)
    np.testing.assert_allclose(vd.replay(tmp_path / "a").z, found.counterexample.result.z)


def test_a_file_of_version_1_replays_and_a_damaged_one_is_refused(tmp_path):
    path = Path(__file__).parents[1] / "formats" / "counterexample-1.zip"
    assert vd.observed_rate(vd.replay(path, rotation)).rate == pytest.approx(1.1)
    (tmp_path / "cut.zip").write_bytes(path.read_bytes()[:200])
    with pytest.raises(vd.ModelError, match="damaged"):
        vd.replay(tmp_path / "cut.zip", rotation)


@pytest.mark.parametrize(
    "space, words",
    [
        ({"skew": (1, 2, 3)}, "interval"),
        ({"skw": (0, 1)}, "Did you mean"),
        ({"skew": "a"}, "every trial raised"),
    ],
)
def test_a_bad_space_is_refused(space, words):
    with pytest.raises(vd.ModelError, match=words):
        vd.falsify(shrinks_the_step, rotation, space, "jacobi", trials=3)


def test_a_counterexample_keeps_its_stabiliser(tmp_path):
    method = vd.DantzigWolfe(stabiliser=vd.BoxStep(width=0.02))
    path = tmp_path / "found.zip"
    space = {"seed": range(3), "regions": [2], "periods": [1]}
    search = vd.falsify(lambda _: False, "energy", space, method, max_iter=3, shrink=0, save=path)
    np.testing.assert_array_equal(vd.replay(path).z, search.counterexample.result.z)

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from independent import check_market
from markets import HOGAN_PRICES, rebuilt

import vi_decomp as vd

FORMATS = Path(__file__).parents[1] / "formats"
COMMAND = [sys.executable, "-m", "vi_decomp", "solve"]


@pytest.mark.parametrize(
    "method",
    ["dantzig-wolfe", "schur", "admm", "demand-supply", "gdl-decomposition", "simplicial"]
    + ["lan-fuller", "benders", "sequential"],
)
def test_a_resumed_run_goes_on_as_if_it_had_never_stopped(method, tmp_path):
    model, path = vd.load("hogan"), tmp_path / "run.ckpt"
    straight = vd.solve(model, method)
    assert vd.solve(model, method, max_iter=4, checkpoint=path).status == "iteration_limit"
    seen = []
    resumed = vd.solve(vd.load("hogan"), method, resume=path, callback=seen.append)
    assert seen[0].iteration == 5
    assert resumed.success
    assert resumed.iterations == straight.iterations
    counts = lambda past: {name: value for name, value in past.info.items() if isinstance(value, int)}
    assert list(map(counts, resumed.history)) == list(map(counts, straight.history))
    np.testing.assert_allclose(resumed.p, straight.p, rtol=1e-9)
    assert [file.name for file in tmp_path.iterdir()] == ["run.ckpt"]


@pytest.mark.parametrize("method", ["interior-point", "pies", "lan-fuller", "benders", "schur"])
def test_any_method_can_be_resumed_even_after_it_has_finished(method, tmp_path):
    model, path = vd.load("hogan"), tmp_path / "run.ckpt"
    vd.solve(model, method, max_iter=3, checkpoint=path)
    for _ in range(2):
        np.testing.assert_allclose(
            vd.solve(model, method, checkpoint=path, resume=True).p, HOGAN_PRICES, rtol=1e-6
        )


@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.parametrize("method", ["dantzig-wolfe", "schur", "admm"])
def test_checkpoints_of_each_version_still_open(method, version, tmp_path):
    path, seen = shutil.copy(FORMATS / f"checkpoint-{version}-{method}.ckpt", tmp_path), []
    result = vd.solve(vd.load("hogan"), method, resume=path, callback=seen.append)
    assert seen[0].iteration == 5
    np.testing.assert_allclose(result.p, HOGAN_PRICES, rtol=1e-5)


# The iteration at which release 0.1.0 saved each, and the one at which it finished when it resumed.
RELEASED_RUNS = {
    "schur": (8, 15),
    "dantzig-wolfe": (8, 34),
    "admm": (8, 115),
    "demand-supply": (5, 13),
    "interior-point": (5, 20),
}


@pytest.mark.parametrize("method", RELEASED_RUNS)
@pytest.mark.long
def test_a_released_checkpoint_goes_on_from_its_next_iteration(method, tmp_path):
    path, seen = shutil.copy(FORMATS / f"checkpoint-1-energy-{method}.ckpt", tmp_path), []
    model, (saved_at, finished_at) = vd.load("energy-cem"), RELEASED_RUNS[method]
    result = vd.solve(model, method, resume=path, callback=seen.append)
    check_market(model, result, tol=1e-5)
    assert seen[0].iteration == saved_at + 1
    assert result.iterations <= 1.2 * finished_at  # it did not start again


def moving_ball():
    g = lambda z, x: jnp.sum((z - x / 2) ** 2) - 1
    return vd.QVI(lambda x: jnp.array([-3.0, -4.0]), g, lower=0, size=2)


# What release 0.2.0 ran, the iteration at which it saved, and the one at which it finished.
SECOND_RELEASE = {
    "damped": (lambda: vd.load("energy", regions=3, periods=1, steps=4), "dantzig-wolfe", 18, 33),
    "smoothed": (lambda: vd.load("hogan"), vd.DantzigWolfe(smoothing=0.5, drop_after=3), 4, None),
    "textbook": (lambda: vd.load("hogan"), vd.DantzigWolfe.textbook(), 4, 14),
    "gdl-decomposition": (lambda: vd.load("hogan"), "gdl-decomposition", 4, 11),
    "demand-supply": (lambda: vd.load("hogan"), "demand-supply", 4, 11),
    "simplicial": (lambda: vd.load("hogan"), "simplicial", 4, 12),
    "benders": (lambda: vd.load("hogan"), "benders", 4, 14),
    "lan-fuller": (lambda: vd.load("hogan"), "lan-fuller", 4, 10),
    "sequential": (lambda: vd.load("hogan"), "sequential", 2, 22),
    "progressive-hedging": (lambda: vd.load("capacity-expansion", scenarios=4), "progressive-hedging", 4, 35),
    "quasi": (moving_ball, "dantzig-wolfe", 1, 2),
}


@pytest.mark.parametrize("name", SECOND_RELEASE)
def test_a_checkpoint_of_the_second_release_goes_on(name, tmp_path):
    build, method, saved_at, finished_at = SECOND_RELEASE[name]
    path, seen = shutil.copy(FORMATS / f"checkpoint-2-{name}.ckpt", tmp_path), []
    result = vd.solve(build(), method, resume=path, callback=seen.append)
    assert result.success, result.message
    assert [past.iteration for past in seen] == list(range(saved_at + 1, result.iterations + 1))
    assert finished_at is None or result.iterations <= finished_at + 2  # it did not start again


def test_another_model_s_run_is_not_replaced(saved):
    before = saved.read_bytes()
    with pytest.raises(vd.ModelError, match="of another model"):
        vd.solve(vd.load("hogan"), "dantzig-wolfe", checkpoint=saved)
    assert saved.read_bytes() == before


@pytest.fixture
def saved(tmp_path):
    vd.solve(vd.load("small"), "dantzig-wolfe", max_iter=1, checkpoint=tmp_path / "run.ckpt")
    return tmp_path / "run.ckpt"


@pytest.mark.parametrize(
    "change",
    [
        lambda _, region: {"c": region.c * (1 + 1e-6)},
        lambda _, region: {"demand": vd.LinearDemand(region.demand.intercept + 0.01, region.demand.slope)},
    ],
)
def test_a_checkpoint_of_another_model_is_refused(saved, change):
    with pytest.raises(vd.ModelError, match="another model"):
        vd.solve(rebuilt(vd.load("small"), change), "dantzig-wolfe", resume=saved)


@pytest.mark.parametrize(
    ("method", "cause"), [("schur", "not of schur"), (vd.DantzigWolfe(stop="thesis"), "stop='gap'")]
)
def test_a_checkpoint_of_another_method_is_refused(saved, method, cause):
    with pytest.raises(vd.ModelError, match=cause):
        vd.solve(vd.load("small"), method, resume=saved)


@pytest.mark.parametrize(
    "damage", [lambda data: data[:-40], lambda data: data[:-300] + b"x" * 8 + data[-292:]]
)
def test_a_damaged_checkpoint_is_refused_and_left_alone(saved, damage):
    damaged = damage(saved.read_bytes())
    saved.write_bytes(damaged)
    for arguments in ({"resume": saved}, {"checkpoint": saved}):
        with pytest.raises(vd.ModelError, match="damaged"):
            vd.solve(vd.load("small"), "dantzig-wolfe", **arguments)
    assert saved.read_bytes() == damaged


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.long
def test_a_coordinator_that_is_killed_or_interrupted_is_resumed(how, tmp_path):
    path = tmp_path / "run.ckpt"
    command = [*COMMAND, "energy-cem", "--method", "dantzig-wolfe", "--checkpoint", path, "--json"]
    options = {"stdout": subprocess.PIPE, "start_new_session": True}
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a child would inherit "ignore"
    with subprocess.Popen([*command, "--workers", "2"], **options) as process:
        signal.signal(signal.SIGINT, previous)
        while not path.exists() and process.poll() is None:
            time.sleep(0.01)
        os.killpg(process.pid, how)  # its own group, as a terminal would
        output = process.communicate(timeout=120)[0]
    if how == signal.SIGINT:
        report = json.loads(output)
        assert (report["status"], len(report["p"]), process.returncode) == ("interrupted", 28, 1)
    else:
        assert process.returncode == -signal.SIGKILL
    resumed = json.loads(subprocess.run([*command, "--resume"], capture_output=True, check=True).stdout)
    straight = vd.solve(vd.load("energy-cem"), "dantzig-wolfe")
    assert resumed["iterations"] == straight.iterations
    np.testing.assert_allclose(resumed["p"], straight.p, rtol=1e-9)

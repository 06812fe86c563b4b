from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook

import vi_decomp as vd
from vi_decomp._io.stored.archive import read_archive, write_archive


def market(name="north", good="power"):
    """Hydro is free up to 40, coal costs 20, and a cap of 50 on coal lifts the price to 30."""
    demand = vd.LinearDemand([120], [[-1]])
    names = {"variable_names": ["hydro", "coal"], "good_names": [good]}
    region = vd.Region(name, [0, 20], A=[[1, 1]], L=[[0, 1]], upper=[40, np.inf], demand=demand, **names)
    return vd.MREEM([region], h=[50], link_names=["co2"])


def test_the_tables_of_a_market():
    tables = vd.tables(vd.solve(market()))
    rows = {name: table.round(5).to_numpy().tolist() for name, table in tables.items() if name != "summary"}
    assert rows == {
        "prices": [["north", "power", 30, 30]],
        "quantities": [["north", "power", 90]],
        "activities": [["north", "hydro", 40, -30], ["north", "coal", 50, 0]],
        "trade": [["co2", "north", 50, 500]],
        "rents": [["north", "hydro", "upper bound", 30, 40, 1200]],
        "link_prices": [["co2", 10, 50, 50, 500]],
    }


def test_rents_add_up_to_profit():
    result = vd.solve(vd.load("energy"))
    tables = vd.tables(result)
    profit = result.v @ result.q - result.cost - tables["trade"].payment.sum()
    assert tables["rents"].rent.sum() == pytest.approx(profit, abs=1e-6 * result.cost)


def test_a_network_and_a_model_built_on_a_market_keep_their_names():
    roads = vd.Traffic([("a", "b")], vd.bpr([1.0], 1.0), [("a", "b")], [2.0])
    assert vd.tables(vd.solve(roads))["x"].round(5).to_numpy().tolist() == [["a", "b", 2]]
    assert vd.tables(vd.solve(vd.load("small-nonlinear")))["prices"].good[4] == "market 2"


class Extra(vd.Model):
    def build(self):
        return vd.LCP([[1.0]], [-2.0])

    def read(self, result):
        return {"grid": np.eye(2), "each": {"a": 1.0, "b": np.ones(2)}, "total": 3.0, "odd": object()}


def test_a_models_outputs_become_tables_and_are_saved(tmp_path):
    vd.save_result(vd.solve(Extra()), tmp_path / "r.vid")
    tables = vd.tables(vd.load_result(tmp_path / "r.vid"))
    assert list(tables) == ["summary", "x", "grid", "each"]
    assert tables["grid"].to_numpy().tolist() == [[0, 0, 1], [0, 1, 0], [1, 0, 0], [1, 1, 1]]
    assert tables["each"]["name"].tolist() == ["a", "b", "b"]
    assert tables["summary"].set_index("item").value["total"] == 3


def test_a_name_that_looks_like_a_formula_stays_text(tmp_path):
    result = vd.solve(market("=1+1", "@é"))
    vd.write_tables(result, tmp_path / "out.xlsx")
    cell = load_workbook(tmp_path / "out.xlsx")["prices"]["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    vd.write_tables(result, tmp_path / "out")
    assert "\n'=1+1,'@é," in (tmp_path / "out" / "prices.csv").read_text("utf-8-sig")
    assert vd.read_table(tmp_path / "out" / "prices.csv", ["good"]).text("region") == ["=1+1"]


@pytest.mark.parametrize("options", [{"method": "dantzig-wolfe"}, {"max_iter": 0}, {"max_iter": 2}])
def test_a_result_comes_back_whole(tmp_path, options):
    result = vd.solve(vd.load("small"), **options)
    vd.save_result(result, tmp_path / "r.vid")
    loaded = vd.load_result(tmp_path / "r.vid")
    assert isinstance(loaded, vd.Result) and loaded.status is result.status
    assert (loaded.certificate, loaded.ran, loaded.cost) == (result.certificate, result.ran, result.cost)
    np.testing.assert_equal([vars(step) for step in loaded.history], [vars(step) for step in result.history])
    for name, table in vd.tables(result).items():
        pd.testing.assert_frame_equal(vd.tables(loaded)[name], table)


def test_the_first_format_still_opens_and_is_a_start():
    folder = Path(__file__).parents[1] / "formats"
    saved, problem = vd.load_result(folder / "result-v1.vid"), vd.load(folder / "model-v1" / "small.toml")
    np.testing.assert_allclose(vd.tables(saved)["prices"].price, [36, 35, 30.5, 31, 30, 32])
    assert vd.solve(problem, "pies", start=saved).iterations < vd.solve(problem, "pies").iterations
    with pytest.raises(vd.ModelError, match="start z has length"):
        vd.solve(market(), start=saved)


def test_the_second_format_has_the_start_and_the_method_s_own_iterates():
    """It is two steps of extragradient, of length 0.5, on F = x - 4 from 0."""
    saved = vd.load_result(Path(__file__).parents[1] / "formats" / "result-v2.vid")
    assert vd.iterates(saved).ravel().tolist() == [0, 1, 1.75]
    assert vd.iterates(saved, "midpoint").ravel().tolist() == [0, 2, 2.5]
    assert saved.evaluations == {"F": 4, "jacobian": 0, "projection": 4}


def test_damaged_foreign_and_newer_files(tmp_path):
    path = tmp_path / "a.vid"
    write_archive(path, "result", 99, {})
    with pytest.raises(vd.ModelError, match="version 99"):
        vd.load_result(path)
    write_archive(path, "checkpoint", 1, {"a": np.arange(50.0)})
    with pytest.raises(vd.ModelError, match="holds a checkpoint, not a result"):
        vd.load_result(path)
    content = path.read_bytes()
    for damaged in (b"", content[:-40], content.replace(np.float64(7).tobytes(), bytes(8))):
        path.write_bytes(damaged)
        with pytest.raises(vd.ModelError, match="damaged"):
            read_archive(path, "checkpoint", 1)


class Frames(vd.Model):
    hours = pd.date_range(
        "2030-03-30 23:00", periods=2, freq="h", tz="Europe/Berlin", name="snapshot", unit="us"
    )
    periods = pd.MultiIndex.from_product([[2030], hours.tz_localize(None)], names=["period", None])
    frames = {
        "by_hour": pd.DataFrame([[1.0], [2.0]], hours, ["=town"]),
        "by_period": pd.DataFrame(
            np.eye(2), periods, pd.MultiIndex.from_tuples([("dry", "a"), ("wet", "a")])
        ),
    }

    def build(self):
        return vd.LCP([[1.0]], [-2.0])

    def read(self, result):
        return self.frames


def test_the_third_format_keeps_the_labels_of_dataframes(tmp_path):
    vd.save_result(vd.solve(Frames()), tmp_path / "r.vid")
    for path in (tmp_path / "r.vid", Path(__file__).parents[1] / "formats" / "result-v3.vid"):
        for name, frame in Frames.frames.items():
            pd.testing.assert_frame_equal(vd.load_result(path).outputs[name], frame)


def test_a_large_result_is_saved_without_its_iterates(tmp_path):
    result = vd.solve(vd.load("energy", regions=120))
    vd.save_result(result, tmp_path / "r.vid")
    loaded = vd.load_result(tmp_path / "r.vid")
    assert (tmp_path / "r.vid").stat().st_size < 6 * (result.z.nbytes + result.y.nbytes)
    assert len(loaded.history) == result.iterations and loaded.history[-1].error == result.certificate.error
    for name, table in vd.tables(result).items():
        pd.testing.assert_frame_equal(vd.tables(loaded)[name], table)


def test_an_unsolved_run_replaces_no_solution(tmp_path):
    solved, cut_short = (vd.solve(vd.load("small"), max_iter=steps) for steps in (100, 1))
    for write, path in ((vd.save_result, tmp_path / "r.vid"), (vd.write_tables, tmp_path / "tables")):
        write(solved, path)
        with pytest.raises(vd.ModelError, match="iteration_limit would replace"):
            write(cut_short, path)
    with pytest.raises(vd.ModelError, match="infeasible, so it has no tables"):
        vd.write_tables(vd.solve(vd.LCP([[-1]], [-1])), tmp_path / "new")


def test_the_tables_of_a_block_vi_that_is_no_market():
    """Two plants, at costs 1 and 3, make 5 together. The first can make 2."""
    blocks = [vd.Block("a", c=[1], upper=2, L=[[-1]]), vd.Block("b", c=[3], L=[[-1]])]
    tables = vd.tables(vd.solve(vd.BlockVI(blocks, [-5])))
    assert list(tables["activities"]["block"]) == ["a", "b"]
    assert list(tables["activities"]["level"]) == pytest.approx([2, 3])
    assert list(tables["link_prices"]["price"]) == pytest.approx([3])
    assert list(tables["rents"]["rent"]) == pytest.approx([4])

"""The public problems on which a verdict has been hardest to get right."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import vi_decomp as vd

DATA = os.environ.get("VI_DECOMP_DATA")
HARD = (
    "agg finnis etamacro standata pilot4 ganges QETAMACR QSCTAP2 QGROW7 QSCRS8 YAO STADAT1 klein1 qual cplex2"
)
# The interior point alone fails on each, or takes half as many steps again, without the rule that is named.
NEEDS_A_RULE = [
    ("maros_meszaros", "QBEACONF", 40),  # the drag on free activities
    ("maros_meszaros", "QSCRS8", 40),  # the cap on centring
    ("maros_meszaros", "QSEBA", 26),  # the probe of the first step
    ("maros_meszaros", "QE226", 22),  # blended corrections
    ("maros_meszaros", "QGROW7", 45),  # the restart after blocked steps
]


@pytest.mark.long
@pytest.mark.skipif(DATA is None, reason="VI_DECOMP_DATA is not set")
def test_each_verdict_is_right():
    command = [sys.executable, "-m", "benchmarks.public_sets", "--seconds", "30", "--only", *HARD.split()]
    table = subprocess.run(
        command, cwd=Path(__file__).parents[2], capture_output=True, text=True, check=True
    ).stdout
    right = [line.split(" | ")[2] for line in table.splitlines() if "vi_decomp" in line]
    assert right == ["6/6", "6/6", "6/6", "3/3", "3/3"], table


@pytest.mark.parametrize(("family", "name", "most_steps"), NEEDS_A_RULE)
def test_a_model_that_a_rule_of_the_interior_point_is_for(data, monkeypatch, family, name, most_steps):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    from benchmarks.public_sets import members, read

    path, optimum = members(data / family)[name]
    programme = read(path)
    result = vd.solve(programme.as_vi(), "interior-point", max_iter=most_steps)
    assert result.success and programme.is_optimal(result.z, optimum)

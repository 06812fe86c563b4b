"""Do more links mean more rounds?

§3.7 says so for Dantzig-Wolfe, from three models and one added row. Here generated markets of four regions
and one period differ only in their links: an emission cap, and more and more trade routes. A round of `schur`
is one interior-point step and has several exchanges, so messages are counted too.
"""

from typing import Any

import numpy as np
import pandas as pd

import vi_decomp as vd
from vi_decomp import plots

from .families import AS_IN_THESIS
from .paper import main
from .presenting import crossed, number, one_legend, panels, unsolved

THESIS = "dantzig-wolfe, as in the thesis"
METHODS: dict[str, Any] = {THESIS: vd.DantzigWolfe(**AS_IN_THESIS), "schur": "schur"}
if vd.DantzigWolfe() != METHODS[THESIS]:
    METHODS["dantzig-wolfe, defaults"] = "dantzig-wolfe"


def run(tiny: bool, **study: Any) -> pd.DataFrame:
    grid = {
        "links": [1, 2] if tiny else [1, 3, 5, 9, 17, 33],
        "regions": 2 if tiny else 4,
        "periods": 1,
        "steps": 5,
    }
    return vd.sweep("energy", grid, METHODS, seeds=1 if tiny else 5, tol=0.1 if tiny else 1e-6, **study)


def draw(table: pd.DataFrame) -> Any:
    figure, axes = panels(1, 3, height=3.8)
    for ax, column, label in zip(
        axes, ("iterations", "messages", "cpu_seconds"), ("rounds", "messages", "CPU seconds")
    ):
        plots.trend(table, "links", column, ax=ax).set(xlabel="linking rows", ylabel=label, ylim=(0, None))
    figure.suptitle("Generated four-region markets: the median and the range over seeds")
    one_legend(figure)
    return figure


def findings(table: pd.DataFrame) -> str:
    medians = table.groupby(["method", "links"])[["iterations", "messages"]].median()
    growth = {name: np.divide(*medians.loc[name, "iterations"].iloc[[-1, 0]]) for name in (THESIS, "schur")}
    ratio = (medians.loc["schur"] / medians.loc[THESIS]).map(number)
    verdict = "bears out" if growth[THESIS] > 1.5 else "does not bear out"
    return (
        f"Rounds, by links:\n\n{crossed(table, 'method', 'links', 'iterations')}\n\n{unsolved(table)} From "
        "the fewest links to the most, the rounds of Dantzig-Wolfe grow by a factor of "
        f"{number(growth[THESIS])}, which {verdict} §3.7. For `schur` the factor is "
        f"{number(growth['schur'])}. But with the fewest links `schur` sends {ratio['messages'].iloc[0]} "
        f"times as many messages as Dantzig-Wolfe, and with the most {ratio['messages'].iloc[-1]} times as "
        "many."
    )


if __name__ == "__main__":
    main(["3"])

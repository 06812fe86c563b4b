"""How do the thesis's Tables 3.1, 4.1 and 5.1 come out today?

Only Small is the thesis's own model. A starred row is a generated stand-in of about the same dimensions, so
its rounds are not a replication. The decompositions make one proposal a round, as the thesis's do. They
differ in solving masters and subproblems without PIES, and in running until the certificate's error is 1e-6.
A β row starts from the true link prices, each put out by up to 20%. The thesis's times are from an IBM
RS/6000 with GAMS. Figure 12 says why Small took the thesis 12 rounds. The rows of Table 5.1 go on from a
master that is only nearly solved, since early ones have no supply of some goods, whose prices have a pole.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import vi_decomp as vd
from vi_decomp import plots

from .families import THESIS_ROUNDS, difference, sides_apart
from .paper import main
from .presenting import markdown, number, one_legend, panels, spread, unsolved

COLUMNS = {
    "iterations": "D-ITER",
    "solver_seconds": "TIMEUSED",
    "max_percent_diff": "MAX%DIFF",
    "seconds": "ELAPSED",
}
_NONE = np.nan
_ONE, _TWO = (vd.DemandSupply.textbook(split=split, accept_inexact=True) for split in ("one", "region"))
_CEM_GDL = partial(vd.catalogue()["energy-cem"], periods=3, demand="gdl")
_CEM_APART = lambda seed: sides_apart(vd.load("energy-cem", seed=seed))
# Each row's table, model and method, and then the thesis's four figures.
ROWS: dict[str, tuple[str, Any, Any, tuple[float, ...]]] = {
    "Small LF": ("3.1", "small", "lan-fuller", (4, 0.39, 0, 39)),
    "Small DW": ("3.1", "small", THESIS_ROUNDS, (12, 1.25, 0, 69)),
    "Small REF": ("3.1", "small", "pies", (_NONE, 0.04, _NONE, 3)),
    "CEM DW*": ("3.1", "energy-cem", THESIS_ROUNDS, (19, 10.55, 0.233, 417)),
    "CEM REF*": ("3.1", "energy-cem", "pies", (_NONE, 1, _NONE, 58)),
    "CAN-US DW*": ("3.1", "energy-can-us", THESIS_ROUNDS, (220, 14820.70, 0.35, np.inf)),
    "CAN-US REF*": ("3.1", "energy-can-us", "pies", (_NONE, 10.8, _NONE, 256)),
    "CEM-GDL DW*": ("4.1", _CEM_GDL, vd.GDLDecomposition.textbook(stop="gap"), (41, 29.53, 0.220, 455)),
    "CEM-GDL REF*": ("4.1", _CEM_GDL, "decoupling", (_NONE, 2.44, _NONE, 82)),
    "CEM-1*": ("5.1", _CEM_APART, _ONE, (55, 11.79, 0.52, 594)),
    "CEM-2*": ("5.1", _CEM_APART, _TWO, (36, 9.82, 0.552, 393)),
    "CEM-1-β*": ("5.1", _CEM_APART, _ONE, (49, 10.6, 0.52, 538)),
    "CEM-2-β*": ("5.1", _CEM_APART, _TWO, (28, 7.41, 0.552, 312)),
    "CEM-REF*": ("5.1", "energy-cem", "pies", (_NONE, 1.16, _NONE, 62)),
}


def _guess(problem: vd.MREEM, seed: int) -> dict[str, Any]:
    beta = vd.solve(problem).beta
    return {"beta": beta * np.random.default_rng(seed).uniform(0.8, 1.2, len(beta))}


def run(tiny: bool, **study: Any) -> pd.DataFrame:
    tables = []
    study |= {
        "measure": difference,
        "warm_up": not tiny,
        "seeds": 1 if tiny else 3,
        "max_iter": 1 if tiny else None,
    }
    for row, (source, model, method, theirs) in ROWS.items():
        ours = vd.compare({row: model}, {row: method}, start=_guess if "β" in row else None, **study)
        tables.append(ours.assign(table=source, **{f"thesis_{name}": x for name, x in zip(COLUMNS, theirs)}))
    table = pd.concat(tables, ignore_index=True)
    table.loc[table["thesis_iterations"].isna(), ["iterations", "max_percent_diff"]] = np.nan
    return table


def draw(table: pd.DataFrame) -> Any:
    figure, axes = panels(1, 3, height=5, sharey=True)
    rows = table.groupby("method", sort=False)
    places = np.arange(len(rows))
    labels = ("rounds (D-ITER)", "solver seconds (TIMEUSED)", "MAX%DIFF (0 is drawn at 1e-9)")
    for ax, name, label in zip(axes, COLUMNS, labels):
        low, middle, high = (rows[name].agg(how).clip(lower=1e-9) for how in ("min", "median", "max"))
        ours, theirs = (plots.style(k) | {"linestyle": "", "markersize": 6} for k in (0, 1))
        ax.errorbar(
            middle, places, xerr=[middle - low, high - middle], label="here (* on a stand-in)", **ours
        )
        ax.plot(
            rows[f"thesis_{name}"].first().clip(lower=1e-9),
            places,
            fillstyle="none",
            label="thesis",
            **theirs,
        )
        ax.set(xscale="log", xlabel=label)
        ax.grid(alpha=0.25)
    axes[0].set_yticks(places, [f"{source}  {row}" for row, source in rows["table"].first().items()])
    axes[0].invert_yaxis()
    one_legend(figure)
    return figure


def findings(table: pd.DataFrame) -> str:
    rows = table.groupby(["table", "method"], sort=False)
    summary = pd.DataFrame(index=rows.size().index.rename(["table", "row"]))
    for name, heading in COLUMNS.items():
        theirs = rows[f"thesis_{name}"].first()
        summary[f"{heading}, thesis"] = theirs.map(lambda x: f"{x:.7g}").replace(
            {"nan": "-", "inf": "over a day"}
        )
        summary[f"{heading}, here"] = rows[name].agg(spread)
    rounds = table.groupby("method")["iterations"].median()
    more = table[table["iterations"] > table["thesis_iterations"]]["method"].unique()
    return (
        f"{markdown(summary)}\n\n{unsolved(table)} The largest MAX%DIFF is "
        f"{number(table['max_percent_diff'].max())}. Rows in which some seed takes more rounds than the "
        f"thesis did: {', '.join(more) or 'none'}. A second subproblem takes the median rounds of "
        f"demand-supply from {rounds['CEM-1*']:g} to {rounds['CEM-2*']:g}, and a guess of β then takes them "
        f"to {rounds['CEM-2-β*']:g} (thesis: 55, 36 and 28)."
    ).replace("*", r"\*")


if __name__ == "__main__":
    main(["1"])

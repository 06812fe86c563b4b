"""Which solvers are quickest, and which solve most, on the catalogue?

Every solver runs at its defaults, once compiled, to an error of 1e-6 or for 0.4 s. The problems are those of
the catalogue with at most 300 variables. Each is solved from its default start, and from that start with
every variable moved at random. A solver that cannot take a problem has not solved it, and the time limit
counts against first-order methods, which need many cheap steps.
"""

from typing import Any

import numpy as np
import pandas as pd

import vi_decomp as vd
from vi_decomp import plots

from .paper import main
from .presenting import count, markdown, number, panels

GROUPS = {
    "Newton's kind": "auto interior-point semismooth-newton newton quasi-newton symmetrized-newton",
    "Splitting and fixed points": "jacobi sor nonlinear-jacobi anderson proximal-point scarf",
    "First order": "projection extragradient forward-backward-forward optimistic golden-ratio "
    "halpern extra-anchored-gradient fast-extragradient",
}


def _start(problem: vd.Problem, seed: int) -> Any:
    form = problem.form
    rng = np.random.default_rng(seed)
    return {"z": (form.default_start() + 1) * 10 ** rng.uniform(-1, 1, form.size)} if seed else None


def run(tiny: bool, **study: Any) -> pd.DataFrame:
    loaded = {name: vd.load(name) for name in (["small", "munson1"] if tiny else vd.catalogue())}
    problems = {name: problem for name, problem in loaded.items() if problem.form.size <= 300}
    solvers = [
        name for name, method in vd.methods().items() if not (method.decomposes or method.takes_samples)
    ]
    study |= {"seeds": 1 if tiny else 2, "time_limit": 0.02 if tiny else 0.4, "warm_up": not tiny}
    return vd.compare(problems, solvers, start=_start, tol=1e-6, **study)


def draw(table: pd.DataFrame) -> Any:
    figure, axes = panels(2, 2, height=8, sharex=True, sharey=True)
    taken = table.loc[table["status"] != "not_applicable", "method"]
    rest = set(taken).difference(*(names.split() for names in GROUPS.values()))
    groups = {title: names.split() for title, names in GROUPS.items()} | {
        "For special problems": sorted(rest)
    }
    for ax, (title, names) in zip(axes.flat, groups.items()):
        plots.performance_profile(table, only=names, ax=ax).set_title(title)
        ax.legend(fontsize="small", handlelength=3.5)
        ax.label_outer()
    figure.suptitle(
        f"{table['problem'].nunique()} problems of the catalogue; the best is that of all four panels"
    )
    return figure


def findings(table: pd.DataFrame) -> str:
    seconds = table["seconds"].where(table["success"])
    table = table.assign(ratio=seconds / seconds.groupby([table["problem"], table["seed"]]).transform("min"))
    taken = table[table["status"] != "not_applicable"].groupby("method")
    summary = pd.DataFrame(
        {
            "solved, of those it takes": taken["success"].agg(count),
            "out of time": taken["status"].agg(lambda ends: (ends == "time_limit").sum()),
            "quickest on": taken["ratio"].agg(lambda ratios: (ratios == 1).sum()),
            "median time against the quickest": taken["ratio"].median().map(number),
        }
    ).loc[taken["success"].sum().sort_values(ascending=False, kind="stable").index]
    missed = table[(table["method"] == "auto") & ~table["success"]]
    missed = (missed["problem"] + " (`" + missed["status"] + "`)").unique()
    return (
        f"{markdown(summary)}\n\nProblems that `auto` misses from some start: {', '.join(missed) or 'none'}."
    )


if __name__ == "__main__":
    main(["9"])

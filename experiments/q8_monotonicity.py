"""Does Dantzig-Wolfe still converge as monotonicity is lost?

§3.3.2 leaves convergence open. In these generated markets two regions trade three goods, and the slope of
inverse demand is -(I + sN). N is a random one-way chain of cross effects, or a cycle of them, and s sets the
modulus, the least eigenvalue of the symmetric part. Below 0 the problem is not monotone, and a zero gap no
longer proves an equilibrium. Masters and subproblems are solved by `auto`, for at most 40 rounds.
"""

from typing import Any

import numpy as np
import pandas as pd

import vi_decomp as vd
from vi_decomp import plots

from .families import AS_IN_THESIS, PRICE, QUANTITY, linear_demand, pooled_market
from .paper import main
from .presenting import count, crossed, one_legend, panels, spread

DW = "dantzig-wolfe"
METHOD = vd.DantzigWolfe(subsolver="auto", master_solver="auto", **AS_IN_THESIS)


def market(effects: str, modulus: float, seed: int) -> vd.MREEM:
    def demand(rng: np.random.Generator) -> vd.Demand:
        cross = np.eye(3, k=1) + (effects == "cycle") * np.eye(3, k=-2)
        cross *= rng.uniform(0.5, 1.5, (3, 3))
        strength = (modulus - 1) / np.linalg.eigvalsh(cross + cross.T)[0] * 2
        return linear_demand(-np.linalg.inv(np.eye(3) + strength * cross))

    return pooled_market(demand, seed)


def _measured(result: vd.Result) -> dict[str, float]:
    return {"measured_modulus": vd.monotonicity(result.problem).modulus * QUANTITY / PRICE}


def run(tiny: bool, **study: Any) -> pd.DataFrame:
    grid = {
        "effects": ["chain", "cycle"],
        "modulus": [0.5, -0.1] if tiny else [0.8, 0.3, 0.05, -0.1, -0.5, -1, -2],
    }
    study |= {"seeds": 1 if tiny else 8, "measure": _measured}
    decomposed = vd.sweep(market, grid, {DW: METHOD}, max_iter=2 if tiny else 40, **study)
    return pd.concat([decomposed, vd.sweep(market, grid, {"auto, whole": "auto"}, **study)])


def draw(table: pd.DataFrame) -> Any:
    figure, (left, right) = panels(1, 2, sharex=True)
    table = table.assign(series=table["method"] + ", " + table["effects"])
    shares = table.groupby(["series", "modulus"], sort=False)["success"].mean().reset_index()
    plots.trend(shares, "modulus", "success", by="series", ax=left).set(
        ylabel="share solved", ylim=(-0.05, 1.05)
    )
    own = table[table["method"] == DW]
    plots.trend(
        own.assign(rounds=own["iterations"].where(own["success"])), "modulus", "rounds", by="series", ax=right
    )
    right.set(ylabel="rounds, where solved", ylim=(0, None))
    for ax in (left, right):
        ax.axvspan(table["modulus"].min(), 0, color="0.92", zorder=0, label="not monotone")
    left.invert_xaxis()
    figure.suptitle("Generated markets, as their monotonicity is lost")
    one_legend(figure)
    return figure


def findings(table: pd.DataFrame) -> str:
    own, whole = table[table["method"] == DW], table[table["method"] != DW]
    kept, lost = own[own["measured_modulus"] > 0], own[own["measured_modulus"] < 0]
    failed, rounds = own[~own["success"]], lambda runs: spread(runs["iterations"][runs["success"]])
    inside = failed["message"].str.contains("auto ended")
    return (
        f"Solved, by modulus:\n\n{crossed(table, ['method', 'effects'], 'modulus', 'success', count)}\n\n"
        f"Dantzig-Wolfe solves {count(kept['success'])} monotone markets, in {rounds(kept)} rounds. It "
        f"solves {count(lost['success'])} that are not monotone, in {rounds(lost)} rounds, where the whole "
        f"solve manages {count(whole['success'][whole['measured_modulus'] < 0])}. Of its {len(failed)} "
        f"failures, {((failed['status'] == 'stalled') & ~inside).sum()} stall at a wrong point that no new "
        f"proposal improves, {inside.sum()} leave a master or a subproblem unsolved, and "
        f"{(failed['status'] == 'iteration_limit').sum()} run out of rounds, which does not show that they "
        "would never converge."
    )


if __name__ == "__main__":
    main(["8"])

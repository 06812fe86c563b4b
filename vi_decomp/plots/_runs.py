"""Plots of histories."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._base.arrays import check_choice
from .._base.errors import ModelError
from .._driver import Result
from .._forms.block import BlockVI
from .._forms.market import MREEM
from .._forms.problem import as_problem
from ._style import axes, check_columns, finish, style, text

_DRAWN = 1e-16, 1e8  # errors beyond these, such as 0 or infinity, are drawn at them
_MOST_NAMED = 14


def convergence(
    runs: Any, against: str = "iterations", *, by: str = "method", ax: Axes | None = None
) -> Axes:
    """The certificate's error against "iterations" or "seconds".

    `runs` is a result, a list of them, a mapping from labels, or a table from `compare(..., history=True)`.
    Rows with the same value in the column `by` share a style, and all but the first are drawn faint.
    """
    check_choice(against, "against", ("iterations", "seconds"))
    curves, ax = list(_curves(runs, by)), axes(ax)
    look: dict[str, Any]
    styles: dict[str, dict[str, Any]] = {}
    for label, errors, seconds in curves:
        x = np.arange(1, len(errors) + 1) if against == "iterations" else seconds
        if label in styles:
            look = styles[label] | {"marker": "", "alpha": 0.35, "linewidth": 0.8}
        else:
            styles[label] = style(len(styles))
            look = styles[label] | {"label": text(label), "markevery": _marked(len(errors)), "zorder": 3}
        ax.plot(x, np.clip(errors, *_DRAWN), **look)
    ax.set_yscale("log")
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=against == "iterations"))
    return finish(ax, against, "error")


def _marked(count: int) -> list[int]:
    return np.unique(np.linspace(0, count - 1, min(count, 8)).round().astype(int)).tolist()


def _curves(runs: Any, by: str) -> Iterator[tuple[str, Any, Any]]:
    if hasattr(runs, "columns"):
        if "history_error" not in runs.columns:
            raise ModelError("the table has no histories; make it with history=True")
        check_columns(runs, [by])
        rows = zip(runs[by], runs["history_error"], runs["history_seconds"])
        yield from (row for row in rows if np.ndim(row[1]))
        return
    listed = runs.items() if isinstance(runs, Mapping) else [(None, run) for run in np.ravel(runs)]
    for label, run in listed:
        if not isinstance(run, Result):
            raise ModelError(f"convergence draws results, not {type(run).__name__}")
        errors, seconds = ([getattr(step, name) for step in run.history] for name in ("error", "seconds"))
        yield run.method if label is None else label, errors, seconds


def price_paths(
    result: Result, prices: str | None = None, *, only: Any = None, ax: Axes | None = None
) -> Axes:
    """Each price by iteration. `only` lists the positions to draw.

    `prices` is "p" for the goods or "beta" for the links; by default the first of these in the history.
    """
    check_choice(prices, "prices", ("p", "beta", None))
    having = lambda name: [step for step in result.history if np.shape(getattr(step, name)) not in ((), (0,))]
    prices = prices or ("p" if having("p") else "beta")
    if not (kept := having(prices)):
        raise ModelError(f"the history of this run has no prices {prices!r}")
    paths, problem = np.array([getattr(step, prices) for step in kept]).T, as_problem(result.problem)
    names = [f"{prices}[{k}]" for k in range(len(paths))]
    if prices == "beta" and isinstance(problem, BlockVI):
        names = [problem.link_name(k) for k in range(len(paths))]
    elif isinstance(problem, MREEM):
        names = [f"{one.name}: {one.good_name(i)}" for one in problem.regions for i in range(one.goods)]
    chosen, ax = range(len(paths)) if only is None else np.atleast_1d(only).tolist(), axes(ax)
    for k, index in enumerate(chosen):
        look = style(k) | {"label": text(names[index]), "markevery": _marked(len(kept))}
        crowd = {"color": "0.2", "linewidth": 0.7, "alpha": 0.6}
        ax.plot(
            [step.iteration for step in kept], paths[index], **(look if len(chosen) <= _MOST_NAMED else crowd)
        )
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    return finish(ax, "iterations", "price" if prices == "p" else "link price")

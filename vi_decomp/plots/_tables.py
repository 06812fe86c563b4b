"""Plots of the tables that `compare` and `sweep` return."""

from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter

from .._base.errors import ModelError
from .._studies.growth import By, check_columns, groups, growth_law, is_unsolved, label_of_group
from .._studies.trial import FIGURES
from ._style import AT_LEAST, COLOURS, NOT_SOLVED, axes, finish, mark, style, text

_MARGIN = 0.05
_BAND_ALPHA = 0.15
_HALO_WIDTH = 4.5  # of the white edge that sets a boundary off from dark cells


def performance_profile(
    table: Any, cost: str = "seconds", *, only: Any = None, ax: Axes | None = None
) -> Axes:
    """For each method, the share of instances that it solves within a factor of the best method's `cost`.

    This is Dolan and Moré's profile. An instance is a combination of the columns to the left of "method":
    the problem, its parameters and the seed. A run that is missing or not solved has an infinite cost.
    `only` lists the methods to draw; the best is still the best of all.
    """
    check_columns(table, ("method", "success", cost))
    keys = list(table.columns[: table.columns.get_loc("method")])
    if not keys:
        raise ModelError('the table needs columns that name the instance, to the left of "method"')
    instance = table[keys].map(str).groupby(keys, sort=False).ngroup().to_numpy()
    method, names = table["method"].factorize()
    costs = np.full((instance.max() + 1, len(names)), np.inf)
    solved = table["success"].to_numpy(bool)
    np.minimum.at(costs, (instance[solved], method[solved]), table[cost].to_numpy(float)[solved])
    best = costs.min(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        ratios = np.where(np.isfinite(costs), np.where(costs == best, 1.0, costs / best), np.inf)
    end = 2 * ratios[np.isfinite(ratios)].max(initial=1.0)
    ax = axes(ax)
    drawn = [(k, name) for k, name in enumerate(names) if only is None or name in np.atleast_1d(only)]
    for number, (k, name) in enumerate(drawn):
        steps = np.unique([1.0, *ratios[np.isfinite(ratios[:, k]), k], end])
        shares = (ratios[:, k] <= steps[:, None]).mean(axis=1)
        marked = np.unique(np.linspace(0, len(steps) - 1, 5).astype(int)).tolist()
        ax.plot(steps, shares, drawstyle="steps-post", label=text(name), markevery=marked, **style(number))
    ax.set(xscale="log", xlim=(1 - _MARGIN, (1 + _MARGIN) * end), ylim=(-_MARGIN / 2, 1 + _MARGIN / 2))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter("{x:g}" if end < 10 else "")
    return finish(ax, f"{cost}, as a multiple of the best", "share of instances solved")


def trend(
    table: Any,
    x: str,
    y: str = "iterations",
    *,
    by: By = "method",
    band: tuple[float, float] = (0.0, 1.0),
    law: bool = False,
    censor: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """The median of `y` against `x`, for each value of the column or columns `by`, in a `band` of quantiles.

    A cross marks each run that is not solved. It would have cost at least its y, so an arrow marks each
    median that might then be higher. Where y is no cost, turn that off with `censor=False`.

    With `law`, the axes are logarithmic, and the lines are those of `vd.growth_law`, with its exponents.
    """
    check_columns(table, (x, y))
    if np.shape(band) != (2,) or not 0 <= band[0] <= band[1] <= 1:
        raise ModelError(f"band must be two quantiles, such as (0.25, 0.75), not {band!r}")
    ax = axes(ax)
    shown = lambda values: [text(one) if isinstance(one, str) else one for one in values]
    doubts = []
    for k, (key, group) in enumerate(groups(table.astype({y: float}), by)):
        rows = group.dropna(subset=[y])
        if not len(rows):  # the method could take none of these problems
            continue
        look = style(k)
        label = label_of_group(by, key)
        low, median, high = (rows.groupby(x)[y].quantile(share) for share in (band[0], 0.5, band[1]))
        at = shown(median.index)
        ax.fill_between(at, low, high, color=look["color"], alpha=_BAND_ALPHA, linewidth=0)
        if law:
            fit = growth_law(rows, x, y, by=None, censor=censor).iloc[0]
            ax.plot(at, median, **look, linewidth=0)
            fitted = fit["constant"] * np.array(at) ** fit["exponent"]
            ax.plot(at, fitted, label=text(_with_exponent(label, fit)), **look, markevery=[])
        else:
            ax.plot(at, median, label=text(label), **look)
        failed = is_unsolved(rows)
        doubts.append((shown(rows[x][failed]), rows[y][failed], NOT_SOLVED, look["color"]))
        if censor:
            raised = median[rows[y].mask(failed, np.inf).groupby(rows[x]).median() != median]
            doubts.append((shown(raised.index), raised, AT_LEAST, look["color"]))
    for doubt in doubts:
        mark(ax, *doubt)
    if law:
        ax.set(xscale="log", yscale="log")
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(_PlainLogFormatter(minor_thresholds=(2, 0.5)))
    return finish(ax, x, y)


class _PlainLogFormatter(LogFormatter):
    """Labels the same ticks, but with 0.6 for 6e-01, as the major ones are."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x, pos) and f"{x:g}"


def _with_exponent(label: str, fit: Any) -> str:
    if np.isnan(fit["exponent"]):
        return label or "no law"
    interval = "" if np.isnan(fit["low"]) else f" ({fit['low']:z.2f} to {fit['high']:z.2f})"
    return f"{label}: exponent {fit['exponent']:z.2f}{interval}".removeprefix(": ")


def phase_diagram(
    table: Any,
    x: str,
    y: str,
    value: str = "success",
    *,
    boundary: str | None = None,
    level: float = 1.0,
    colourbar: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """The mean of `value` over a grid of two parameters; for "success", the share of runs solved.

    The line is where the median of the column `boundary`, such as a predicted rate, crosses `level`. Where
    `value` is a cost, such as the iterations, a cross marks each cell with a run that is not solved.
    """
    check_columns(table, (x, y, value) if boundary is None else (x, y, value, boundary))
    grid = lambda name, how: table[name].astype(float).groupby([table[y], table[x]]).agg(how).unstack()
    means = grid(value, "mean")
    ax = axes(ax)
    is_share = table[value].dropna().isin([0, 1]).all()
    across = np.arange(means.shape[1])
    up = np.arange(means.shape[0])
    limits: Any = {"vmin": 0, "vmax": 1} if is_share else {}
    mesh = ax.pcolormesh(
        np.append(across, len(across)) - 0.5, np.append(up, len(up)) - 0.5, means, cmap="cividis", **limits
    )
    for axis, values in ((ax.xaxis, means.columns), (ax.yaxis, means.index)):
        shown = range(0, len(values), -(-len(values) // 7))
        axis.set_ticks(
            shown, [f"{values[k]:.3g}" if isinstance(values[k], float) else text(values[k]) for k in shown]
        )
    if value in FIGURES:
        has_failed = table.assign(failed=is_unsolved(table)).pivot_table("failed", y, x, aggfunc="any")
        row, column = np.nonzero(has_failed.to_numpy(float) == 1)
        mark(ax, column, row, NOT_SOLVED, COLOURS[1])
    if boundary is not None:
        heights = grid(boundary, "median").to_numpy()
        heights = np.nan_to_num(heights, nan=np.nan, posinf=level + 10 * (abs(level) or 1))
        if min(heights.shape) > 1 and (heights < level).any() and (heights > level).any():
            line = ax.contour(across, up, heights, [level], colors="black", linewidths=2)
            line.set_path_effects([patheffects.withStroke(linewidth=_HALO_WIDTH, foreground="white")])
    if colourbar:
        ax.figure.colorbar(mesh, ax=ax, label=text(f"share of {value}" if is_share else value))
    ax.set(xlabel=text(x), ylabel=text(y))
    return ax

"""A result as text and as JSON."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._driver import Result, Status
from .._forms.block import BlockVI
from .._forms.market import MREEM
from .._forms.problem import as_problem

_MOST_LINES = 200


def as_json(result: Result) -> dict[str, Any]:
    fields = ("status", "message", "method", "ran", "iterations", "seconds", "messages", "bytes")
    report = {name: getattr(result, name) for name in fields} | {"certificate": vars(result.certificate)}
    return _plain(report | {name: value for name, value in result.outputs.items() if name not in report})


def _plain(value: Any) -> Any:
    """Lists and numbers that JSON can hold; what is not finite becomes null."""
    if isinstance(value, dict):
        return {str(name): _plain(part) for name, part in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(part) for part in value]
    if isinstance(value, float):
        return value if np.isfinite(value) else None
    return value if isinstance(value, int | None) else str(value)


def as_text(result: Result) -> str:
    lines = [f"{result.status}: {result.message}"]
    lines.append(f"{result.method}, {result.iterations} iterations, {result.seconds:.3g} s")
    if result.messages:
        lines[-1] += f", {result.messages} messages, {result.bytes} bytes"
    if result.status in (Status.INFEASIBLE, Status.UNBOUNDED) or not result.iterations:
        return "\n".join(lines)
    if result.cost is not None:
        lines.append(f"cost {result.cost:.10g}")
    problem = as_problem(result.problem)
    if isinstance(problem, MREEM) and len(result.q):
        goods = [
            (region.name, region.good_name(i)) for region in problem.regions for i in range(region.goods)
        ]
        header = ["region", "good", "price", "quantity", "supply price"]
        lines += table(header, [*zip(*goods), result.p, result.q, result.v])
    else:
        lines += table(["variable", "x"], [[str(i) for i in range(np.size(result.x))], np.ravel(result.x)])
    if isinstance(problem, BlockVI) and len(problem.h):
        names = [problem.link_name(k) for k in range(len(problem.h))]
        lines += table(["link", "price"], [names, result.y[problem.link_slice]])
    return "\n".join(lines)


def table(header: Sequence[str], columns: Sequence[Any]) -> list[str]:
    """A blank line and then aligned columns: text to the left, numbers to the right."""
    laid_out = []
    for title, column in zip(header, columns):
        shown = list(column[:_MOST_LINES])
        is_text = all(isinstance(cell, str) for cell in shown)
        cells = [title, *(map(_printable, shown) if is_text else _numbers(np.array(shown)))]
        width = max(map(len, cells))
        laid_out.append([cell.ljust(width) if is_text else cell.rjust(width) for cell in cells])
    hidden = len(columns[0]) - _MOST_LINES
    more = [f"... and {hidden} more; --json gives them all"] if hidden > 0 else []
    return ["", *("  ".join(row).rstrip() for row in zip(*laid_out)), *more]


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _numbers(values: np.ndarray) -> list[str]:
    """Seven digits of the largest, with the same decimals for all."""
    top = np.abs(values[np.isfinite(values)]).max(initial=0.0)
    if not 1e-4 < top < 1e10:
        return [f"{value:.6g}" for value in values]
    decimals = max(0, 6 - int(np.floor(np.log10(top))))
    return [f"{value:z.{decimals}f}" for value in values]

"""Rows that are multiples of one another."""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import GOLDEN, Array
from ..._base.compiled import helper, kernel
from ..._linalg.compressed import Compressed
from .reductions import Model

_SAME = 1e-14  # a relative difference that rounding explains
_HASH_PRECISION = 2.0**30


class Merges(NamedTuple):
    """Pairs of opposite inequalities that became an equality: row `kept` is `ratio` times row `dropped`."""

    kept: Array
    dropped: Array
    ratio: Array


def remove_parallel_rows(rows: Compressed, model: Model) -> Merges:
    """Drop each row that a multiple of it implies, and merge opposite ones with no room between them."""
    leading, hashes = np.zeros((2, model.own_rows))
    _hash_rows(rows, model, leading, hashes)
    candidates = np.flatnonzero(leading)
    ordered = np.sort(hashes[candidates])
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    partner = np.full(model.own_rows if len(repeated) else 0, -1)
    if len(repeated):
        candidates = candidates[np.isin(hashes[candidates], repeated)]
        _compare(
            rows, model, candidates[np.argsort(hashes[candidates], kind="stable")], leading, hashes, partner
        )
    kept = np.flatnonzero(partner >= 0)
    return Merges(kept, partner[kept], leading[kept] / leading[partner[kept]])


@kernel
def _hash_rows(rows: Compressed, model: Model, leading: Array, hashes: Array) -> None:
    for i in range(model.own_rows):
        for k in range(rows.starts[i], rows.starts[i + 1]):
            j = rows.indices[k]
            if model.has_row[i] and model.has_variable[j]:
                if leading[i] == 0:
                    leading[i] = rows.values[k]
                if leading[i] != 0:
                    spread = (j + 1) * GOLDEN - np.floor((j + 1) * GOLDEN)
                    hashes[i] += np.rint(_HASH_PRECISION * rows.values[k] / leading[i]) * np.sqrt(spread + j)


@helper
def _is_multiple(rows: Compressed, has_variable: Array, first: int, second: int, ratio: float) -> bool:
    """Whether row `first` is `ratio` times row `second`, on the variables that are left."""
    other = np.int64(rows.starts[second])
    end = np.int64(rows.starts[second + 1])
    for k in range(rows.starts[first], rows.starts[first + 1]):
        if has_variable[rows.indices[k]]:
            while other < end and not has_variable[rows.indices[other]]:
                other += 1
            if other == end or rows.indices[other] != rows.indices[k]:
                return False
            if abs(rows.values[k] - ratio * rows.values[other]) > _SAME * abs(rows.values[k]):
                return False
            other += 1
    while other < end and not has_variable[rows.indices[other]]:
        other += 1
    return bool(other == end)


@kernel
def _compare(
    rows: Compressed, model: Model, ordered: Array, leading: Array, hashes: Array, partner: Array
) -> None:
    for place in range(len(ordered)):
        first = ordered[place]
        for second in ordered[place + 1 :]:
            if hashes[second] != hashes[first] or not model.has_row[first]:
                break
            ratio = leading[first] / leading[second]
            if not (model.has_row[second] and _is_multiple(rows, model.has_variable, first, second, ratio)):
                continue
            # In the first row's terms, the second has this sense, and its right side is higher by `gap`.
            own_sense = np.int64(model.sense[first])
            sense = model.sense[second] * (1 if ratio > 0 else -1)
            gap = ratio * model.b[second] - model.b[first]
            if abs(gap) <= _SAME * (model.b_terms[first] + abs(ratio) * model.b_terms[second]):
                gap = 0.0
            if own_sense in (0, sense) and (gap == 0 or sense * gap > 0):
                model.has_row[second] = False
            elif sense in (0, own_sense) and (gap == 0 or own_sense * gap < 0):
                model.has_row[first] = partner[first] >= 0
            elif gap == 0:
                model.has_row[second] = False
                model.sense[first] = 0
                partner[first] = second

"""A flat market in blocks of rows, with a copy of a variable in each block that reads it."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Array, join
from .._forms.cutting import settled_blocks
from .._forms.ledger import LINKING, Flat, Table, texts
from .._operators.coupling import coupled_groups
from .._operators.operator import known_pattern
from .partition import SHARED
from .supply import picked


class Blocks(NamedTuple):
    """Each row's place in `names`, or LINKING, and each activity's, or SHARED, as most are in a file."""

    names: list[str]
    of_row: Array
    of_variable: Array


def in_blocks(flat: Flat, blocks: Blocks, are_regions: bool, has_hub: bool) -> Flat:
    """A market of one region in other blocks. Activities in none make up one more.

    Ties hold each copy equal to the first, or with `has_hub` all of them equal to a variable in a last block.
    """
    size = len(blocks.of_variable)
    owner, column = _columns_by_block(flat.A[:, :size], blocks)
    used = np.unique(owner)
    names = picked([*blocks.names, "master"], used)
    owner = np.searchsorted(used, owner)
    # The rows of a block that has no columns still have to hold.
    of_row = np.where(np.isin(blocks.of_row, used), np.searchsorted(used, blocks.of_row), LINKING)
    firsts = np.unique(column, return_index=True)[1]
    block = join([owner[firsts], _blocks_of_goods(flat, of_row, owner[firsts])], int)
    flat = flat.with_(variables=flat.variables.with_(block=block), rows=flat.rows.with_(block=of_row))
    flat = replace(flat, block_names=names)
    if len(column) > size:
        later = np.delete(np.arange(len(column)), firsts)
        flat = _with_copies(flat, owner[later], column[later], has_hub)
    row_block = settled_blocks(flat)
    is_link = row_block == len(flat.block_names)
    flat = flat.with_(beta=np.flatnonzero(is_link))
    if not are_regions:
        return flat
    regions = texts([*flat.block_names, ""])
    variables = flat.variables.with_(region=regions[flat.variables.block])
    is_link |= flat.rows.is_link
    rows = flat.rows.with_(region=np.where(is_link, "", regions[row_block]), is_link=is_link)
    return flat.with_(variables=variables, rows=rows)


def _columns_by_block(A: sp.csr_array, blocks: Blocks) -> tuple[Array, Array]:
    """Every (block, column) pair, sorted."""
    entries = A.tocoo()
    owner = blocks.of_row[entries.row]
    inside = owner != LINKING
    loose = np.flatnonzero(np.bincount(entries.col[inside], minlength=A.shape[1]) == 0)
    home = np.where(blocks.of_variable[loose] == SHARED, len(blocks.names), blocks.of_variable[loose])
    pairs = join([owner[inside], home], int), join([entries.col[inside], loose], int)
    merged = sp.csr_array((np.ones(len(pairs[0]), dtype=bool), pairs)).tocoo()
    return merged.row.astype(np.int64), merged.col.astype(np.int64)


def _with_copies(flat: Flat, owner: Array, column: Array, has_hub: bool) -> Flat:
    """A copy of each `column` in the block `owner`, whose rows then read it. The pairs are sorted."""
    size = flat.variables.size
    entries = flat.A.tocoo()
    keys = owner * size + column
    wanted = flat.rows.block[entries.row].astype(np.int64) * size + entries.col
    at = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    read = np.where(keys[at] == wanted, size + at, entries.col)
    added = flat.variables.take(column).with_(c=0.0, sunk=None, block=owner, copy_of=column)
    flat, copies = flat.with_variables(added)
    flat = flat.with_matrix(sp.coo_array((entries.data, (entries.row, read)), flat.A.shape))
    if has_hub:
        shared, number = np.unique(column, return_inverse=True)
        last = len(flat.block_names)
        free = {"c": 0.0, "lower": -np.inf, "upper": np.inf, "integer": None, "sunk": None}
        flat, hubs = flat.with_variables(
            flat.variables.take(shared).with_(block=last, copy_of=shared, **free)
        )
        flat = replace(flat, block_names=[*flat.block_names, "first stage"])
        copies = join([shared, copies], int)
        column = join([hubs, hubs[number]], int)
    variables = flat.variables
    names = [f"{variables.name[i]} in {flat.block_names[variables.block[i]]}" for i in copies.tolist()]
    identity = sp.eye_array(variables.size, format="csr")
    ties = Table(len(copies), name=texts(names), b=0.0, equal=True, is_tie=True)
    return flat.with_rows(ties, identity[copies] - identity[column])[0]


def _blocks_of_goods(flat: Flat, of_row: Array, of_activity: Array) -> Array:
    """Goods that a demand couples go to one block: where their rows are, or else most of their suppliers."""
    ledger = flat.ledger
    count = len(ledger.q)
    if not count or not of_activity.any() and of_row.max() <= 0:
        return np.zeros(count, int)
    pattern = known_pattern(ledger.of_kind("demand")[0].operator)
    group = np.zeros(count, int) if pattern is None else coupled_groups(count, pattern.rows, pattern.columns)
    entries = flat.A[ledger.v][:, : len(of_activity)].tocoo()
    of_row = of_row[ledger.v]
    is_link = of_row[entries.row] == LINKING
    votes = np.where(is_link, 1 / (count + 1), 1.0) / np.bincount(entries.row)[entries.row]
    voters = np.where(is_link, of_activity[entries.col], of_row[entries.row])
    block = sp.csr_array((votes, (group[entries.row], voters))).argmax(axis=1)[group]
    if moved := np.count_nonzero((of_row != LINKING) & (of_row != block)):
        warnings.warn(
            f"goods that the demand couples are kept in one block, so {moved} of their rows link blocks",
            stacklevel=2,
        )
    return block

"""Finding blocks of about equal size with few links between them.

The variables are the nodes of a hypergraph and the rows its edges, so the links are the edges that a
partition cuts. Mt-KaHyPar minimises their number.
"""

import numbers
from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Array, join
from .._base.errors import ModelError
from .._forms import StandardVI
from .._forms.cutting import block_range
from .._forms.ledger import LINKING
from .._operators.coupling import coupled_groups
from .._operators.operator import known_pattern
from .name_indices import index_labels

SHARED = -1  # in place of a variable's block: it has a copy in each block whose rows read it

_IMBALANCE = 0.2  # a block may be this much larger than the average
_SMALLEST_SHARE = 0.25  # of the average size; a split with a smaller block is taken only if all have one
_DENSE = 3  # a variable in this many times the usual number of rows, such as a capacity, may be shared
_COPY_PENALTY = 2  # copies make the model larger, so they must halve the links to be chosen
_SMALL_MATRIX = 3000  # entries, up to which "auto" tries all these counts, and beyond which only a few
_ALL_COUNTS = (*range(2, 13), 16, 24, 32)
_FEW_COUNTS = (2, 4, 8, 16)
_MOST_NATURAL_BLOCKS = 64  # "auto" also tries one block for each value of an index, up to this many
_MANY_PERIODS = 24  # a variable in this many rows may be a capacity, which has one for each period
_SHORT_ROW = 3  # entries. Most rows of a capacity are that short: each limits one level, or its change
_LONG_ROW = 1000  # entries. Such a row, as an emission cap, links the periods however they are split


def is_automatic(blocks: Any) -> bool:
    """Whether `blocks` asks for a search: it is a count, or "auto"."""
    return isinstance(blocks, numbers.Number) or (isinstance(blocks, str) and blocks == "auto")


def row_blocks(A: Any, block: Array) -> Array:
    """The block of each row: the one that all its variables are in, leaving shared ones aside, or LINKING."""
    entries = A.tocoo()
    lowest, highest = block_range(A, block)
    of_row = np.where(lowest == highest, lowest, LINKING)
    # A row of shared variables alone goes to a block that has one of them already.
    home = np.zeros(A.shape[1], int)
    np.maximum.at(home, entries.col, of_row[entries.row])
    alone = highest[entries.row] < 0
    np.maximum.at(of_row, entries.row[alone], home[entries.col[alone]])
    return of_row


def kept_together(form: StandardVI, terms: Sequence[Any], most: float) -> Array:
    """A group for each variable: those that a demand couples share one.

    So do those that another map couples, unless that makes a group of more than `most`.
    """
    pairs: dict[bool, list[Array]] = {True: [], False: []}
    for index, operator in terms:
        pattern = known_pattern(operator)
        if pattern is None and operator.demand is None:
            with np.errstate(all="ignore"):
                pattern = operator.linearise(form.default_start()[index]).pattern
        ends = [index[:-1], index[1:]] if pattern is None else [index[pattern.rows], index[pattern.columns]]
        pairs[operator.demand is not None].append(np.array(ends))
    none = np.zeros((2, 0), int)
    groups = coupled_groups(form.size, *np.hstack([none, *pairs[True], *pairs[False]]))
    if np.bincount(groups).max() <= most:
        return groups
    return coupled_groups(form.size, *np.hstack([none, *pairs[True]]))


def find_blocks(
    form: StandardVI,
    count: Any,
    names: Sequence[str],
    added: Sequence[Any] = (),
    may_share: bool = False,
    linking: Sequence[int] | Array = (),
    in_full: bool = False,
) -> Array:
    """A block for each variable of a problem with the maps `added` to its F. `count` may be "auto".

    The variables `linking` are shared, and with `may_share` others may be. A planning model is split by time
    at once, unless the search is `in_full`. Checkpoints rely on the full search giving what it always has.
    """
    if count != "auto" and (not isinstance(count, numbers.Integral) or isinstance(count, bool) or count < 1):  # type: ignore[operator]
        raise ModelError(f"blocks must be a whole number of at least 1, or 'auto', not {count!r}")
    if count == 1:
        return np.zeros(form.size, int)
    terms = [*form.terms, *added]
    groups = kept_together(form, terms, (1 + _IMBALANCE) * form.size / (2 if count == "auto" else count))
    most = groups.max() + 1
    if count != "auto" and count > most:
        raise ModelError(
            f"there cannot be {count} blocks of {most} variables, counting goods that a demand couples as one"
        )
    is_easy = np.ones(form.size, dtype=bool)
    is_easy[join([index for index, _ in terms], int)] = False
    is_linking = np.isin(np.arange(form.size), linking)
    search = _Search(form.rows.A, groups, index_labels(names), is_easy & may_share, is_linking)
    split = (None if in_full else search.by_time(count)) or search.in_full(count)
    if split is None and count != "auto":
        raise ModelError(f"there cannot be {count} blocks of the variables that are not linking")
    return np.zeros(form.size, int) if split is None else _numbered_in_order(split.block)


class _Split(NamedTuple):
    block: Array
    is_lopsided: bool
    links: int  # rows and copies
    has_copies: bool
    area: float  # the share of the matrix that the blocks and the links cover

    @property
    def rank(self) -> tuple[bool, int]:
        return self.is_lopsided, self.links * (_COPY_PENALTY if self.has_copies else 1)


class _Hypergraph:
    """The rows as edges between `node`s, each a group of variables. The `shared` variables are left out."""

    def __init__(self, A: sp.csr_array, node: Array, shared: Array) -> None:
        self._A = A
        self.shared = shared
        self._node = np.unique(node[~shared], return_inverse=True)[1]
        self.weights = np.bincount(self._node)

    @cached_property
    def _edges(self) -> list[list[int]]:
        places = (np.flatnonzero(~self.shared), self._node)
        shape = len(self.shared), len(self.weights)
        pins = sp.csr_array(abs(self._A) @ sp.csr_array((np.ones(len(self._node)), places), shape=shape))
        pins = pins[np.diff(pins.indptr) > 1]
        nodes = pins.indices.tolist()
        starts = pins.indptr.tolist()
        return [nodes[start:end] for start, end in zip(starts, starts[1:])]

    def partition(self, count: int, imbalance: float) -> Array:
        block = np.full(len(self.shared), SHARED)
        of_node = np.arange(count) if count == len(self.weights) else self._cut(count, imbalance)
        for empty in np.setdiff1d(np.arange(count), of_node):
            fullest = np.argmax(np.bincount(of_node))
            of_node[np.argmax(of_node == fullest)] = empty
        block[~self.shared] = of_node[self._node]
        return block

    def _cut(self, count: int, imbalance: float) -> Array:
        import mtkahypar

        library = _partitioner()
        context = library.context_from_preset(mtkahypar.PresetType.DETERMINISTIC)
        context.set_partitioning_parameters(count, imbalance, mtkahypar.Objective.CUT)
        context.logging = False
        average = max(self.weights.sum() // count, 1)
        weights = np.minimum(self.weights, average).tolist()  # each node must fit into a block
        edges = self._edges
        graph = library.create_hypergraph(context, len(weights), len(edges), edges, weights, [1] * len(edges))
        return np.array(graph.partition(context).get_partition())


@cache
def _partitioner() -> Any:
    import mtkahypar

    return mtkahypar.initialize(1, False)  # one thread, and no warnings


class _Search:
    """Partitions the variables themselves, and their groups by each index in their names."""

    def __init__(
        self, A: sp.csr_array, groups: Array, indices: list[Array], may_share: Array, is_linking: Array
    ) -> None:
        self._A = A[np.diff(A.indptr) > 1]  # a row of one variable never links
        self._rows_of = np.bincount(self._A.indices, minlength=A.shape[1])
        self._groups = groups
        self._may_share = may_share
        self._is_linking = is_linking
        self._natural: list[tuple[int, list[_Hypergraph]]] = []  # for each index, its number of values
        for labels in indices:
            labelled = np.flatnonzero(labels >= 0)
            things = len(groups) + labels.max() + 1
            merged = coupled_groups(things, groups[labelled], len(groups) + labels[labelled])
            graphs = self._with_and_without(merged[groups], may_share & (labels < 0))
            self._natural.append((len(np.unique(merged[groups[labelled]])), graphs))
        self._by_index = [graph for _, graphs in self._natural for graph in graphs]

    def _with_and_without(self, node: Array, shared: Array) -> list[_Hypergraph]:
        shared = shared | self._is_linking
        is_other = (shared != self._is_linking).any() and not shared.all()
        return [_Hypergraph(self._A, node, own) for own in [self._is_linking, *[shared] * bool(is_other)]]

    def in_full(self, count: Any) -> _Split | None:
        is_dense = self._may_share & (self._rows_of > _DENSE * max(np.median(self._rows_of), 1))
        return self._best(count, [*self._with_and_without(self._groups, is_dense), *self._by_index])

    def by_time(self, count: Any) -> _Split | None:
        """A split that shares the capacities, if each border has fewer links than there are periods.

        A border between places cuts a row in every period, so the search for one can then be spared.
        """
        is_capacity = self._may_share & (self._rows_of >= _MANY_PERIODS)
        shared = is_capacity | self._is_linking
        if self._A.nnz <= _SMALL_MATRIX or not _are_few(is_capacity) or shared.all():
            return None
        lengths = np.diff(self._A.indptr)
        if np.median(lengths.repeat(lengths)[is_capacity[self._A.indices]]) > _SHORT_ROW:
            return None
        periods = np.median(self._rows_of[is_capacity])
        for graphs in self._coarse_graphs(count, shared, min(periods, _LONG_ROW)):
            split = self._best(count, graphs)
            if split and not split.is_lopsided and split.links <= periods * split.block.max():
                return split if split.has_copies else None
        return None

    def _coarse_graphs(self, count: Any, shared: Array, longest: float) -> Iterator[list[_Hypergraph]]:
        """The unconnected parts, and the indices that only capacities lack; then one partition's parts."""
        short = self._A[np.diff(self._A.indptr) < longest]
        entries = short.tocoo()
        size = len(self._groups)
        part = coupled_groups(size + short.shape[0], self._groups[entries.col], size + entries.row)
        unconnected = _Hypergraph(self._A, part[self._groups], self._is_linking)
        yield [unconnected, *(graph for graph in self._by_index if _are_few(graph.shared))]
        graph = _Hypergraph(short, self._groups, shared)
        parts = min(_FEW_COUNTS[-1] if count == "auto" else count, len(graph.weights))
        yield [_Hypergraph(self._A, graph.partition(parts, _IMBALANCE / parts), shared)]

    def _best(self, count: Any, graphs: list[_Hypergraph]) -> _Split | None:
        if count == "auto":
            return self._best_of_any_count(graphs)
        graphs = [graph for graph in graphs if len(graph.weights) >= count]
        splits = [self._measured(graph.partition(count, _IMBALANCE)) for graph in graphs]
        if (
            splits and splits[0].is_lopsided
        ):  # with many blocks, the others' slack can add up to a whole block
            splits.append(self._measured(graphs[0].partition(count, _IMBALANCE / count)))
        return min(splits, key=lambda split: split.rank, default=None)

    def _best_of_any_count(self, graphs: list[_Hypergraph]) -> _Split | None:
        """The split whose blocks and links cover the least of the matrix."""
        is_small = self._A.nnz <= _SMALL_MATRIX
        splits: list[_Split] = []
        for count in _ALL_COUNTS if is_small else _FEW_COUNTS:
            if (split := self._best(count, graphs)) is None:
                break
            splits.append(split)
            if not is_small and len(splits) > 1 and splits[-1].area >= splits[-2].area:
                break
        for count, own in self._natural:
            if 1 < count <= _MOST_NATURAL_BLOCKS:
                splits += filter(None, [self._best(count, [graph for graph in own if graph in graphs])])
        return min(splits, key=lambda split: (split.is_lopsided, split.area), default=None)

    def _measured(self, block: Array) -> _Split:
        A = self._A
        count = block.max() + 1
        of_row = row_blocks(A, block)
        sizes = np.bincount(block[block != SHARED], minlength=count)
        owners = np.repeat(of_row, np.diff(A.indptr))
        is_copy = (block[A.indices] == SHARED) & (owners != LINKING)
        appearances = np.unique(A.indices[is_copy].astype(np.int64) * count + owners[is_copy])
        copies = len(appearances) - len(np.unique(appearances // count))
        links = np.count_nonzero(of_row == LINKING) + copies
        heights = np.bincount(of_row[of_row != LINKING], minlength=count)
        area = (links + heights @ sizes / sizes.sum()) / max(A.shape[0] + copies, 1)
        return _Split(block, bool(sizes.min() < _SMALLEST_SHARE * sizes.mean()), int(links), copies > 0, area)


def _are_few(is_shared: Array) -> bool:
    """Whether there are some, but no more than one period has variables."""
    return 0 < int(is_shared.sum()) <= len(is_shared) / _MANY_PERIODS


def _numbered_in_order(block: Array) -> Array:
    """The same blocks, numbered as their first variables come."""
    first = np.unique(block[block != SHARED], return_index=True)[1]
    return np.where(block == SHARED, SHARED, np.argsort(np.argsort(first))[block])

"""A flat market, or any other problem, cut into blocks."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Array, is_traced, join, namespace, slices
from .._operators import AffineOperator, ConstantElasticityDemand, GDLDemand, LinearDemand, Operator
from .._operators.operator import known_pattern
from .ledger import LINKING, Flat, Table


class Cut(NamedTuple):
    """`blocks` has the arguments of each `Block`, and `links` the other arguments of their `BlockVI`.

    `variables` and `rows` are the flat market's, in the order of z and y.
    """

    blocks: list[dict[str, Any]]
    links: dict[str, Any]
    variables: Array
    rows: Array
    hard_cost: Array | None


def block_range(A: Any, block: Array) -> tuple[Array, Array]:
    """The lowest and the highest block that each row reads, but for variables with a negative one."""
    entries = A.tocoo()
    is_placed = block[entries.col] >= 0
    rows = entries.row[is_placed]
    blocks = block[entries.col[is_placed]]
    lowest = np.full(A.shape[0], block.max() + 1)
    highest = np.full(A.shape[0], -1)
    np.minimum.at(lowest, rows, blocks)
    np.maximum.at(highest, rows, blocks)
    return lowest, highest


def blocks_of_rows(A: Any, block: Array) -> Array:
    """A row that reads one block alone is that block's, and the others link."""
    lowest, highest = block_range(A, block)
    return np.where(lowest == highest, lowest, LINKING)


def regrouped(flat: Flat, block: Array, names: list[str]) -> Flat:
    """The same market with variable i in `block[i]`."""
    variables = flat.variables.with_(block=block)
    rows = flat.rows.with_(block=blocks_of_rows(flat.A, block))
    return replace(flat.with_(variables=variables, rows=rows, layout=None), block_names=names)


def cut(flat: Flat) -> Cut:
    """Maps that do not fall apart by block become the joint map. A row that reads another block links."""
    variables = flat.variables
    count = len(flat.block_names)
    terms = [(item.index, item.operator) for item in flat.ledger.items if item.map is not None]
    is_hard = np.zeros(variables.size, dtype=bool)
    is_hard[join([index for index, _ in terms], int)] = True
    order = np.lexsort((variables.rank, is_hard, variables.block))
    row_block = settled_blocks(flat)
    row_order = np.lexsort((flat.rows.rank, row_block))
    columns = slices(np.bincount(variables.block, minlength=count).tolist())
    *own_rows, link_rows = slices(np.bincount(row_block, minlength=count + 1).tolist())

    A = flat.A[row_order]
    A = sp.csr_array((A.data, inverse(order)[A.indices].astype(A.indices.dtype), A.indptr), A.shape)
    L = A[link_rows].tocsc()
    hard = np.bincount(variables.block[is_hard], minlength=count)
    maps, joint = _parted(terms, variables, order[is_hard[order]], hard)
    c, lower, upper = (getattr(variables, name)[order] for name in ("c", "lower", "upper"))
    b = flat.rows.b[row_order]
    equal = flat.rows.equal[row_order]
    variable_names = _shown_names(variables, variables.block, flat)[order].tolist()
    row_names = _shown_names(flat.rows, row_block, flat)[row_order].tolist()

    blocks = []
    for name, own, rows, size, G in zip(flat.block_names, columns, own_rows, hard.tolist(), maps):
        easy = own.stop - size
        costs = c[easy : own.stop]
        if size and (is_traced(costs) or costs.any()):  # a block's `c` is for its easy variables only
            G.append((np.arange(size), AffineOperator(sp.csr_array((size, size)), costs)))
        data = {"c": c[own.start : easy], "lower": lower[own], "upper": upper[own], "L": L[:, own]}
        data |= {"A": A[rows, own], "b": b[rows], "equal": equal[rows], "G": G, "hard": size}
        blocks.append(
            data | {"name": name, "variable_names": variable_names[own], "row_names": row_names[rows]}
        )
    links = {"h": b[link_rows], "equal": equal[link_rows], "joint": joint, "link_names": row_names[link_rows]}
    has_costs = is_traced(c) or variables.c[is_hard].any()
    return Cut(
        blocks, links, order, row_order, namespace(c).where(is_hard, variables.c, 0.0) if has_costs else None
    )


def inverse(order: Array) -> Array:
    places = np.empty(len(order), int)
    places[order] = np.arange(len(order))
    return places


def settled_blocks(flat: Flat) -> Array:
    """Each row's block, with the number after the last for a link."""
    A = flat.A
    block = np.array(flat.rows.block)
    reaches_out = np.repeat(block, np.diff(A.indptr)) != flat.variables.block[A.indices]
    block[np.searchsorted(A.indptr, np.flatnonzero(reaches_out), side="right") - 1] = LINKING
    return np.where(block == LINKING, len(flat.block_names), block)


def _shown_names(table: Table, block: Array, flat: Flat) -> Array:
    """A name says its region and its scenario, where the market has several and the block does not."""
    names = table.name
    title = np.array([*flat.block_names, ""], dtype=object)[block]
    for kind in ("region", "scenario"):
        if not table.has(kind) or (kind == "scenario" and "first_stage" not in flat.ledger.levels):
            continue
        labels = getattr(table, kind)
        everywhere = getattr(flat.variables, kind)[join([flat.ledger.x, flat.ledger.q], int)]
        if (everywhere != everywhere[:1]).any():
            own = (
                title if kind == "region" else np.array([t.removeprefix("scenario ") for t in title], object)
            )
            names = np.array(names)
            for i in np.flatnonzero((labels != own) & (labels != "")).tolist():
                names[i] = f"({names[i]} of {kind} {labels[i]!r})"
    return names


def _parted(terms: list[Any], variables: Table, in_order: Array, hard: Array) -> tuple[list[Any], list[Any]]:
    """Each block's maps, and the joint ones. `in_order` has the hard variables, and `hard` counts them."""
    block = variables.block
    place = np.zeros(variables.size, dtype=int)  # of each hard variable among all of them
    place[in_order] = np.arange(len(in_order))
    first = np.cumsum(hard) - hard
    maps: list[list[Any]] = [[] for _ in hard]
    joint = []
    for index, operator in terms:
        owners = np.unique(block[index]).tolist()
        if len(owners) > 1 and not _is_separable(operator, block[index]):
            joint.append((place[index], operator))
            continue
        for r in owners:
            own = np.flatnonzero(block[index] == r)
            part = operator if len(owners) == 1 else _part(operator, own, _inside(variables, index))
            maps[r].append((place[index[own]] - first[r], part))
    return maps, joint


def _is_separable(operator: Operator, group: Array) -> bool:
    pattern = known_pattern(operator)
    return pattern is not None and bool(np.all(group[pattern.rows] == group[pattern.columns]))


def _part(operator: Operator, own: Array, at: Array) -> Any:
    """The components `own` of a separable operator. A demand stays a demand where it has a closed form."""
    demand = operator.demand
    square = np.ix_(own, own)
    if isinstance(demand, LinearDemand):
        return LinearDemand(demand.intercept[own], demand.effects[square]).operator
    if isinstance(demand, ConstantElasticityDemand):
        return ConstantElasticityDemand(demand.scale[own], demand.effects[square]).operator
    if isinstance(demand, GDLDemand):
        periods, width = demand.scale.shape
        goods = np.unique(own % width)
        if len(own) == periods * len(goods):
            elasticity = demand.elasticity[np.ix_(goods, goods)]
            return GDLDemand(demand.scale[:, goods], elasticity, demand.lag[goods]).operator
    return operator.restricted(own, at)


def _inside(variables: Table, index: Array) -> Array:
    """Values at which to hold the variables that a part does not read."""
    bounds = variables.lower[index], variables.upper[index]
    return np.ones(len(index)) if is_traced(bounds) else np.clip(1.0, *bounds)

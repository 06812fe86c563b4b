"""The terms of F that are derived from the demand: firms' markups, and taxes by value.

Firms that sell s in pools of goods ask the markups -conduct B⁻ᵀ s, where B is the slope of the pools' summed
demands in a shift of all of a pool's prices. Where each good is a pool by itself, B⁻¹ is ∂P/∂q.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Array, is_traced, join, namespace
from .._base.errors import ModelError
from .._base.lazy import jax, jnp
from .._forms.ledger import ORIGINAL, Flat, Item, assigned
from .._operators import AffineOperator, InverseDemand, JaxOperator, LinearDemand
from .._operators.coupling import coupled_groups, inverse_by_groups
from .._operators.operator import known_pattern
from .._operators.pattern import Pattern
from .scaling import scaled_operator

_BY_VALUE = "taxes by value"


def with_derived_terms(flat: Flat) -> Flat:
    ledger = flat.ledger
    variables = flat.variables
    items = [item for item in ledger.items if item.kind in ("demand", "cost") or item.map is None]
    sales = _sales(flat)
    group = coupled_goods(flat) if len(sales) else sales
    for demand in ledger.of_kind("demand"):
        share = variables.value_tax[demand.index]
        if is_traced(share) or share.any():
            taxed = scaled_operator(demand.operator, np.ones(len(share)), -share)
            items.append(Item("transfer", _BY_VALUE, demand.index, taxed))
        if len(own := sales[np.isin(variables.pool[sales], demand.index)]):
            items.append(_markups(flat, demand, own, group))
    return flat.with_(items=tuple(items))


def _sales(flat: Flat) -> Array:
    return np.setdiff1d(np.flatnonzero(flat.variables.pool != ORIGINAL), flat.ledger.q)


def check_no_capped_conduct(flat: Flat) -> None:
    if not len(sales := _sales(flat)):
        return
    group = coupled_goods(flat)
    for item in flat.ledger.of_kind("shortfall"):
        if np.isin(group[item.index], group[flat.variables.pool[sales]]).any():
            raise ModelError(
                f"the price cap {item.name!r} is on goods that a firm with a conduct sells. Its marginal "
                "revenue jumps at the cap, which leaves the equilibrium open. Give one or the other"
            )


def coupled_goods(flat: Flat) -> Array:
    """For each variable, the first of the goods that pools and demands couple it with."""
    variables = flat.variables
    q = flat.ledger.q
    pairs = [np.array([q, np.where(variables.pool[q] == ORIGINAL, q, variables.pool[q])])]
    for item in flat.ledger.of_kind("demand"):
        pattern = known_pattern(item.operator)
        ends = (
            [item.index[:-1], item.index[1:]]
            if pattern is None
            else item.index[[pattern.rows, pattern.columns]]
        )
        pairs.append(np.array(ends))
    group = coupled_groups(variables.size, *np.hstack(pairs))
    return np.unique(group, return_index=True)[1][group]


def _markups(flat: Flat, demand: Item, sales: Array, group: Array) -> Item:
    variables = flat.variables
    goods = demand.index
    firsts, pool = np.unique(variables.pool[goods], return_inverse=True)
    kept = 1 - variables.value_tax[firsts]  # suppliers' share of the price
    if not is_traced(kept) and np.any(kept[pool] != 1 - variables.value_tax[goods]):
        raise ModelError("where firms have a conduct, a tax by value must be the same at all connected buses")
    sold_in = np.searchsorted(firsts, variables.pool[sales])
    firm = np.unique(variables.owner[sales], return_inverse=True)[1]
    conduct = variables.conduct[sales]
    if isinstance(demand.map, LinearDemand):
        slopes = _linear_markups(demand.map.effects, pool, sold_in, firm)
        return Item("conduct", "", sales, scaled_operator(slopes, kept[sold_in], conduct))
    slots = _slots(group[firsts])
    count = len(goods)
    pull = _by_inverse_demand if isinstance(demand.map, InverseDemand) else _by_summed_demand

    def markups(z: Any) -> Any:
        s = jnp.zeros((firm.max() + 1, len(firsts))).at[firm, sold_in].set(z[count:]) * kept
        pulled = pull(demand.map, z[:count], s, pool, slots)
        return jnp.concatenate([jnp.zeros(count), -conduct * pulled[firm, sold_in]])

    index = join([goods, sales], int)
    of_index = np.unique(group[variables.pool[index]], return_inverse=True)[1]
    member = sp.csr_array((np.ones(len(index)), (np.arange(len(index)), of_index)))
    reads = sp.diags_array(1.0 * (np.arange(len(index)) >= count)) @ member @ member.T
    return Item("conduct", "", index, JaxOperator(markups, len(index), pattern=Pattern.of(reads)))


def _linear_markups(slope: Any, pool: Array, sold_in: Array, firm: Array) -> AffineOperator:
    zeros = np.zeros(len(firm))
    summing = sp.csr_array((np.ones(len(pool)), (pool, np.arange(len(pool)))))
    if is_traced(slope):
        inverse = namespace(slope).linalg.inv(summing.toarray() @ slope @ summing.toarray().T)
        return AffineOperator(-inverse.T[np.ix_(sold_in, sold_in)] * (firm[:, None] == firm), zeros)
    inverse = inverse_by_groups(sp.csr_array(summing @ sp.csr_array(slope) @ summing.T), np.linalg.inv)
    place = firm * inverse.shape[0] + sold_in
    return AffineOperator(-sp.kron(sp.eye_array(firm.max() + 1), inverse.T, "csr")[place][:, place], zeros)


def _slots(group: Array) -> tuple[Array, Array]:
    """For each pool, the number of its group, and its place in that group."""
    number = np.unique(group, return_inverse=True)[1]
    order = np.argsort(number, kind="stable")
    return number, assigned(
        number, order, np.arange(len(order)) - np.searchsorted(number[order], number[order])
    )


def _by_inverse_demand(demand: Any, q: Any, s: Any, pool: Array, slots: Any) -> Any:
    """(∂P/∂q)ᵀ s for each firm's s. Only a network has pools of several goods, and it has no such demand."""
    return (s[:, pool] @ jax.jacfwd(demand.price)(q))[:, np.argsort(pool)]


def _by_summed_demand(demand: Any, q: Any, s: Any, pool: Array, slots: tuple[Array, Array]) -> Any:
    """B⁻ᵀ s for each firm's s. B is block diagonal, so one shift serves a pool of every group at once."""
    number, place = slots
    shape = number.max() + 1, place.max() + 1
    p = demand.price(q)
    summed = lambda shift: (
        jnp.zeros(shape).at[number[pool], place[pool]].add(demand.quantity(p + shift[place[pool]]))
    )
    is_empty = np.ones(shape)
    is_empty[number, place] = 0
    B = jax.jacfwd(summed)(jnp.zeros(shape[1])) + is_empty[:, :, None] * np.eye(shape[1])
    sides = jnp.zeros((*shape, len(s))).at[number, place].set(s.T)
    return jnp.linalg.solve(B.mT, sides)[number, place].T

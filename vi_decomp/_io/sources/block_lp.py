"""One whole LP, in blocks, with or without a demand."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base.arrays import Array, join
from ..._base.errors import ModelError
from ..._forms import MREEM
from ..._forms.ledger import LINKING, Flat
from ..._forms.revising import unknown, variables_named
from ..._models.copies import Blocks, in_blocks
from ..._models.fixed_demands import at_fixed_demands, priced_goods, row_prices
from ..._models.partition import SHARED, find_blocks, is_automatic, row_blocks
from ..._models.quadratic import quadratic_costs
from ..._models.split import warn_of_one_block
from ..._models.supply import Goods, Supply, as_region, picked
from ..formats.block_file import Layout, read_blocks
from ..formats.lp_file import read_supply
from ..text import FilePath
from .named import demand_on


class WholeLP:
    """A programme with a demand, as the one region "whole". `source` has its row for each of the market's."""

    def __init__(self, lp: Supply, goods: Goods) -> None:
        self.lp = lp
        self.goods = goods
        region = as_region("whole", lp, goods)
        self.source = region._notes.source
        self._linear = MREEM([region])
        self._costs = quadratic_costs(lp.quadratic)
        self.flat: Flat = (
            self._linear.flattened().with_items(*self._costs).with_(sign=-1.0 if lp.maximises else 1.0)
        )

    def market(self, blocks: Blocks | None, *, are_regions: bool = False, has_hub: bool = False) -> MREEM:
        """Unless the blocks `are_regions`, they are only for the methods, and the tables are the whole's."""
        lp = self.lp
        chosen = blocks or Blocks(["whole"], np.zeros(len(lp.row_names), int), np.zeros(len(lp.c), int))
        flat = self.flat.with_(layout=Layout(lp.A, lp.row_names, lp.variable_names, chosen))
        is_network = flat.rows.has("scale")
        if blocks is None and not (self._costs or is_network):
            self._linear._keep(flat.ledger)
            return self._linear
        of_row = chosen.of_row[self.source]
        if flat.ledger.items or is_network:  # checkpoints have such a market's empty rows among its links
            of_row = np.where(np.diff(flat.A.indptr) == 0, LINKING, of_row)
        return MREEM.of(in_blocks(flat, chosen._replace(of_row=of_row), are_regions, has_hub))

    def linking_variables(self, names: Any, blocks: Any) -> Array:
        """The positions of the variables that a user has named for these `blocks` to share."""
        if names is None:
            return np.zeros(0, int)
        if blocks is None:
            raise ModelError("linking names variables that blocks share, so give blocks too")
        found = []
        for name in map(str, names if np.iterable(names) and not isinstance(names, str) else [names]):
            found.append(variables_named(self.flat, name, None, "linking"))
            if not len(found[-1]):
                raise unknown(name, "variable", "linking", self.flat.variables)
        return join(found, int)

    def found_blocks(self, count: Any, linking: Any = (), in_full: bool = False) -> Blocks:
        lp = self.lp
        names = lp.variable_names + picked(lp.row_names, self.goods.rows)
        added = [(item.index, item.operator) for item in self._costs]
        block = find_blocks(
            self._linear.form, count, names, added, may_share=True, linking=linking, in_full=in_full
        )
        demands = sp.eye_array(len(lp.row_names), format="csc")[:, self.goods.rows]
        of_row = row_blocks(sp.hstack([lp.A, demands]), block)
        titles = [f"block {r + 1}" for r in range(block.max() + 1)]
        return _with_homes(lp, Blocks(titles, of_row, block[: len(lp.c)]))

    def row_prices(self, purpose: str) -> Any:
        """What a unit more on the right side of each of the programme's rows would add to the least cost."""
        return np.bincount(self.source, row_prices(self.market(None), purpose), len(self.lp.row_names))


def in_found_blocks(whole: WholeLP, again: Callable[[], WholeLP], count: Any, linking: Any = ()) -> MREEM:
    """`linking` has the positions of variables that must be shared. `again` makes `whole` anew."""
    market = whole.market(whole.found_blocks(count, linking))
    if not len(linking):
        market.searched_in_full = partial(_searched_in_full, again, count)
    return market


def _searched_in_full(again: Callable[[], WholeLP], count: Any) -> MREEM:
    whole = again()
    return whole.market(whole.found_blocks(count, in_full=True))


def labelled_blocks(lp: Supply, labels: list[Any]) -> Blocks:
    """The blocks of a label for each variable. One whose label is None is shared."""
    numbers = {
        label: r for r, label in enumerate(label for label in dict.fromkeys(labels) if label is not None)
    }
    if not numbers:
        raise ModelError("blocks gives no variable a block")
    block = np.array([numbers.get(label, SHARED) for label in labels])
    if len(numbers) == 1:
        warn_of_one_block()
    return _with_homes(lp, Blocks([str(label) for label in numbers], row_blocks(lp.A, block), block))


def _with_homes(lp: Supply, blocks: Blocks) -> Blocks:
    """A shared variable that no block's rows read goes to the first block, and makes none of its own."""
    is_read = np.bincount(lp.A[blocks.of_row != LINKING].indices, minlength=len(lp.c)) > 0
    return blocks._replace(
        of_variable=np.where(is_read, blocks.of_variable, np.maximum(blocks.of_variable, 0))
    )


def _given_blocks(lp: Supply, blocks: Any, linking: Array) -> Blocks:
    if callable(blocks):
        shared = {*linking.tolist(), *range(len(lp.c) - lp.added, len(lp.c))}
        names = enumerate(lp.variable_names)
        return labelled_blocks(lp, [None if i in shared else blocks(name) for i, name in names])
    if not isinstance(blocks, str | os.PathLike):
        raise ModelError(
            f"blocks must be a count, 'auto', a .dec file or a function of a variable's name, not {blocks!r}"
        )
    if len(linking):
        raise ModelError(
            "in a .dec file, the linking variables are those in several blocks' rows; drop linking"
        )
    return read_blocks(blocks, lp.rows, lp.variables, lp.free_rows)


def read_lp(
    path: FilePath,
    blocks: Any = None,
    *,
    linking: Any = None,
    demand: Any = None,
    goods: Any = None,
    curve: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    free_disposal: bool = False,
    integers: bool = True,
) -> MREEM:
    """The programme of an MPS or LP file. `linking` names variables that the `blocks` are to share.

    The other arguments are those of a `NamedRegion`.
    """
    lp = read_supply(path, integers)
    demanded = demand_on(lp, demand, goods, str(path), curve, sheet, decimal, free_disposal)
    if demanded.unpriced:
        fixed = WholeLP(at_fixed_demands(lp, demanded), Goods())
        prices = fixed.row_prices(f"{demanded.unpriced.source} needs reference prices")
        lp, demanded = priced_goods(lp, demanded, prices)
    whole = WholeLP(lp, demanded)
    shared = whole.linking_variables(linking, blocks)
    if blocks is None:
        return whole.market(None)
    if is_automatic(blocks):
        return in_found_blocks(whole, partial(WholeLP, lp, demanded), blocks, shared)
    return whole.market(_given_blocks(lp, blocks, shared), are_regions=True)

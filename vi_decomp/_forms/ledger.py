"""What a market's variables, rows and terms mean, whatever blocks they are in.

The ledger lists them in the order in which the market was stated. Whatever is done to a market only adds
to its end, so a position in the ledger holds in every market that is made from this one.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Array, join, namespace
from .._base.errors import ModelError
from .._base.names import Names
from .._operators.demand import Demand
from .._operators.operator import Operator

LINKING = -1  # in place of a row's block
ORIGINAL = -1  # in place of the variable that one is a copy of

_DEFAULTS: dict[str, Any] = {
    "name": "",
    "region": "",
    "scenario": "",
    "period": "",
    "scale": 1.0,  # the form holds this many times a level, or a row, as it was stated
    "weight": 1.0,  # hours, discount and probability: what a price times a level counts in the objective
    # Of variables.
    "owner": "",
    "integer": False,
    "relaxed": False,  # it was stated as an integer
    "copy_of": ORIGINAL,
    "hard_cost": 0.0,  # the linear cost of a hard variable, which a block has among its maps
    "sunk": 0.0,  # the level that stands already, and that `cost` does not charge for
    "is_constant": False,  # it only carries a constant of the objective
    "is_branch": False,  # it carries a good between two places
    "duration": 1.0,  # the hours for which a level lasts, where it is a rate
    "emissions": 0.0,  # tonnes of CO2 a unit
    "pool": ORIGINAL,  # of a good or a firm's sales: the first of the goods whose prices move together
    "conduct": 0.0,  # of a firm's sales
    "value_tax": 0.0,  # of a good: the share of its price that is tax
    # Of rows.
    "is_link": False,  # it is between regions, and belongs to none
    "is_balance": False,  # the market prices it, and no supplier has it among its own rows
    "is_tie": False,  # it holds only for the sake of the methods, and the tables leave it out
    "area": LINKING,  # of a balance: a number that it shares with those that a network joins it to
    "side": 1.0,  # -1 where it was stated with >=
    "shift": 0.0,  # what its right side has beyond the limit that was stated
    # Of a flat market, which adds c, lower, upper, b and equal.
    "block": LINKING,
    "rank": np.inf,  # the order within a block
}


def _constant(value: Any, size: int) -> Array:
    return np.broadcast_to(np.array(value, object if isinstance(value, str) else None), size)


class Table:
    """Columns of one length, as attributes. Each is an array, one value, or a function that makes it."""

    def __init__(self, size: int, **columns: Any) -> None:
        self.size = size
        self._columns = columns
        self._lookup: list[tuple[Names, Array]] = []  # tables with the same names share it

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not (name in _DEFAULTS or name in self._columns):
            raise AttributeError(name)
        if callable(self._columns.get(name)):
            self._columns[name] = self._columns[name]()
        column = self._columns.get(name, _DEFAULTS.get(name))
        return column if getattr(column, "ndim", 0) else _constant(column, self.size)

    def has(self, name: str) -> bool:
        return name in self._columns

    def with_(self, **columns: Any) -> "Table":
        """A table with other columns. None takes a column back to its default."""
        kept = {name: column for name, column in (self._columns | columns).items() if column is not None}
        table = Table(self.size, **kept)
        if "name" not in columns:
            table._lookup = self._lookup
        return table

    def set(self, index: Array, **values: Any) -> "Table":
        """A table with other values at `index`."""
        return self.with_(**{name: assigned(getattr(self, name), index, values[name]) for name in values})

    def take(self, index: Array) -> "Table":
        return Table(len(index), **{name: getattr(self, name)[index] for name in self._columns})

    @staticmethod
    def stacked(tables: Sequence["Table"]) -> "Table":
        names = dict.fromkeys(name for table in tables for name in table._columns)
        columns = {name: [getattr(table, name) for table in tables] for name in names}
        joined = {name: namespace(*parts).concatenate(parts) for name, parts in columns.items()}
        return Table(sum(table.size for table in tables), **joined)

    def _names(self) -> tuple[Names, Array]:
        """The distinct names, and which of them each line has."""
        if not self._lookup:
            numbers: dict[str, int] = {}
            codes = np.array([numbers.setdefault(name, len(numbers)) for name in self.name], int)
            self._lookup.append((Names(list(numbers), "name"), codes))
        return self._lookup[0]

    def matching(self, name: str, where: str) -> Array:
        """The lines with a name, of a family, or that fit a pattern, in every region and scenario."""
        if name == "*":
            return np.arange(self.size)
        names, codes = self._names()
        return np.flatnonzero(np.isin(codes, names.matching(name, where)))


def assigned(array: Any, index: Array, values: Any) -> Array:
    """A copy with other values at `index`. Either may be a JAX tracer."""
    xp = namespace(array, values)
    if xp is not np:
        return xp.asarray(array).at[index].set(values)
    changed = np.array(array)
    changed[index] = values
    return changed


def texts(names: Sequence[str]) -> Array:
    return np.array(names, dtype=object)


def no_places() -> Array:
    return np.zeros(0, int)


class Item(NamedTuple):
    """A term of F on the variables `index`, and what it counts as.

    `map` is a demand or an operator. Constant `rates` are in c already. A cost's map is the gradient of
    `total`. Only costs are in a result's `cost`. A shortfall's `index` has its variables, then their goods.
    """

    kind: Literal["demand", "cost", "transfer", "conduct", "shortfall"]
    name: str
    index: Array  # type: ignore[assignment]
    map: Any = None
    total: Callable[[Any], Any] | None = None
    rates: Any = None

    @property
    def operator(self) -> Operator:
        return self.map.operator if isinstance(self.map, Demand) else self.map


class Origin:
    """What a market was read from, where that has names or results of its own."""

    fixed_costs = ""  # why its costs cannot be changed once it is built, if they cannot

    def described(self, flat: "Flat") -> "Flat":
        """With the columns that only policies and welfare read, which take time to make."""
        return flat

    def variables_named(self, name: str, is_owned: bool) -> Array:
        """With `is_owned`, a component's name stands for all its variables, and not only its dispatch."""
        return no_places()

    def rows_named(self, name: str) -> Array:
        return no_places()

    def better_split(self, market: Any) -> str:
        """What to try where the market's blocks share too much."""
        return "blocks='auto' looks for a split with fewer links"

    def read(self, market: Any, result: Any) -> Mapping[str, Any]:
        """Further outputs of a run."""
        return {}

    def solved_network(self, market: Any, result: Any) -> Any:
        raise ModelError("this market is not that of one PyPSA network")


@dataclass(frozen=True, eq=False)
class Ledger:
    """`x` and `q` are the variables that a result shows, `v` the goods' balances, and `beta` its links."""

    variables: Table
    rows: Table
    items: tuple[Item, ...] = ()
    x: Array = field(default_factory=no_places)
    q: Array = field(default_factory=no_places)
    v: Array = field(default_factory=no_places)
    beta: Array = field(default_factory=no_places)
    levels: Mapping[str, Array] = field(default_factory=dict)  # the variables of further outputs, by name
    reference: Any = np.nan  # for each good, a reference price that was given with no weight
    offset: Any = 0.0
    sign: float = 1.0
    unit: float = 1.0
    origin: Origin = field(default_factory=Origin)
    probabilities: Mapping[str, float] = field(default_factory=dict)  # of the scenarios
    derive: Callable[["Flat"], "Flat"] | None = None  # makes afresh the terms that depend on the demand
    held_by_owners: tuple[Any, ...] = ()  # regions whose rows are not all here
    layout: Any = None  # the blocks as a .dec file has them for the market's LP file

    def of_kind(self, *kinds: str) -> list[Item]:
        return [item for item in self.items if item.kind in kinds]

    def objective(self, cost: Any) -> Any:
        """The form's cost as the model stated it."""
        return self.sign * (self.unit * cost + self.offset)

    def per_unit(self, table: Table, index: Any = slice(None)) -> Array:
        """What turns F at these variables, or the multipliers of these rows, into prices."""
        return self.unit * table.scale[index] / table.weight[index]


@dataclass(frozen=True, eq=False)
class Flat:
    """A market before it is put into blocks. Its ledger's tables have its data, and each line's block."""

    ledger: Ledger
    matrix: Callable[[], sp.csr_array]  # a change of costs or limits never asks for it
    block_names: Sequence[str]

    @cached_property
    def A(self) -> sp.csr_array:
        return self.matrix()

    @property
    def variables(self) -> Table:
        return self.ledger.variables

    @property
    def rows(self) -> Table:
        return self.ledger.rows

    def with_(self, **changes: Any) -> "Flat":
        """With other fields of the ledger."""
        changed = replace(self, ledger=replace(self.ledger, **changes))
        if "A" in vars(self):
            vars(changed)["A"] = self.A
        return changed

    def described(self) -> "Flat":
        return self.ledger.origin.described(self)

    def derived(self) -> "Flat":
        return self.ledger.derive(self) if self.ledger.derive else self

    def with_matrix(self, A: Any) -> "Flat":
        matrix = sp.csr_array(A)
        return replace(self, matrix=lambda: matrix)

    def with_items(self, *items: Item) -> "Flat":
        return self.with_(items=(*self.ledger.items, *items))

    def with_variables(self, added: Table, columns: Any = None) -> tuple["Flat", Array]:
        """With more variables, which have these `columns` in the rows so far; and their positions."""
        columns = sp.csr_array((self.rows.size, added.size) if columns is None else columns)
        wider = self.with_(variables=Table.stacked([self.variables, added]))
        return wider.with_matrix(sp.hstack([self.A, columns])), self.variables.size + np.arange(added.size)

    def with_rows(self, added: Table, A: Any) -> tuple["Flat", Array]:
        """With more rows, and their positions. Links join `beta`."""
        places = self.rows.size + np.arange(added.size)
        beta = join([self.ledger.beta, places[added.is_link]], int)
        taller = self.with_(rows=Table.stacked([self.rows, added]), beta=beta)
        return taller.with_matrix(sp.vstack([self.A, sp.csr_array(A)])), places

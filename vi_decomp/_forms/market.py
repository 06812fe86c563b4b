"""The one market: blocks for the methods, and a ledger that says what they mean."""

import copy
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from .._base import arrays
from .._base.arrays import Array, is_traced, join
from .._base.edits import digest, refresh
from .._base.errors import ModelError
from .._operators.demand import Demand
from .block import Block, BlockVI
from .cutting import cut, inverse
from .ledger import LINKING, ORIGINAL, Flat, Ledger, assigned
from .problem import Point, StandardVI
from .region import Region, as_region, ledger_of
from .revising import relaxed, with_costs, with_limits
from .rows import Rows

_DERIVED = ("form", "is_easy", "places", "integer_variables", "_linear_costs", "_shown")


class MREEM(BlockVI):
    """Regions joined by the linking rows Σ L_r x_r <= h, with = in the rows that `equal` marks.

    `demand`, if given, is one demand for the goods of all regions in order, so that a region's demand can
    depend on the others' prices. The regions then have none of their own.

    Every other way to make a market gives one of these too. Its `regions` are empty if its blocks are not
    regions, as with a quadratic cost, or a balance that links blocks.
    """

    _stated: Ledger | None = None  # where it says more than the regions do
    _order: tuple[Array, Array] | None = None  # of the ledger's variables and rows in z and y, if it differs
    _parted = 0  # a digest of the demands of which the blocks hold parts
    searched_in_full: Callable[[], "MREEM"] | None = None  # in the blocks that an older checkpoint may have

    def __init__(
        self,
        regions: Sequence[Region],
        h: Any = None,
        *,
        equal: Any = None,
        demand: Demand | None = None,
        link_names: Sequence[str] | None = None,
    ) -> None:
        self.regions = tuple(regions)
        for region in self.regions:
            if not isinstance(region, Region):
                raise ModelError(f"an MREEM is made of Regions, not {type(region).__name__}")
            if region.goods and (region.demand is None) == (demand is None):
                fault = "no demand" if demand is None else "a demand of its own beside the model's"
                raise ModelError(f"region {region.name!r} has rows A, and {fault}")
        goods = sum(region.goods for region in self.regions)
        self.demand = None if demand is None else demand.checked(goods, "the model")
        super().__init__(
            [region.block for region in self.regions],
            h,
            equal=equal,
            joint=self.demand.operator if self.demand else None,
            link_names=link_names,
        )

    # From a flat market, and back.

    @staticmethod
    def of(flat: Flat) -> "MREEM":
        """A flat market in its blocks."""
        market = MREEM.__new__(MREEM)
        market._cut(flat)
        return market

    def _cut(self, flat: Flat) -> None:
        parts, links, variables, rows, hard_cost = cut(flat)
        held = {region.name: region for region in flat.ledger.held_by_owners}
        for name in (name for name, region in held.items() if not region.is_among(parts)):
            raise _held_error(name)
        for name in _DERIVED:
            vars(self).pop(name, None)
        self._order = variables, rows
        self._keep(flat.with_(variables=flat.variables.with_(hard_cost=hard_cost)).ledger)
        self._parted = digest(self._demands(), {}, refresh=False)
        regions: list[Any] = [None]
        if not (links["joint"] or flat.variables.has("scale") or flat.rows.has("scale")):
            sizes = [len(block["c"]) + block["hard"] for block in parts]
            is_integer = flat.variables.integer[variables]
            regions = [
                held.get(block["name"]) or as_region(block, is_integer[own])
                for block, own in zip(parts, arrays.slices(sizes))
            ]
        if all(regions):
            del links["joint"]
            MREEM.__init__(self, regions, **links)
        else:
            self.regions = ()
            self.demand = None
            blocks = [held[part["name"]].block if part["name"] in held else Block(**part) for part in parts]
            BlockVI.__init__(self, blocks, **links)

    def _keep(self, ledger: Ledger) -> None:
        """The blocks have the data, so the ledger does without them."""
        variables = ledger.variables.with_(c=None, lower=None, upper=None, block=None, rank=None)
        rows = ledger.rows.with_(b=None, equal=None, block=None, rank=None)
        self._stated = dataclasses.replace(ledger, variables=variables, rows=rows)
        vars(self).pop("ledger", None)

    @cached_property
    def ledger(self) -> Ledger:
        return self._stated or self._ledger_of_regions()

    def _ledger_of_regions(self) -> Ledger:
        return ledger_of(self.regions, [self.link_name(k) for k in range(len(self.h))], self.demand)

    @cached_property
    def places(self) -> tuple[Array, Array]:
        """Where the ledger's variables are in z, and its rows in y."""
        if self._order is None:
            return np.arange(self.variable_slices[-1].stop), np.arange(self.link_slice.stop)
        return inverse(self._order[0]), inverse(self._order[1])

    @property
    def ties(self) -> Array:
        if self._stated is None or not self._stated.rows.has("is_tie"):
            return super().ties
        is_tie = np.zeros(self.link_slice.stop, dtype=bool)
        is_tie[self.places[1]] = self._stated.rows.is_tie
        return np.flatnonzero(is_tie[self.link_slice] & self.equal & (self.h == 0))

    @property
    def linking_variables(self) -> list[str]:
        """The names of the variables that the rows of several blocks read."""
        variables = self.ledger.variables
        return variables.name[np.unique(variables.copy_of[variables.copy_of != ORIGINAL])].tolist()

    def stated(self, point: Point) -> Point:
        """A point in the ledger's order."""
        variables, rows = self.places
        return Point(point.z[variables], None if point.y is None else point.y[rows])

    def placed(self, stated: Point) -> Point:
        """A point in the ledger's order as one of this market."""
        variables, rows = self._order or self.places
        return Point(stated.z[variables], None if stated.y is None else stated.y[rows])

    def flattened(self) -> Flat:
        variables, rows = self.places
        ledger = self.ledger
        blocks = self.blocks
        numbers = np.arange(len(blocks))
        heights = [*(len(block.b) for block in blocks), len(self.h)]
        joined = lambda name: [getattr(block, name) for block in blocks]
        columns = ledger.variables.with_(
            name=ledger.variables.name,
            region=ledger.variables.region,
            c=self._linear_costs[variables],
            lower=join(joined("lower"))[variables],
            upper=join(joined("upper"))[variables],
            block=numbers.repeat(joined("size"))[variables],
            rank=variables,
        )
        lines = ledger.rows.with_(
            name=ledger.rows.name,
            region=ledger.rows.region,
            b=join([*joined("b"), self.h])[rows],
            equal=join([*joined("equal"), self.equal], bool)[rows],
            block=np.append(numbers, LINKING).repeat(heights)[rows],
            rank=rows,
        )
        ledger = dataclasses.replace(ledger, variables=columns, rows=lines)
        return Flat(ledger, self._stated_matrix, joined("name"))

    def _stated_matrix(self) -> sp.csr_array:
        A = self.form.rows.A
        if self._order is None:
            return A
        A = A[self.places[1]]
        return sp.csr_array((A.data, self._order[0][A.indices].astype(A.indices.dtype), A.indptr), A.shape)

    @cached_property
    def _linear_costs(self) -> Array:
        c = join([part for block in self.blocks for part in (block.c, np.zeros(block.hard))])
        variables = self.ledger.variables
        return c + self.placed(Point(variables.hard_cost)).z if variables.has("hard_cost") else c

    # New markets.

    def with_(self, *policies: Any) -> "MREEM":
        """A market with these taxes, caps, shares, price caps and firms besides. The demand is kept."""
        refresh(self)
        before = self.flattened()
        flat = before.described()
        for policy in policies:
            if not hasattr(policy, "applied_to"):
                raise ModelError(
                    f"with_ takes policies, such as a Tax, a Cap or a Firm, not {type(policy).__name__}"
                )
            flat = policy.applied_to(flat)
        return self._revised(before, flat.derived())

    def replace(
        self,
        limits: Mapping[str, Any] | None = None,
        costs: Mapping[str, Any] | None = None,
        integers: bool = True,
    ) -> "MREEM":
        """A market with other `limits` of links or rows, and other `costs` of variables, by name.

        A name may be a family or a pattern, with one number or one for each member. {region: {name: number}}
        changes one region alone. `integers=False` gives the relaxation. The demand stays as it is.
        """
        arrays.check_choice(integers, "integers", (True, False))
        refresh(self)
        before = self.flattened()
        flat = with_costs(with_limits(before, limits), costs)
        return self._revised(before, flat if integers else relaxed(flat))

    def _revised(self, before: Flat, flat: Flat) -> "MREEM":
        """Where only costs and limits differ, the blocks keep their matrices, and the form its analysis."""
        maps = lambda one: [id(item) for item in one.ledger.items if item.map is not None]
        if flat.matrix is not before.matrix or maps(flat) != maps(before):
            return MREEM.of(flat)
        c, b = self.placed(Point(flat.variables.c, flat.rows.b))
        assert b is not None
        is_hard = ~self.is_easy
        if flat.variables.c is not before.variables.c and self._has_other_hard_costs(c[is_hard]):
            market = MREEM.of(flat)
            market.form.rows.cache = self.form.rows.cache
            return market
        market = MREEM.__new__(MREEM)
        market._order = self._order
        market._parted = self._parted
        market._keep(flat.ledger)
        is_integer = self.placed(Point(flat.variables.integer)).z
        parts = [
            _with_data(part, c[own][: block.easy], b[rows], is_integer[own][: block.easy])
            for part, block, own, rows in zip(
                self.regions or self.blocks, self.blocks, self.variable_slices, self.row_slices
            )
        ]
        links: dict[str, Any] = {"equal": self.equal, "link_names": self.link_names}
        if self.regions:
            MREEM.__init__(market, parts, b[self.link_slice], demand=self.demand, **links)
        else:
            market.regions = ()
            market.demand = None
            BlockVI.__init__(market, parts, b[self.link_slice], joint=self.joint_terms, **links)
        if "form" in vars(self):
            vars(market)["form"] = _with_sides(self.form, arrays.namespace(c).where(is_hard, 0.0, c), b)
        return market

    def _has_other_hard_costs(self, costs: Array) -> bool:
        is_activity = len(costs) > len(self.ledger.q)
        return is_activity and (
            is_traced(costs) or not np.array_equal(costs, self._linear_costs[~self.is_easy])
        )

    # Edits.

    def _demands(self) -> list[Demand]:
        return [item.map for item in self._stated.of_kind("demand")] if self._stated else []

    def _data(self) -> Any:
        if not self.regions:
            return *super()._data(), *self._demands()
        return *self.regions, self.h, self.equal, self.demand, self.link_names, *self._demands()

    def _derive_again(self) -> None:
        self.searched_in_full = None  # which would lack the edits
        if self._order is not None and digest(self._demands(), {}, refresh=False) != self._parted:
            self._cut(self.flattened().derived())
        elif self.regions:
            MREEM.__init__(
                self, self.regions, self.h, equal=self.equal, demand=self.demand, link_names=self.link_names
            )
            if self._stated:
                self._follow_regions(self._stated)
        else:
            super()._derive_again()

    def _follow_regions(self, ledger: Ledger) -> None:
        """A region may have been given another demand, or other integers."""
        own = self._ledger_of_regions()
        order = self._order[0] if self._order else self.places[0]
        items = [item._replace(index=order[item.index]) for item in own.items]
        items += [item for item in ledger.items if item.kind != "demand"]
        variables = ledger.variables.with_(integer=own.variables.integer[self.places[0]])
        self._keep(dataclasses.replace(ledger, items=tuple(items), variables=variables))
        self._parted = digest(self._demands(), {}, refresh=False)

    # As a problem.

    @property
    def problem(self) -> Self:
        """Itself, so that whatever makes a market has it as `problem`."""
        return self

    @cached_property
    def integer_variables(self) -> Array:
        return np.sort(self.places[0][self.ledger.variables.integer])

    def objection(self, method: Any) -> str | None:
        if len(self.integer_variables) and not getattr(method, "keeps_integers", False):
            return (
                f"it cannot keep the {len(self.integer_variables)} integer variables whole. For the "
                "relaxation, give integers=False where the model is read, or to market.replace"
            )
        return None

    @cached_property
    def _shown(self) -> dict[str, tuple[Array, Any]]:
        """For each output, its places in z or y, and the factor that gives it in its own units."""
        ledger = self.ledger
        variables, rows = self.places
        levels = {"q": ledger.q, "x": ledger.x, **ledger.levels}
        shown = {name: (variables[at], 1 / ledger.variables.scale[at]) for name, at in levels.items()}
        for name, at in (("beta", ledger.beta), ("v", ledger.v)):
            shown[name] = rows[at], ledger.per_unit(ledger.rows, at)
        return shown | {"p": (variables[ledger.q], ledger.per_unit(ledger.variables, ledger.q))}

    def outputs(self, point: Point) -> dict[str, Any]:
        z, y = point
        sources = {"p": self._willingness_to_pay(z), "beta": y, "v": y}
        shown = ((name, sources.get(name, z), *how) for name, how in self._shown.items())
        outputs = {name: values[at] * factor for name, values, at, factor in shown if values is not None}
        for item in self.ledger.of_kind("shortfall"):
            outputs["shortfall"] = outputs.get("shortfall", 0.0) + self._shortfall(item.index, z)
        if "shortfall" in outputs:
            outputs["q"] = outputs["q"] - outputs["shortfall"]
        return {"q": outputs["q"], "p": outputs["p"], "x": outputs["x"], "cost": self._cost(z)} | outputs

    def _shortfall(self, index: Array, z: Array) -> Array:
        """For each good, what is demanded at its capped price and not supplied."""
        ledger = self.ledger
        own, goods = np.split(index, 2)
        levels = z[self.places[0][own]] / ledger.variables.scale[own]
        return assigned(np.zeros(ledger.variables.size), goods, levels)[ledger.q]

    def _willingness_to_pay(self, z: Array) -> Array:
        """P(q) at the places of q in z."""
        form = self.form
        prices = np.zeros(len(z))
        if is_traced(z) or not form.is_market:
            for item in self.ledger.of_kind("demand"):
                at = self.places[0][item.index]
                prices = assigned(prices, at, item.map.price(z[at]))
        elif form.terms:
            prices[form.hard] = form.prices(z)  # which the certificate has just found
        return prices

    def _cost(self, z: Array) -> Any:
        ledger = self.ledger
        cost = self._linear_costs @ z
        for item in ledger.items:
            if item.rates is not None:
                cost -= item.rates @ z[self.places[0][item.index]]
            elif item.kind == "cost" and item.total is not None:
                cost += item.total(z[self.places[0][item.index]])
        cost = ledger.objective(cost)
        return cost if is_traced(cost) else float(cost)

    def as_cost(self, value: float) -> float | None:
        return None if self.ledger.items else self.ledger.objective(value)

    def reduced_costs(self, point: Point) -> Array:
        """F + A'y, in the ledger's order."""
        return self.stated(Point(self.form.F(point.z) + self.form.rows.transposed @ point.y)).z

    def start_point(self, start: Any) -> Point:
        if isinstance(start, Point):
            return super().start_point(start)
        given = dict(start) if isinstance(start, Mapping) else {self._name_of_start(np.size(start)): start}
        for name, (at, factor) in self._shown.items():
            if given.get(name) is not None:
                given[name] = arrays.vector(given[name], f"start {name}", len(at)) / factor
        return super().start_point(given)

    def _demanded(self, p: Any) -> Array:
        ledger = self.ledger
        prices = assigned(np.zeros(ledger.variables.size), ledger.q, p)
        z = np.zeros(len(prices))
        for item in ledger.of_kind("demand"):
            with np.errstate(all="ignore"):
                z[item.index] = arrays.vector(
                    item.map.quantity(prices[item.index]), "demand at the start prices"
                )
        return z[ledger.q]

    def _name_of_start(self, length: int) -> str:
        return {len(self.ledger.q): "p", self.form.size: "z", len(self.ledger.x): "x"}.get(length, "x")

    def _variable_parts(self) -> dict[str, Array]:
        return {"z": np.arange(self.form.size), "x": self._shown["x"][0], "q": self._shown["q"][0]}

    def _row_parts(self) -> dict[str, Array]:
        return {"y": np.arange(self.link_slice.stop), "beta": self._shown["beta"][0]}

    def solved_network(self, result: Any) -> Any:
        """For the market of a PyPSA network, a copy of it that holds the result, as after `optimize`."""
        return self.ledger.origin.solved_network(self, result)


def _held_error(name: str) -> ModelError:
    return ModelError(
        f"region {name!r} stays in its owner's solver, so its model cannot be changed or split here"
    )


def _with_data(part: Any, c: Array, b: Array, is_integer: Array) -> Any:
    """A region or a block with these costs and right sides. It is the same one if they are its own."""
    new = {"c": c, "b": b}
    if isinstance(part, Region):
        new = {"c": c, "b": b[part.block.hard :], "integers": is_integer}
    old = part.block if isinstance(part, Region) else part
    is_same = not is_traced(c, b, old.c, old.b) and np.array_equal(c, old.c) and np.array_equal(b, old.b)
    if is_same and not (isinstance(part, Region) and np.any(part.integers) and not is_integer.any()):
        return part
    if getattr(old, "is_oracle", False):
        raise _held_error(old.name)
    changed = copy.copy(part)
    vars(changed).update(new)
    vars(changed).pop("block", None)
    if "form" in vars(part):
        vars(changed)["form"] = _with_sides(part.form, join([c, np.zeros(part.hard)]), b)
    changed._note_data()
    return changed


def _with_sides(form: StandardVI, c: Array, b: Array) -> StandardVI:
    rows: Rows = copy.copy(form.rows)
    rows.b = b
    rows.cache = form.rows.cache
    vars(rows).pop("forcing", None)
    return form.replace(c=c, rows=rows)

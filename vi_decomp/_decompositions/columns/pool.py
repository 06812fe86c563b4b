"""A master's columns."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
import scipy.sparse as sp

from ..._base.arrays import GOLDEN, Array
from ..._driver.state import Stateful

_SAME = 1e-12  # the relative difference within which two proposals are one


@dataclass
class Columns(Stateful):
    """Proposals side by side, in the order in which they came. `columns[which]` picks some.

    Column k has the variables `plans[:, k]`, the cost `costs[k]`, and the entries `effects[:, k]` in the
    master's rows. The `weights` of the columns of one family add up to 1, rays apart. `idle` counts the
    rounds since a column had weight.
    """

    plans: sp.csc_array
    effects: sp.csc_array
    costs: Array
    families: Array
    is_ray: Array
    weights: Array
    idle: Array
    is_basic: Array

    @staticmethod
    def new(
        plans: sp.csc_array, effects: sp.csc_array, costs: Array, families: Array, is_ray: Array
    ) -> "Columns":
        count = len(costs)
        unused = np.zeros(count), np.zeros(count, dtype=int), np.zeros(count, dtype=bool)
        return Columns(plans, effects, costs, families, is_ray, *unused)

    @staticmethod
    def none(size: int, height: int) -> "Columns":
        matrices = sp.csc_array((size, 0)), sp.csc_array((height, 0))
        return Columns.new(*matrices, np.zeros(0), np.zeros(0, dtype=int), np.zeros(0, dtype=bool))

    @staticmethod
    def joined(parts: Sequence["Columns"]) -> "Columns":
        plans, effects, *vectors = ([getattr(part, one.name) for part in parts] for one in fields(Columns))
        return Columns(sp.hstack(plans, "csc"), sp.hstack(effects, "csc"), *map(np.concatenate, vectors))

    def __len__(self) -> int:
        return len(self.costs)

    def __getitem__(self, which: Array | slice) -> "Columns":
        chosen = np.atleast_1d(np.arange(len(self))[which])
        plans, effects, *vectors = (getattr(self, one.name) for one in fields(Columns))
        return Columns(plans[:, chosen], effects[:, chosen], *(vector[chosen] for vector in vectors))

    def is_repeat(self) -> Array:
        """Which columns have the family, the cost and the plan of an earlier one."""
        # Plans are compared by one weighted sum, which sorting brings together.
        mixer = 1 + np.arange(self.plans.shape[0]) * GOLDEN % 1
        sums = mixer @ self.plans
        order = np.lexsort((sums, self.is_ray, self.families))
        kind = (2 * self.families + self.is_ray)[order]
        is_near = lambda values: np.abs(np.diff(values)) <= _SAME * np.abs(values[1:])
        is_as_before = (np.diff(kind) == 0) & is_near(sums[order]) & is_near(self.costs[order])
        starts = np.flatnonzero(np.append(True, ~is_as_before))
        is_repeat = np.ones(len(self), dtype=bool)
        if len(self):
            is_repeat[np.minimum.reduceat(order, starts)] = False
        return is_repeat

    def mixes(self, families: int) -> "Columns":
        """For each family, the weighted sum of its columns as one column, of weight 1."""
        used = np.flatnonzero(self.weights)
        sums = sp.csc_array((self.weights[used], (used, self.families[used])), (len(self), families))
        is_ray = np.zeros(families, dtype=bool)
        mixes = Columns.new(
            self.plans @ sums, self.effects @ sums, self.costs @ sums, np.arange(families), is_ray
        )
        mixes.weights += 1.0
        return mixes

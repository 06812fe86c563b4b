"""How large the variables and prices are likely to be.

Newton steps do not depend on units, so no matrix is scaled. The sizes set the start, the regularisation and
the norms.
"""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, join
from ..._forms.problem import Point
from ..._forms.rows import Rows
from ..._forms.standard import StandardVI

BALANCING_PASSES = 4


class Evidence(NamedTuple):
    """Counts and sums of fourth roots over a block's data, in balanced units. They add up over blocks.

    The mean of fourth roots is dragged neither down by rounding noise nor far up by a big M.
    """

    forced: float = 0.0  # quantities that must be reached: demands, and rows or bounds that 0 breaks
    forced_roots: float = 0.0
    limits: float = 0.0  # the other limits
    limit_roots: float = 0.0
    costs: float = 0.0
    cost_roots: float = 0.0

    @staticmethod
    def of(forced: Array, limits: Array, costs: Array) -> "Evidence":
        sums = []
        for values in map(np.abs, (forced, limits, costs)):
            values = values[(values > 0) & (values < 1e19)]
            sums += [len(values), float(np.sqrt(np.sqrt(values)).sum())]
        return Evidence(*sums)

    @property
    def quantity(self) -> float:
        count, roots = (self.forced, self.forced_roots) if self.forced else (self.limits, self.limit_roots)
        return (roots / count) ** 4 if count else 1.0

    @property
    def price(self) -> float:
        return (self.cost_roots / self.costs) ** 4 if self.costs else 1.0

    def widened(self, quantity: float, price: float) -> "Evidence":
        """Evidence of quantities and prices that are larger by these factors."""
        return Evidence(1, (self.quantity * quantity) ** 0.25, 0, 0, 1, (self.price * price) ** 0.25)


def mean(sums: Array, counts: Array) -> Array:
    return np.where(sums > 0, sums / np.maximum(counts, 1), 1.0)


def _true_steps(form: StandardVI, q: Array, G: Array, wanted: Array, steps: Array) -> Array:
    """Steps over which G really changes by about `wanted`. At 0, the slopes of √q and q² are no guide."""
    lower, upper = form.lower[form.hard], form.upper[form.hard]
    way = np.where(upper - q >= q - lower, 1.0, -1.0)

    def overshoot(trial: Array) -> Array:
        change = np.abs(form.G.value(np.clip(q + way * trial, lower, upper)) - G)
        return np.nan_to_num(np.log10(change / wanted), nan=np.inf)

    decades = overshoot(steps)
    is_off, trial = (np.abs(decades) > 2) & (steps > 0), steps
    if not is_off.any():
        return steps
    for jump in (8.0, 4.0, 2.0, 1.0, 0.5):  # bisection, in powers of ten
        trial = np.where(is_off, trial * 10 ** (-jump * np.sign(decades)), steps)
        decades = overshoot(trial)
    return np.where(np.abs(decades) < 2, np.minimum(trial, upper - lower), steps)


class Survey:
    """Balances A, then reads typical sizes off the data.

    It balances by arithmetic means: the rounding noise in a master's columns would wreck geometric ones.
    """

    def __init__(self, form: StandardVI, links: Rows | None, start: Point | None) -> None:
        self._form, self._start = form, start
        parts = [form.rows.A] if links is None else [form.rows.A, links.A]
        lengths = join([np.diff(part.indptr) for part in parts], int)
        self._row = np.repeat(np.arange(len(lengths)), lengths)
        self._column = join([part.indices for part in parts], int)
        self._entries = np.abs(join([part.data for part in parts]))
        self._row_counts, self._column_counts = lengths, np.bincount(self._column, minlength=form.size)
        self._all_rows, self.columns = np.ones(len(lengths)), np.ones(form.size)

    def balance(self, link_sizes: Array | None = None) -> tuple[Array, Array]:
        """One pass, given the linking rows' sizes. Returns sums and counts for their next sizes."""
        own = self._form.rows.count
        if link_sizes is not None:
            self._all_rows[own:] = link_sizes
            sums = np.bincount(self._column, self._entries / self._all_rows[self._row], self._form.size)
            self.columns = 1 / mean(sums, self._column_counts)
        sums = np.bincount(self._row, self._entries * self.columns[self._column], len(self._all_rows))
        self._all_rows = mean(sums, self._row_counts)
        self.rows = self._all_rows[:own]
        return sums[own:], self._row_counts[own:]

    def row_means(self, sizes: Array) -> Array:
        rows = self._form.rows
        return rows.magnitudes @ sizes / np.maximum(self._row_counts[: rows.count], 1)

    def costs(self) -> Evidence:
        return Evidence.of(np.zeros(0), np.zeros(0), self._form.c * self.columns)

    def evidence(self, price: float) -> Evidence:
        """Guess the hard variables for a typical balanced price, and add up what is known of sizes."""
        form, hard = self._form, self._form.hard
        self.price, self.guess = price, form.typical_demands(price / self.columns)
        if self._start is not None and np.isfinite(form.linearise(self._start.z).value).all():
            vanishing = form.is_demand & (self._start.z < 1e-3 * self.guess)  # says nothing of sizes
            self.guess = np.where(vanishing, self.guess, self._start.z)
        self.guess = np.clip(self.guess, form.lower, form.upper)
        natural, force = self._natural_sizes()
        self.guess_size = np.abs(self.guess)
        self.guess_size[hard] = natural
        b, forcing = form.rows.b / self.rows, form.rows.forcing
        lower, upper = form.lower / self.columns, form.upper / self.columns
        return Evidence.of(
            join([natural / self.columns[hard], b[forcing], lower[lower > 0], upper[upper < 0]]),
            join([b[~forcing], lower[lower < 0], upper[upper > 0]]),
            join([form.c * self.columns, force * self.columns[hard]]),
        )

    def _natural_sizes(self) -> tuple[Array, Array]:
        """For each hard variable, its guess or else the step that would cancel G; and the size of G."""
        form, hard = self._form, self._form.hard
        lower, upper, q = form.lower[hard], form.upper[hard], self.guess[hard]
        G, pattern, jacobian = form.linearise(self.guess)
        if not np.isfinite(G).all():
            self.guess[hard] = q = form.default_start()[hard]
            G, pattern, jacobian = form.linearise(self.guess)
        slopes = pattern.times(np.abs(jacobian), np.ones(len(hard)))
        step = np.minimum(np.nan_to_num(np.abs(G + form.c[hard]) / slopes, posinf=0.0), upper - lower)
        is_demand = form.is_demand[hard]
        if not (form.G.affine or form.is_market):
            wanted, linear_step = np.abs(G + form.c[hard]), step
            step = _true_steps(form, q, G, wanted, step * ~is_demand)
            slopes = np.where((step > 0) & (step != linear_step), wanted / step, slopes)
        sizes = np.where(is_demand & (q > 0), q, np.maximum(np.abs(q), step))
        return sizes, np.nan_to_num(np.maximum(np.abs(G), slopes * sizes * ~is_demand), posinf=0.0)

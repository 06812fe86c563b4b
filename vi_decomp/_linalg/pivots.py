"""The kernels of `parametric_lcp`: solves with a basis, and complementary pivots.

The system is w = M u + r + t d. Its variables are numbered: u from 0, w from N, and t is 2 N. A basis has N
places. When it is factorised, place i holds u_i or w_i; each pivot since then is one row of `etas`.
The matrices are stored by columns.
"""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.compiled import helper, kernel
from .basis import AT_LOWER, AT_UPPER, BASIC
from .compressed import Compressed

ARRIVED = 0  # at t = 0
PAUSED = 1  # at a complementary basis, which should be factorised afresh
LOST = 2  # on a ray, or out of room for pivots
TOLERANCE = 1e-14  # of a variable's size: how far the ratio test lets it pass a bound
_COARSEST_FOR_U = 1e-9  # a u that is further out breaks the rows, but a w only leaves a gain unused
_LEAST_TERMS = 1e-3  # of a w, in the scaled problem
_REFINEMENTS = 2
_ROUNDING = 1e-13  # of the largest entry of a direction
_LAST_CHANCES = 50  # pivots, in which any basis will do for a pause
_SOUND_PIVOT = 1e-6  # of the largest entry of a direction


class Factors(NamedTuple):
    """L U = the principal part of M on the basic u, permuted, and the pivots made since."""

    L: Compressed  # its diagonal is 1
    U: Compressed
    diagonal: Array  # of U
    equations: Array  # the row of M behind each row of L
    unknowns: Array  # the u behind each column of U
    work: Array
    etas: Array
    eta_places: Array


class Places(NamedTuple):
    """For each place of the basis: its variable, and that variable's value, bounds and allowed excess."""

    variable: Array
    value: Array
    lower: Array
    upper: Array
    tolerance: Array


@kernel
def refine(
    M: Compressed,
    r: Array,
    factors: Factors,
    pivots: int,
    places: Places,
    values: Array,
    tolerance: Array,
    accuracy: float,
) -> bool:
    """Correct the basic variables by the residual of w = M u + r, in `places` and in `values`.

    Sets each variable's tolerance, by a u's own size or a w's terms. Returns whether the basic variables
    are within `accuracy` of their bounds, and the pivots have left the solves good enough to tell.
    """
    size = len(r)
    change = factors.etas[pivots]
    for _ in range(_REFINEMENTS):
        for i in range(size):
            values[places.variable[i]] = places.value[i]
        for i in range(size):
            change[i] = r[i] - values[size + i]
            tolerance[size + i] = abs(r[i])
        for j in range(size):
            if values[j] != 0:
                for entry in range(M.starts[j], M.starts[j + 1]):
                    change[M.indices[entry]] += M.values[entry] * values[j]
                    tolerance[size + M.indices[entry]] += abs(M.values[entry] * values[j])
        _respond(M, factors, pivots, change)
        for i in range(size):
            places.value[i] += change[i]
    for i in range(size):
        tolerance[i] = TOLERANCE * max(abs(values[i]), 1.0)
        tolerance[size + i] = TOLERANCE * max(tolerance[size + i], _LEAST_TERMS)
    is_solution = True
    for i in range(size):
        value = places.value[i]
        own_accuracy = min(accuracy, _COARSEST_FOR_U) if places.variable[i] < size else accuracy
        allowed = own_accuracy / TOLERANCE * tolerance[places.variable[i]]
        values[places.variable[i]] = value
        places.tolerance[i] = tolerance[places.variable[i]]
        is_solution &= places.lower[i] - allowed <= value <= places.upper[i] + allowed
        is_solution &= pivots == 0 or abs(change[i]) <= allowed
    return is_solution


@helper
def _respond(M: Compressed, factors: Factors, pivots: int, change: Array) -> None:
    """Turn a change in r into the change in the basic variables, in place."""
    L = factors.L
    U = factors.U
    work = factors.work
    size = len(work)
    for k in range(size):
        work[k] = -change[factors.equations[k]]
    for k in range(size):
        known = work[k]
        if known != 0:
            for entry in range(L.starts[k], L.starts[k + 1]):
                work[L.indices[entry]] -= L.values[entry] * known
            work[k] = known
    for k in range(size - 1, -1, -1):
        known = work[k] / factors.diagonal[k]
        if known != 0:
            for entry in range(U.starts[k], U.starts[k + 1]):
                work[U.indices[entry]] -= U.values[entry] * known
            j = factors.unknowns[k]
            for entry in range(M.starts[j], M.starts[j + 1]):
                change[M.indices[entry]] += M.values[entry] * known
        work[k] = known
    for k in range(size):
        change[factors.unknowns[k]] = work[k]
    for pivot in range(pivots):
        place = factors.eta_places[pivot]
        amount = -change[place] / factors.etas[pivot, place]
        if amount != 0:
            for i in range(len(change)):
                change[i] += amount * factors.etas[pivot, i]
        change[place] = amount


@helper
def _blocking_place(places: Places, direction: Array, sign: float, t_place: int) -> tuple[int, float, float]:
    """Harris's ratio test: the place that leaves or -1, the step, and the direction's largest entry.

    Of the variables that reach a bound before any passes its tolerance, t leaves, or else the quickest.
    """
    largest = 0.0
    for i in range(len(direction)):
        largest = max(largest, abs(direction[i]))
    longest = np.inf
    for i in range(len(direction)):
        rate = sign * direction[i]
        if abs(rate) > _ROUNDING * largest:
            room = places.upper[i] - places.value[i] if rate > 0 else places.value[i] - places.lower[i]
            longest = min(longest, (max(room, 0.0) + places.tolerance[i]) / abs(rate))
    chosen = -1
    step = np.inf
    quickest = 0.0
    for i in range(len(direction)):
        rate = sign * direction[i]
        if abs(rate) > _ROUNDING * largest and longest < np.inf:
            room = places.upper[i] - places.value[i] if rate > 0 else places.value[i] - places.lower[i]
            merit = np.inf if i == t_place else abs(rate)
            if room <= longest * abs(rate) and merit > quickest:
                chosen = i
                step = max(room, 0.0) / abs(rate)
                quickest = merit
    return chosen, step, largest


@kernel
def follow_path(
    M: Compressed,
    factors: Factors,
    places: Places,
    status: Array,
    lower: Array,
    upper: Array,
    tolerance: Array,
) -> tuple[int, int]:
    """Drive t from 1 to 0. When u_i or w_i leaves the basis, the other of the two enters.

    `etas[0]` is the change in the basic variables for a unit of t. Returns the outcome and the pivots made.
    """
    size = len(status)
    t = 2 * size
    room_for = len(factors.eta_places)
    entering = t
    sign = -1.0
    t_place = -1
    pivots = 0
    for _ in range(room_for + 2 * size):  # a move from one bound to the other is no pivot
        direction = factors.etas[pivots]
        index = entering % size
        start = 0.0
        low = -np.inf if sign < 0 else 0.0
        high = 0.0 if sign < 0 else np.inf
        if entering == t:
            start = 1.0
            low = 0.0
            high = np.inf
        else:
            for i in range(size):
                direction[i] = 0.0
            if entering < size:
                for entry in range(M.starts[index], M.starts[index + 1]):
                    direction[M.indices[entry]] += M.values[entry]
                low = lower[index]
                high = upper[index]
                if low > -np.inf or high < np.inf:
                    start = low if sign > 0 else high
                status[index] = BASIC
            else:
                direction[index] = -1.0
            _respond(M, factors, pivots, direction)

        place, step, largest = _blocking_place(places, direction, sign, t_place)
        least_pivot = _SOUND_PIVOT if pivots < room_for - _LAST_CHANCES else _ROUNDING
        if 2 * pivots >= room_for and abs(direction[t_place]) > least_pivot * largest and place != t_place:
            places.variable[t_place] = entering
            places.value[t_place] = start
            return PAUSED, pivots
        own_room = high - start if sign > 0 else start - low
        if min(step, own_room) == np.inf or pivots == room_for - 1:
            return LOST, pivots
        step = min(step, own_room)
        for i in range(size):
            places.value[i] += sign * step * direction[i]

        leaving = entering
        has_risen = sign > 0
        if step < own_room:
            leaving = places.variable[place]
            has_risen = sign * direction[place] > 0
            places.variable[place] = entering
            places.value[place] = start + sign * step
            places.lower[place] = low
            places.upper[place] = high
            places.tolerance[place] = tolerance[entering]
            factors.eta_places[pivots] = place
            pivots += 1
            if entering == t:
                t_place = place
        if leaving == t:
            return ARRIVED, pivots
        if leaving < size:
            status[leaving] = AT_UPPER if has_risen else AT_LOWER
        entering = (leaving + size) % t
        sign = -1.0 if has_risen else 1.0
    return LOST, pivots

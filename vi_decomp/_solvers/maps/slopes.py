"""The size of a map's slopes near a point, from a few of its values. No Jacobian is formed."""

from collections.abc import Callable

import numpy as np

from ..._base.arrays import Array, largest

_REACH = 1e-4  # of a probe, against the size of the point
_SWEEPS = 6  # each halves the logarithm of what is left of the imbalance
_PROBES = 3  # in a sweep; the terms of a row seldom cancel in all of them


class SlopeProbe:
    """Differences of G around q, where it has the given `value`, within the bounds."""

    def __init__(
        self, G: Callable[[Array], Array], q: Array, value: Array, c: Array, lower: Array, upper: Array
    ) -> None:
        self._G = G
        self._q = q
        self._value = value
        self._force = value + c
        self._lower = lower
        self._upper = upper
        self._size = largest(q) or 1.0
        self._rng = np.random.default_rng(0)

    def lipschitz(self) -> float:
        """About a Lipschitz constant: the steeper of the slopes along F and in a random direction."""
        slopes = []
        for direction in (-self._force, self._random_signs()):
            move, change = self._probe(direction)
            if move.any():
                slopes.append(float(np.linalg.norm(change) / np.linalg.norm(move)))
        # Where G is flat, a step of 1 / L is to be as long as the point.
        return max(slopes, default=0.0) or largest(self._force) / self._size or 1.0

    def diagonal(self) -> Array:
        """D for which each row of D^-1/2 J D^-1/2 has a length of about 1, by Ruiz's equilibration."""
        unit = np.full(len(self._q), self.lipschitz() ** -0.5)
        for _ in range(_SWEEPS):
            squares = np.zeros(len(unit))
            for _ in range(_PROBES):
                change = self._probe(unit * self._random_signs())[1]
                squares += (unit * change * largest(unit) / (_REACH * self._size)) ** 2 / _PROBES
            unit = unit / np.where(squares > 0, squares, 1.0) ** 0.25
        return unit**-2

    def _random_signs(self) -> Array:
        """Of random lengths too, so that equal terms do not cancel."""
        count = len(self._q)
        return self._rng.choice([-1.0, 1.0], count) * self._rng.uniform(0.5, 1.0, count)

    def _probe(self, direction: Array) -> tuple[Array, Array]:
        """A short move along `direction`, turned back where a bound is in the way, and the change in G."""
        q = self._q
        move = direction * (_REACH * self._size / (largest(direction) or 1.0))
        is_blocked = (q + move < self._lower) | (q + move > self._upper)
        nearby = np.clip(q + np.where(is_blocked, -move, move), self._lower, self._upper)
        change = self._G(nearby) - self._value
        return nearby - q, np.where(np.isfinite(change), change, 0.0)

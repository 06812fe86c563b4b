"""The smooth equations that a solution satisfies once it is known which bounds and rows bind."""

from functools import cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp

from .._base.arrays import Array, is_traced, join, largest, namespace
from .._forms.problem import Point
from .._forms.standard import StandardVI
from .singular import GroupInverse

AT_LOWER, SOLVED_FOR, AT_UPPER = -1, 0, 1  # a slack row's multiplier is at its lower bound, 0


def equations(form: StandardVI, w: Any, sides: Any) -> Any:
    """0 at a solution w = (z, y): F + A'y and b - A z where `sides` is SOLVED_FOR, else w - its bound."""
    xp, size = namespace(w), form.size
    lower, upper = (join([bound, np.zeros(form.rows.count)]) for bound in (form.lower, form.upper))
    bound = xp.where(sides == AT_LOWER, lower, xp.where(sides == AT_UPPER, upper, 0.0))
    z, y = w[:size], w[size:]
    if is_traced(w):
        A, hard = form.rows.A.tocoo(), form.hard
        # F may have an infinite slope at 0, which would turn the zeros that multiply it into NaN.
        q = z[hard] - 1e-100 * sides[hard]
        F = jnp.asarray(form.c).at[hard].add(form.G.traced(q)).at[A.col].add(A.data * y[A.row])
        smooth: Any = jnp.concatenate([F, jnp.asarray(form.rows.b).at[A.row].add(-A.data * z[A.col])])
    else:
        smooth = _mapping(form, w)
    return xp.where(sides == SOLVED_FOR, smooth, w - bound)


def _mapping(form: StandardVI, w: Array) -> Array:
    z, y = w[: form.size], w[form.size :]
    F = form.F(np.clip(z, form.lower, form.upper))
    return join([F + form.rows.transposed @ y, form.rows.b - form.rows.A @ z])


class Scales(NamedTuple):
    """The sizes against which each entry of w, and each equation, is small or not."""

    entries: Array
    equations: Array

    @staticmethod
    def at(form: StandardVI, point: Point) -> "Scales":
        (z, y), rows = point, form.rows
        assert y is not None
        value, pattern, slopes = form.linearise(z)
        terms = np.abs(form.c) + rows.magnitudes_transposed @ np.abs(y)
        terms[form.hard] += np.abs(value) + pattern.times(np.abs(slopes), np.abs(z[form.hard]))
        quantity, price, norms = _typical(z), _typical(terms), np.where(rows.norms > 0, rows.norms, 1.0)
        return Scales(
            join([np.abs(z) + quantity, price / norms]),
            join([terms + 1e-3 * price, rows.magnitudes @ np.abs(z) + quantity * norms]),
        )


def _typical(values: Array) -> float:
    sizes = np.abs(values)
    sizes = sizes[sizes > 1e-6 * largest(sizes)]
    return float(np.median(sizes)) if len(sizes) else 1.0


class ActiveSet:
    """Which bounds and rows bind at a point, and the Jacobian of `equations` there."""

    def __init__(self, form: StandardVI, point: Point, scales: Scales) -> None:
        self.form, self.point, self.scales = form, point, scales
        self.w = w = join(point)
        lower = join([form.lower, np.where(form.rows.equal, -np.inf, 0.0)])
        upper = join([form.upper, np.full(form.rows.count, np.inf)])
        push = _mapping(form, w) / scales.equations
        below, above = (w - lower) / scales.entries, (upper - w) / scales.entries
        is_fixed = lower == upper
        sides = np.where((below < push) | (is_fixed & (push == 0)), AT_LOWER, SOLVED_FOR)
        self.sides = np.where(above < -push, AT_UPPER, sides).astype(np.int8)
        # How far each pair of a slack and its multiplier is from both being 0.
        self.margins = np.where(is_fixed, np.inf, np.maximum(np.minimum(below, above), np.abs(push)))
        self._own, self._held = np.flatnonzero(self.sides == SOLVED_FOR), np.flatnonzero(self.sides)

    def name(self, i: int) -> str:
        return self.form.variable_name(i) if i < self.form.size else self.form.rows.name(i - self.form.size)

    @cached_property
    def _system(self) -> tuple[GroupInverse, Array, sp.csr_array]:
        """The inverse on the entries solved for, its scaling, and their equations' slopes in the others."""
        form, A = self.form, self.form.rows.A
        _, pattern, slopes = form.linearise(np.clip(self.point.z, form.lower, form.upper))
        J = sp.coo_array((slopes, (form.hard[pattern.rows], form.hard[pattern.columns])), (form.size,) * 2)
        rows = sp.block_array([[J, A.T], [-A, None]], format="csr")[self._own]
        matrix, scale = rows[:, self._own].tocoo(), self.scales.entries[self._own].copy()
        sizes = np.abs(matrix.data)
        for _ in range(8):  # Ruiz's equilibration, alike on both sides so that M stays monotone
            scaled, top = sizes * scale[matrix.row] * scale[matrix.col], np.zeros(len(scale))
            np.maximum.at(top, matrix.row, scaled)
            np.maximum.at(top, matrix.col, scaled)
            scale /= np.sqrt(np.where(top > 0, top, 1.0))
        matrix.data = matrix.data * scale[matrix.row] * scale[matrix.col]
        return GroupInverse(matrix), scale, rows[:, self._held]

    @property
    def is_singular(self) -> bool:
        return self._system[0].is_singular

    def solve(self, rhs: Array, transposed: bool = False) -> Array:
        """The Jacobian's inverse, or its transpose, times `rhs`."""
        (inverse, scale, coupling), own, held = self._system, self._own, self._held
        solution = np.array(rhs, dtype=float)
        if not transposed:
            solution[own] -= coupling @ solution[held]
        solution[own] = scale * inverse.solve(scale * solution[own], transposed)
        if transposed:
            solution[held] -= coupling.T @ solution[own]
        return solution

    def probes(self, transposed: bool = False) -> Array:
        """A null vector of the Jacobian or its transpose, and two random vectors of the same scale."""
        (inverse, scale, coupling), own, held = self._system, self._own, self._held
        probes = np.zeros((3, len(self.w)))
        probes[0, own] = inverse.null_vector(transposed)
        probes[1:, own] = np.random.default_rng(1).normal(size=(2, len(own)))
        probes[:, own] *= scale
        if transposed:
            probes[:, held] = -(coupling.T @ probes[:, own].T).T
        return probes

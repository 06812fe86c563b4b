"""The linear approximations of thesis §2.4.1: one scheme, with a different matrix for each method."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base import arrays
from .._base.arrays import Array, check_choice, check_number
from .._base.errors import ModelError
from .._driver import Method, Run, Status, Step, Stop
from .._driver.method import as_method
from .._forms.problem import Problem
from .auto import QUICK
from .fixed_point import FixedPoint, Map
from .hard_part import HardPart

Model = Callable[[Array], tuple[Array, sp.csr_array]]  # q -> G(q), A(q)


@dataclass(frozen=True, kw_only=True)
class LinearApproximation(FixedPoint):
    """Base of the methods whose next iterate solves the VI with G(q^k) + A(q^k)(q - q^k) in the place of G.

    A subclass gives `matrix`. Easy variables and constraints stay exact, and `subsolver` solves the affine
    VI. With `safeguard`, a step that fails or does not shrink the residual is tried again with λD added to
    A, for a positive diagonal D.
    """

    safeguard: bool = False
    subsolver: Method | str = QUICK

    def __post_init__(self) -> None:
        check_choice(self.safeguard, "safeguard", (False, True))
        as_method(self.subsolver)

    def matrix(self, jacobian: sp.csr_array) -> Any:
        """A, from the Jacobian of the hard part."""
        raise NotImplementedError

    def _model(self, part: HardPart) -> Model:
        def model(q: Array) -> tuple[Array, sp.csr_array]:
            linear = part.linearise(q)
            return linear.value, sp.csr_array(self.matrix(linear.jacobian))

        return model

    def iteration(self, problem: Problem, run: Run) -> tuple[Array, Map]:
        part = HardPart(problem, run, self.subsolver)
        model = self._model(part)
        if self.safeguard:
            return part.iteration(_Safeguard(part, model, part.stiffness))

        def advance(q: Array) -> tuple[Array, Step]:
            value, matrix = model(q)
            new = part.in_domain(part.solve_linear(matrix, q, value), q)
            return new, part.report(new)

        return part.iteration(advance)


@dataclass
class _Safeguard:
    """Raises λ until a step passes, and lowers it after each one that does."""

    part: HardPart
    model: Model
    stiffness: Callable[[Array], Array]
    damping: float = 0.0

    def __call__(self, q: Array) -> tuple[Array, Step]:
        part, (value, matrix), D = self.part, self.model(q), self.stiffness(q)
        for _ in range(40):
            damped = sp.csr_array(matrix + sp.diags_array(self.damping * D))
            try:
                new = part.in_domain(part.solve_linear(damped, q, value), q)
            except Stop as stop:
                if stop.status is Status.TIME_LIMIT or self.damping > 1e4:
                    raise
            else:
                change = part.G.value(new) - value
                if self._passes(q, new - q, change, damped, D):
                    step = part.report(new, damping=self.damping)
                    self._relax(new - q, change, D)
                    return new, step
            self.damping = 3 * self.damping or 0.1
        raise Stop("no damping makes the step acceptable")

    def _relax(self, move: Array, change: Array, D: Array) -> None:
        self.damping = self.damping / 2 if self.damping > 0.02 else 0.0

    def _passes(self, q: Array, move: Array, change: Array, damped: sp.csr_array, D: Array) -> bool:
        """The step removes the residual `damped @ move`, and leaves that less the true `change` of G."""
        if not np.isfinite(change).all():
            return False
        if np.all(np.abs(move) <= 1e-12 * np.abs(q)):
            return True
        weight, removed = (move != 0) / D, damped @ move
        gain = removed @ (weight * change)
        if gain > 0 and change @ (weight * change) <= 1.5 * gain:  # Armijo's test on the squared residual
            return True
        # Where G is not strictly monotone no short step helps, so a faithful proximal step is taken.
        error = change - removed + self.damping * D * move
        faithful = error @ (weight * error) <= self.damping**2 / 4 * (move @ (D * move))
        return bool(faithful and move @ change <= 1e-8 * (np.abs(move) @ np.abs(change)))


class _StepSize(_Safeguard):
    """Where λD is the whole matrix. λ falls only when steps are far too short, so the map soon settles."""

    def _relax(self, move: Array, change: Array, D: Array) -> None:
        if change @ ((move != 0) * change / D) < self.damping**2 / 9 * (move @ (D * move)):
            self.damping = max(self.damping / 2, 1e-30)


@dataclass(frozen=True)
class Newton(LinearApproximation):
    """Josephy's Newton method: each step solves the VI linearised at the iterate.

    A = ∇G(q^k). It converges quadratically near a strongly regular solution (Josephy 1979).
    """

    name = "newton"
    default_max_iter = 200

    def matrix(self, jacobian: sp.csr_array) -> Any:
        return jacobian


@dataclass(frozen=True)
class QuasiNewton(LinearApproximation):
    """Newton's method with secant updates in the place of new Jacobians.

    A starts as ∇G(q^0), and takes Broyden's update A += (ΔG - A Δq) Δq' / Δq'Δq, row by row on the
    Jacobian's pattern (Schubert 1970). It converges superlinearly near a strongly regular solution.
    """

    name = "quasi-newton"
    default_max_iter = 500

    def _model(self, part: HardPart) -> Model:
        last, (last_value, pattern, data) = part.start, part.linearise(part.start)

        def model(q: Array) -> tuple[Array, sp.csr_array]:
            nonlocal last, last_value, data
            value, move = part.value(q), q - last
            lengths = pattern.times(move[pattern.columns], move)
            error = value - last_value - pattern.times(data, move)
            # A row whose variables moved only by rounding would learn noise.
            moved = lengths > 1e-24 * pattern.times(q[pattern.columns], q)
            data = data + (error / np.where(moved, lengths, np.inf))[pattern.rows] * move[pattern.columns]
            last, last_value = q, value
            return value, pattern.matrix(data)

        return model


@dataclass(frozen=True)
class SymmetrizedNewton(LinearApproximation):
    """Newton's method with the Jacobian's symmetric part, so each step is a quadratic programme.

    A = (∇G + ∇G') / 2. It converges linearly when the skew part is small against A (Pang and Chan 1982).
    """

    name = "symmetrized-newton"

    def matrix(self, jacobian: sp.csr_array) -> Any:
        return (jacobian + jacobian.T) / 2


@dataclass(frozen=True)
class Jacobi(LinearApproximation):
    """Linearised Jacobi: each step keeps only the Jacobian's diagonal.

    A = D(q^k). It converges linearly under diagonal dominance (Pang and Chan 1982), at the spectral radius
    of I - D^-1 ∇G where no constraint binds.
    """

    name = "jacobi"

    def matrix(self, jacobian: sp.csr_array) -> Any:
        return sp.diags_array(jacobian.diagonal())


@dataclass(frozen=True)
class SOR(LinearApproximation):
    """Successive over-relaxation: each step keeps one triangle of the Jacobian.

    A = L + D / omega, or U + D / omega for `triangle="upper"`; omega = 1 is Gauss-Seidel. It converges
    linearly for a symmetric positive definite Jacobian and 0 < omega < 2.
    """

    name = "sor"
    omega: float = 1.0
    triangle: str = "lower"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(self.omega, "omega", 0, 2)
        check_choice(self.triangle, "triangle", ("lower", "upper"))

    def matrix(self, jacobian: sp.csr_array) -> Any:
        strict = sp.tril(jacobian, -1) if self.triangle == "lower" else sp.triu(jacobian, 1)
        return strict + sp.diags_array(jacobian.diagonal() / self.omega)


@dataclass(frozen=True)
class Projection(LinearApproximation):
    """The projection method: q <- the projection of q - G^-1 F(q) in the norm of a fixed matrix G.

    `G` is symmetric positive definite: a matrix on the hard variables, its diagonal, or a number. Left out,
    it is a diagonal fixed at the start, times a factor that the safeguard finds. It converges for strongly
    monotone F and a large enough G (Dafermos 1980), and not for a rotation.
    """

    name = "projection"
    default_max_iter = 10_000
    G: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.G is None:
            return
        G = arrays.dense(self.G, "G")
        square = G.ndim == 2 and G.shape[0] == G.shape[1] and np.allclose(G, G.T, rtol=1e-12, atol=0)
        if not G.size or not np.all((G if G.ndim < 2 else np.linalg.eigvalsh(G) if square else 0) > 0):
            raise ModelError("G must be symmetric and positive definite")
        # Tuples keep the method hashable and comparable.
        frozen = tuple(map(tuple, G.tolist())) if G.ndim == 2 else tuple(G.tolist()) if G.ndim else float(G)
        object.__setattr__(self, "G", frozen)

    def _model(self, part: HardPart) -> Model:
        G, count = np.asarray(self.G or 0.0), len(part.start)
        if G.ndim and len(G) != count:
            raise ModelError(f"G has {len(G)} rows, but the problem has {count} hard variables")
        matrix = sp.csr_array(G if G.ndim == 2 else sp.diags_array(G * np.ones(count)))
        return lambda q: (part.value(q), matrix)

    def iteration(self, problem: Problem, run: Run) -> tuple[Array, Map]:
        if self.G is not None:
            return super().iteration(problem, run)
        part = HardPart(problem, run, self.subsolver)
        D = part.stiffness(part.start)
        return part.iteration(_StepSize(part, self._model(part), lambda _: D, damping=1.0))

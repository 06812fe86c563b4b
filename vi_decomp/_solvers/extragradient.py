"""Projection methods for monotone F: extragradient, its close relatives, and the proximal point."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Array, check_number
from .._driver import Method, Run, Step, Stop
from .._driver.method import as_method
from .._forms.problem import Problem
from .._operators.operator import AffineOperator
from .auto import QUICK
from .fixed_point import FixedPoint, Map
from .hard_part import HardPart


@dataclass(frozen=True)
class _Stepped(Method):
    """A `step` γ, which adapts if left out, and a `subsolver` for projections that have no closed form."""

    default_max_iter = 20_000
    step: float | None = None
    subsolver: Method | str = QUICK

    def __post_init__(self) -> None:
        if self.step is not None:
            check_number(self.step, "step", 0)
        as_method(self.subsolver)


def _inverse_slope(move: Array, change: Array) -> float:
    """|Δq| / |ΔG|: infinite where G is flat, and 0 where it is not finite."""
    rise = float(np.linalg.norm(change))
    return 0.0 if not np.isfinite(rise) else float(np.linalg.norm(move)) / rise if rise else np.inf


class _Search:
    """Finds a step with γ |G(trial) - G(q)| <= bound |trial - q| (Khobotov 1987), unless γ is given."""

    def __init__(self, method: _Stepped, problem: Problem, run: Run, bound: float) -> None:
        self.part, self._fixed = HardPart(problem, run, method.subsolver), method.step is not None
        self._bound = bound
        self.step = self._next = method.step or 0.7 * bound * self.part.first_step()

    def trial(self, q: Array, value: Array, shift: Array | float = 0.0) -> tuple[Array, Array]:
        """The projection of q - shift - γ value, and G there."""
        part, self.step = self.part, self._next
        for _ in range(200):
            trial = part.in_domain(part.project(q - shift, value, self.step), q)
            if self._fixed:
                return trial, part.value(trial)
            trial_value = part.G.value(trial)
            longest = self._bound * _inverse_slope(trial - q, trial_value - value)
            if self.step <= longest:
                self._next = min(2 * self.step, 0.7 * longest)
                return trial, trial_value
            self.step = max(0.7 * longest, self.step / 10)
        raise Stop("no step is short enough; F may not be continuous")


@dataclass(frozen=True)
class Extragradient(_Stepped, FixedPoint):
    """Korpelevich's extragradient method, with an adaptive step.

    w = Π(z - γ F(z)), then z <- Π(z - γ F(w)). It converges for monotone, L-Lipschitz F if γ < 1 / L
    (Korpelevich 1976). Without a `step`, γ follows the local L.
    """

    name = "extragradient"

    def iteration(self, problem: Problem, run: Run) -> tuple[Array, Map]:
        search = _Search(self, problem, run, 0.9)
        part = search.part

        def advance(q: Array) -> tuple[Array, Step]:
            trial, ahead = search.trial(q, part.value(q))
            new = part.in_domain(part.project(q, ahead, search.step), trial)
            return new, part.report(new, step=search.step)

        return part.iteration(advance)


@dataclass(frozen=True)
class ForwardBackwardForward(_Stepped, FixedPoint):
    """Tseng's forward-backward-forward method: an extragradient with one projection a step.

    w = Π(z - γ F(z)), then z <- w - γ (F(w) - F(z)), kept within the bounds. It reports the feasible w, and
    converges for monotone, L-Lipschitz F if γ < 1 / L (Tseng 2000).
    """

    name = "forward-backward-forward"

    def iteration(self, problem: Problem, run: Run) -> tuple[Array, Map]:
        search = _Search(self, problem, run, 0.9)
        part = search.part

        def advance(q: Array) -> tuple[Array, Step]:
            value = part.value(q)
            trial, ahead = search.trial(q, value)
            new = part.in_domain(trial - search.step * (ahead - value), trial)
            return new, part.report(trial, step=search.step)

        return part.iteration(advance)


@dataclass(frozen=True)
class Optimistic(_Stepped):
    """The optimistic gradient, or forward-reflected-backward, method: one F and one projection a step.

    z^(k+1) = Π(z^k - γ_k F(z^k) - γ_(k-1) (F(z^k) - F(z^(k-1)))). It converges for monotone, L-Lipschitz F if
    γ < 1 / 2L (Malitsky and Tam 2020).
    """

    name = "optimistic"

    def steps(self, problem: Problem, run: Run) -> Iterator[Step]:
        search = _Search(self, problem, run, 0.49)
        q = search.part.start
        value = before = search.part.value(q)
        while True:
            before, (q, value) = value, search.trial(q, value, search.step * (value - before))
            yield search.part.report(q, step=search.step)


@dataclass(frozen=True)
class GoldenRatio(_Stepped):
    """Malitsky's golden ratio algorithm, whose adaptive step needs no line search.

    m <- ((φ - 1) z + m) / φ, then z <- Π(m - γ F(z)). It converges for monotone F (Malitsky 2020): with a
    `step` up to φ / 2L and φ the golden ratio, or with φ = 1.5 and the adaptive step.
    """

    name = "golden-ratio"

    def steps(self, problem: Problem, run: Run) -> Iterator[Step]:
        part = HardPart(problem, run, self.subsolver)
        phi = 1.5 if self.step is None else (1 + np.sqrt(5)) / 2
        step, theta = self.step or part.first_step() / 2, 1.0
        q = mean = part.start
        value = part.value(q)
        while True:
            mean = ((phi - 1) * q + mean) / phi
            new = part.in_domain(part.project(mean, value, step), q)
            yield part.report(new, step=step)
            new_value = part.value(new)
            if self.step is None:
                safe = phi * theta / (4 * step) * _inverse_slope(new - q, new_value - value) ** 2
                longer = min((1 / phi + 1 / phi**2) * step, safe or np.inf)
                step, theta = longer, phi * longer / step
            q, value = new, new_value


@dataclass(frozen=True)
class ProximalPoint(_Stepped, FixedPoint):
    """The proximal point method: each step solves a strongly monotone VI.

    z^(k+1) solves the VI of F(z) + (z - z^k) / γ, by `subsolver`. It converges for monotone F and any γ
    (Rockafellar 1976). Without a `step`, γ doubles each time, and the rate is superlinear.
    """

    name = "proximal-point"
    default_max_iter = 2000

    def iteration(self, problem: Problem, run: Run) -> tuple[Array, Map]:
        part = HardPart(problem, run, self.subsolver)
        step = self.step or part.first_step()
        longest = self.step or 1e30 * step

        def advance(q: Array) -> tuple[Array, Step]:
            nonlocal step
            pull = [AffineOperator(sp.eye_array(len(q)) / step, -q / step)] if len(q) else []
            new = part.solve(*pull, keep=True)
            used, step = step, min(2 * step, longest)
            return new, part.report(new, step=used)

        return part.iteration(advance)

"""The extragradient method on samples of F."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from ..._base.arrays import Array, check_choice, check_count, check_number
from ..._base.errors import ModelError
from ..._base.lazy import jax, jnp
from ..._driver import Method, Run, Status, Step, Stop
from ..._driver.method import as_method
from ..._forms.problem import Problem
from ..._operators.sampled import SampledOperator, Sampler
from ..auto import QUICK
from ..maps.hard_part import HardPart
from ..maps.slopes import SlopeProbe

_FIRST_SHARE = 0.4  # of 1 / L, for the first step; the theory asks for γL < 1 / √6


@dataclass(frozen=True)
class StochasticExtragradient(Method):
    """Extragradient on a `SampledOperator`.

    w = Π(z - γ_k f(z, ξ)), then z <- Π(z - γ_k f(w, ξ')), where each f is the mean of `batch` samples, and
    γ_k = step / k^decay. With `same_sample`, ξ' = ξ. For monotone F on a bounded set, the expected gap of the
    average of the w falls as 1 / √k (Juditsky, Nemirovski and Tauvel 2011).

    `step` and `batch` may be functions of k = 1, 2, ...; `decay` then does not apply. `key` is a JAX key or
    a seed, and fixes the whole run.
    """

    name = "stochastic-extragradient"
    default_max_iter = 10_000
    uses_jacobian = False
    takes_samples = True
    step: float | Callable[[int], float] | None = None
    decay: float = 0.5
    batch: int | Callable[[int], int] = 1
    same_sample: bool = False
    key: Any = 0
    subsolver: Method | str = QUICK

    def __post_init__(self) -> None:
        if not (self.step is None or callable(self.step)):
            check_number(self.step, "step", 0)
        if not callable(self.batch):
            check_count(self.batch, "batch")
        check_number(self.decay, "decay", 0, 1, closed=True)
        check_choice(self.same_sample, "same_sample", (False, True))
        as_method(self.subsolver)
        object.__setattr__(self, "key", _plain_key(self.key))

    def objection(self, problem: Problem) -> str | None:
        if isinstance(getattr(problem, "F", None), SampledOperator):
            return None
        return "it needs a VI whose F is a SampledOperator"

    def steps(self, problem: Any, run: Run) -> Iterator[Step]:
        part = HardPart(problem, run, self.subsolver)
        sampler = problem.F.sampler(_jax_key(self.key))
        z = part.start
        first = self.step or _FIRST_SHARE / _lipschitz(sampler, part)
        for k in count(1):
            step = first(k) if callable(first) else first / k**self.decay
            batch = self.batch(k) if callable(self.batch) else self.batch
            check_number(float(step), f"step({k})", 0)
            check_count(batch, f"batch({k})")
            draws = (2 * k, 2 * k if self.same_sample else 2 * k + 1)
            midpoint = part.project(z, _finite(sampler.draw(z, draws[0], batch)), step)
            z = part.project(z, _finite(sampler.draw(midpoint, draws[1], batch)), step)
            yield part.report(z, {"midpoint": midpoint}, step=float(step), batch=batch)


def _lipschitz(sampler: Sampler, part: HardPart) -> float:
    """The slope of one sample, which is held fixed."""
    one_sample = lambda q: sampler.draw(q, 0, 1)
    value = _finite(one_sample(part.start))
    return SlopeProbe(one_sample, part.start, value, np.zeros(len(value)), part.lower, part.upper).lipschitz()


def _finite(sample: Array) -> Array:
    if not np.isfinite(sample).all():
        raise Stop("a sample of F is not finite at the iterate", Status.DIVERGED)
    return sample


def _plain_key(key: Any) -> int | tuple[int, ...]:
    """A seed, or a key's two words. Plain numbers keep the method comparable, and fit in a file."""
    if isinstance(key, int | np.integer):
        check_count(key, "key", 0)
        return int(key)
    try:
        words = np.array(key if isinstance(key, tuple | list) else jax.random.key_data(key), dtype=np.uint32)
    except (TypeError, ValueError, OverflowError):
        words = np.zeros(0, np.uint32)
    if words.shape != (2,):
        raise ModelError(f"key must be a seed or one key from jax.random.key, not {key!r}")
    return tuple(words.tolist())


def _jax_key(key: int | tuple[int, ...]) -> Any:
    return (
        jax.random.key(key) if isinstance(key, int) else jax.random.wrap_key_data(jnp.array(key, np.uint32))
    )

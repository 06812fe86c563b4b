"""Comparisons, diagnostics and hypothesis tests."""

from .batch import Batch, solve_batch
from .counterexample import Counterexample, replay
from .monotone import Monotonicity, monotonicity
from .rates import Rate, observed_rate, predicted_rate
from .search import Search, falsify
from .studies import compare, sweep

__all__ = [
    "Batch",
    "Counterexample",
    "Monotonicity",
    "Rate",
    "Search",
    "compare",
    "falsify",
    "monotonicity",
    "observed_rate",
    "predicted_rate",
    "replay",
    "solve_batch",
    "sweep",
]

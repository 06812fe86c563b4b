"""What earlier releases stored of their methods, in today's terms."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._base.arrays import join
from ..._decompositions.blocks.inner_solver import WarmStart
from ..._decompositions.blocks.summary import Layout, Proposal
from ..._decompositions.cuts.cuts import Cut
from ..._driver.method import Method, as_method, name_of
from ..._driver.state import saved
from ..._solvers.interior_point.start import FIRST_MU

_COLUMN_METHODS = ("dantzig-wolfe", "gdl-decomposition", "demand-supply", "simplicial", "convex-hull")
_REMOVED = ("damping", "rest_after")  # from the column methods


def method_options(name: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """A counterexample's options. Before there were stabilisers, a column method had none, and no parts."""
    if name not in _COLUMN_METHODS or "stabiliser" in options:
        return dict(options)
    plain = {"stabiliser": None} | ({"parts": False} if "vertices" in options or "stop" in options else {})
    return {key: value for key, value in options.items() if key not in _REMOVED} | plain


def is_same_option(name: str, before: str, now: str) -> bool:
    """Whether an option of a checkpoint up to version 2 is today's, both as they are shown."""

    def common(text: str) -> str:
        text = re.sub(r"solver=None", "solver='interior-point'", f"{name}={text}")
        text = re.sub(r"\bproposals=5\b", "proposals=3", text)
        return re.sub(r", (damping|rest_after|stabiliser|parts)=[^,)]*", "", text)

    return common(before) == common(now)


def checkpoint_state(state: Any, method: Method, links: int) -> Any:
    """A method's state up to version 2."""
    name = name_of(method)
    if name == "sequential" and state.get("columns") is not None:
        inner = as_method(method.decomposition)  # type: ignore[attr-defined]
        return state | {"columns": saved(checkpoint_state(state["columns"], inner, links))}
    if name == "schur":  # its blocks kept their copies of linking variables, and at first were not presolved
        watch = {"probes": 0, "blocked": 0, "mu": (np.inf, 0)} | state["watch"]
        lacking = {"presolved": False, "linking": False, "mu": FIRST_MU, "pair_size": 0.0}
        return lacking | state | {"watch": watch}
    if name == "benders":
        pools = [_pool(pool) for pool in state["pools"]]
        repeats = {"steps_without_progress": state["repeats"]}
        plain = {"ties": np.zeros(0, int), "level": None}  # it goes on with copies, and with no level set
        return _cut_method(state) | plain | {"pools": pools, "repeats": repeats}
    if name == "lan-fuller":
        stages = [{"master": _master(one["master"]), "pool": _pool(one["pool"])} for one in state["stages"]]
        proposals = saved([Proposal(**proposal) for proposal in state["proposals"]])
        return _cut_method(state) | {"stages": stages, "proposals": proposals}
    if {"master", "pricing", "centre"} <= state.keys():
        return _column_loop(state, method, links)
    return {key: _master(part) if _is_master(part) else part for key, part in state.items()}


def _is_master(tree: Any) -> bool:
    return isinstance(tree, Mapping) and {"columns", "penalty_factor"} <= tree.keys()


def _cut_method(state: Mapping[str, Any]) -> dict[str, Any]:
    best, steps = state["stalls"]
    rest = {key: part for key, part in state.items() if key != "radius"}
    stalls = {"best": best, "steps_without_progress": steps}
    return rest | {"bounds": {"radius": state["radius"]}, "stalls": stalls}


def _pool(pool: Mapping[str, Any]) -> dict[str, Any]:
    return {"cuts": saved([Cut(**cut) for cut in pool["cuts"]]), "weights": pool["weights"]}


def _column_loop(state: Mapping[str, Any], method: Method, links: int) -> dict[str, Any]:
    watch = dict(state.get("watch", {}))
    counts = {
        "closed_gaps": {"steps_without_progress": watch.pop("idle", 0)},
        "repeats": {"steps_without_progress": watch.pop("repeats", 0)},
    }
    watch.pop("rounds", None)
    trend = {"best_error": watch.pop("best", np.inf), **watch}
    pricing = _pricing(state["pricing"]) if name_of(method) in _COLUMN_METHODS else state["pricing"]
    loop = {
        "master": _master(state["master"]),
        "pricing": pricing,
        "average": state["centre"],
        "trend": trend,
    }
    if "radii" in pricing:  # Dantzig-Wolfe's stabiliser starts at the recent prices
        pricing["layout"] = saved(Layout())
        loop["stabiliser"] = {"centre": state["centre"][len(state["centre"]) - links :]}
    return loop | counts


def _pricing(state: Mapping[str, Any]) -> dict[str, Any]:
    pricing = {key: part for key, part in state.items() if key != "piece_starts"}
    if "warm_starts" in pricing:
        pricing["warm_starts"] = saved([[WarmStart(*start)] for start in pricing["warm_starts"]])
        pricing["supply_starts"] = saved([[WarmStart(basis)] for basis in pricing.pop("supply_bases")])
    for old, new in (("radius", "bounds"), ("penalty", "cap")):
        if old in pricing:
            pricing[new] = {"radius": pricing.pop(old)}
    return pricing


def _master(state: Mapping[str, Any]) -> dict[str, Any]:
    columns = [*state["columns"], *state.get("resting", ())]

    def matrix(values: str, rows: str) -> dict[str, Any]:
        starts = np.cumsum([0, *(len(column[rows]) for column in columns)])
        entries = [
            join([column[values] for column in columns]),
            join([column[rows] for column in columns], int),
        ]
        return {"@": "sparse", "items": [*entries, starts], "shape": [None, len(columns)], "format": "csc"}

    def vector(name: str, kind: type) -> Any:
        return np.array([column.get(name, 0) for column in columns], dtype=kind)

    pool = {
        "plans": matrix("plan", "support"),
        "effects": matrix("values", "rows"),
        "costs": vector("cost", float),
        "families": vector("family", int),
        "is_ray": vector("is_ray", bool),
        "weights": vector("weight", float),
        "idle": vector("idle", int),
        "is_basic": vector("is_basic", bool),
    }
    return {
        "columns": pool,
        "penalty_factor": state["penalty_factor"],
        "q": state["q"],
        "basis": state.get("basis"),
    }

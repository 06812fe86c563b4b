"""`path-generation`."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Array, join
from .._driver import Method, Result, Run, Step, Stop
from .._forms import Block, BlockVI, Problem
from .assignment import Assignment


@dataclass(frozen=True)
class PathGeneration(Method):
    """Path generation for traffic: disaggregate simplicial decomposition over a shortest-path oracle.

    `master_solver` finds the equilibrium on the paths so far. Each pair whose shortest path at the new link
    times is quicker than all of its own then gains it. Paths are finite in number, so it ends wherever the
    masters can be solved, as they can for monotone costs (Larsson and Patriksson 1992).
    """

    name = "path-generation"
    master_solver: Method | str = "interior-point"

    def objection(self, problem: Problem) -> str | None:
        return None if isinstance(problem, Assignment) else "it needs a Traffic model"

    def steps(self, problem: Assignment, run: Run) -> Iterator[Step]:
        roads, start = problem.roads, problem.outputs(problem.blank_point(run.start))
        paths = _Paths(problem, roads.trees(_link_times(problem, start["x"]))[1], start["trips"])
        tol, finest = 1e-3, min(run.inner_tol, 1e-12)
        while True:
            # Even a master that fails leaves flows that carry the trips, and may point to quicker paths.
            master = paths.balance(run, self.master_solver, tol)
            by_origin, trips = paths.flows_by_origin(), paths.trips()
            flows = by_origin.sum(axis=0)
            times = _link_times(problem, flows)
            least, last_links = roads.trees(times)
            trip_times = least[roads.origin_of, roads.end]
            gap = float(1 - trips @ trip_times / (flows @ times)) if flows @ times else 0.0
            point = problem.point(by_origin, trips, times, least, trip_times)
            yield Step(*point, {"relative_gap": gap, "paths": len(paths.flow)})
            added = paths.renew(times, trip_times, last_links)
            if not added and tol == finest:
                ending = f"; the master ended {master.status}: {master.message}" if master else ""
                raise Stop(f"there is no new shortest path, at error {run.error:.1e}{ending}")
            # A master need be no more exact than the paths that it lacks allow.
            tol = max(min(tol, 1e-2 * gap), finest) if added else finest


def _link_times(problem: Assignment, flows: Array) -> Array:
    assert problem.link_cost is not None
    times = problem.link_cost.value(flows)
    for link in np.flatnonzero(~((times >= 0) & np.isfinite(times)))[:1]:
        raise Stop(f"link {problem.link_name(link)} has time {times[link]:g}; shortest paths need times >= 0")
    return times


class _Paths:
    """The paths so far: each has a row of `links`, a `pair` and a `flow`."""

    def __init__(self, problem: Assignment, last_links: Array, trips: Array) -> None:
        self._problem, self._count = problem, len(trips)
        self.pair, self.flow = np.arange(self._count), np.array(trips)
        self.links = problem.roads.paths(last_links, self.pair)

    def trips(self) -> Array:
        return np.bincount(self.pair, self.flow, self._count)

    def flows_by_origin(self) -> Array:
        roads, paths = self._problem.roads, np.arange(len(self.flow))
        shape = len(roads.origins), len(paths)
        return (sp.csr_array((self.flow, (roads.origin_of[self.pair], paths)), shape) @ self.links).toarray()

    def balance(self, run: Run, method: Method | str, tol: float) -> Result | None:
        """Move the flows to the equilibrium on these paths, and return the master's result if one is needed.

        The master's variables are the flows that leave each pair's busiest path for another. Two paths of a
        pair differ in few links, so this is far sparser than a master in the path flows.
        """
        by_flow = np.lexsort((-self.flow, self.pair))
        main = by_flow[np.unique(self.pair[by_flow], return_index=True)[1]]
        others, trips = np.setdiff1d(by_flow, main), self._problem.trips
        if trips is not None and not len(others):
            return None
        result = run.attempt(self._master(main, others), method, tol=tol)
        trips = result.z[-self._count :] if trips is None else trips
        pair, moved = self.pair[others], result.z[: len(others)]
        total = np.bincount(pair, moved, self._count)
        # An inexact master may move more trips than there are.
        self.flow[others] = moved * np.where(total > trips, trips / total, 1.0)[pair]
        self.flow[main] = np.maximum(trips - total, 0.0)
        return result

    def _master(self, main: Array, others: Array) -> BlockVI:
        problem, pair, count = self._problem, self.pair[others], len(others)
        assert problem.link_cost is not None
        on_main, detours = self.links[main].T.tocsr(), (self.links[others] - self.links[main[pair]]).T.tocsr()
        # The flow on a link that no variable reads is a constant.
        varying = np.flatnonzero(np.diff(detours.indptr) + (problem.trips is None) * np.diff(on_main.indptr))
        choosing = np.unique(pair)
        shares = sp.csr_array((np.ones(count), (pair, np.arange(count))), (self._count, count))
        L = sp.vstack([detours[varying], shares[choosing]])
        cost = problem.link_cost.restricted(varying, self.links.T @ self.flow)
        blocks = [
            Block("detours", c=np.zeros(count), L=L),
            Block("links", G=cost, hard=len(varying), L=-sp.eye_array(L.shape[0], len(varying))),
        ]
        per_trip = sp.vstack([on_main[varying], -sp.eye_array(self._count, format="csr")[choosing]])
        if problem.trips is None:
            blocks.append(Block("trips", G=problem.minus_trip_time, L=per_trip))
        h = np.zeros(L.shape[0]) if problem.trips is None else -(per_trip @ problem.trips)
        return BlockVI(blocks, h, equal=np.arange(len(h)) < len(varying))

    def renew(self, times: Array, trip_times: Array, last_links: Array) -> int:
        """Add each pair's shortest path if it is new, and count them."""
        best = np.full(self._count, np.inf)
        np.minimum.at(best, self.pair, self.links @ times)
        is_wanted = self._problem.trips is None or self._problem.trips > 0
        gaining = np.flatnonzero((trip_times < (1 - 1e-13) * best) & is_wanted)
        self.links = sp.vstack([self.links, self._problem.roads.paths(last_links, gaining)], format="csr")
        self.pair, self.flow = join([self.pair, gaining], int), join([self.flow, np.zeros(len(gaining))])
        return len(gaining)

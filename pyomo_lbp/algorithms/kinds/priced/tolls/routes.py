"""Followers that take a shortest path, and the routes that some tolls could make them choose."""

from __future__ import annotations

import heapq
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pyomo_lbp.algorithms.kinds.priced.polyhedra import PricedPolyhedra
from pyomo_lbp.engines.context import Context
from pyomo_lbp.program.arrays import (
    FORGIVEN,
    Floats,
    Indices,
    Mask,
    Matrix,
    columns_of,
    entry_rows,
    groups,
    rows_of,
    with_data,
)
from pyomo_lbp.program.networks import arcs_of


@dataclass(frozen=True, eq=False)
class Trip:
    """One follower's network. Each arc's `length` and `tolls` (by price column) are for the whole demand.

    The leader gains `weight` times the tolls that the follower pays.
    """

    tail: Indices
    head: Indices
    length: Floats
    tolls: Matrix
    origin: int
    destination: int
    weight: float

    @cached_property
    def tolled(self) -> Indices:
        """The arcs that have a toll."""
        return np.flatnonzero(np.diff(self.tolls.indptr))

    @cached_property
    def free(self) -> Floats:
        """Toll-free distances: from each tolled arc and the origin, to each and the destination."""
        starts = np.append(self.head[self.tolled], self.origin)
        ends = np.append(self.tail[self.tolled], self.destination)
        return dijkstra(self._graph(np.diff(self.tolls.indptr) == 0), indices=starts)[:, ends]

    @cached_property
    def ways(self) -> tuple[Floats, Floats]:
        """Each node's distance from the origin and to the destination, where no toll is charged."""
        graph = self._graph(np.ones(len(self.tail), dtype=bool))
        return dijkstra(graph, indices=self.origin), dijkstra(graph.T, indices=self.destination)

    @cached_property
    def advantage(self) -> Floats:
        """For each arc, by how much a route over it can be shorter than the toll-free one."""
        through = self.ways[0][self.tail] + self.length + self.ways[1][self.head]
        return np.where(np.isfinite(through), self.free[-1, -1] - np.nan_to_num(through), -np.inf)

    @property
    def nodes(self) -> int:
        """The number of nodes."""
        return int(max(self.tail.max(), self.head.max(), self.origin, self.destination)) + 1

    def _graph(self, usable: Mask) -> sparse.csr_matrix:
        size = self.nodes
        arcs = np.flatnonzero(usable)[np.argsort(self.length[usable], kind="stable")]
        arcs = arcs[np.unique(self.tail[arcs] * size + self.head[arcs], return_index=True)[1]]
        return sparse.csr_matrix((self.length[arcs], (self.tail[arcs], self.head[arcs])), shape=(size, size))


class Route(NamedTuple):
    """A route's length, its tolled `arcs` in order, and on each the most that the follower would bear."""

    length: float
    arcs: tuple[int, ...]
    bearable: Floats


def find_trips(polyhedra: PricedPolyhedra) -> list[Trip] | None:
    """The followers as trips, if each is one and the leader counts only their tolls and its own columns."""
    program, n = polyhedra.program, polyhedra.program.n
    if not _is_toll_setting(polyhedra):
        return None
    row_of = np.cumsum(program.followed[:n]) - 1
    members = np.flatnonzero(program.followed)
    trips = []
    for part in groups(polyhedra.followers[members], members):
        columns, rows = part[part < n], part[part >= n]
        matrix = columns_of(rows_of(program.matrix, rows - n), columns)
        weight = polyhedra.program.weight[part]
        arcs = arcs_of(matrix)
        if arcs is None or not np.allclose(weight, weight[0], rtol=FORGIVEN, atol=0.0):
            return None
        # The last node is the outside, which balances the rest.
        supply = arcs.scales * program.lower[rows]
        supply = np.append(supply, -supply.sum())
        (ends,) = np.nonzero(np.abs(supply) > FORGIVEN * np.abs(supply).max())
        if not len(ends):  # nothing flows
            continue
        if len(ends) != 2:
            return None
        units = supply.max() / arcs.flow
        if (program.upper[columns] < units * (1 - FORGIVEN)).any():
            return None
        tolls = polyhedra.prices[row_of[columns]]
        tolls = with_data(tolls, tolls.data * units[entry_rows(tolls)])
        length = program.follower_cost[columns] * units
        trips.append(
            Trip(
                arcs.tail,
                arcs.head,
                length,
                tolls,
                int(supply.argmax()),
                int(supply.argmin()),
                -float(weight[0]),
            )
        )
    return trips


def _is_toll_setting(polyhedra: PricedPolyhedra) -> bool:
    program, pairs, n = polyhedra.program, polyhedra.pairs, polyhedra.program.n
    own, rows, columns = program.followed[:n], program.entry_rows, program.matrix.indices
    is_leaders = ~program.followed[n + rows] & (rows < program.first_dual_row)
    sides = pairs.dual_objective(program)
    revenue = np.where(own, -program.weight[:n] * program.follower_cost, program.cost * program.decided)
    revenue[program.first_multiplier :] = program.weight[program.multiplied] * sides
    return bool(
        not (program.duals or len(program.mccormick_columns) or program.linking.any())
        and program.decided[columns[is_leaders]].all()
        and (program.lower == program.upper)[n:][program.followed[n:]].all()
        and (program.lower[:n][own] == 0).all()
        and (program.follower_cost >= 0).all()
        and (program.weight <= 0).all()
        and (polyhedra.prices.data > 0).all()
        and (program.lower[polyhedra.prices.indices] >= 0).all()
        and np.allclose(program.cost, revenue, rtol=FORGIVEN, atol=0.0)
    )


def undominated_routes(trip: Trip, detour: float, most: int, context: Context) -> list[Route] | None:
    """The routes within `detour` of the shortest that some tolls could favour. None after `most` labels.

    A route is dominated by one that is no longer and uses only some of its tolled arcs. So is a way to an
    arc, which lets the search drop it there. Arcs are numbered as in `trip.tolled`.
    """
    free, end = trip.free, len(trip.tolled)
    lengths = np.append(trip.length[trip.tolled], 0.0)
    to_come = np.append(trip.ways[1][trip.head[trip.tolled]], 0.0)
    longest = (trip.ways[1][trip.origin] + detour) * (1 + FORGIVEN)
    # A label has the least length of a route through it, its arcs from the origin, and its length after each.
    queue: list[tuple[float, tuple[int, ...], tuple[float, ...]]] = [(0.0, (end,), (0.0,))]
    settled: list[list[int]] = [[] for _ in range(end + 1)]
    routes: list[Route] = []
    for _ in range(most):
        if not queue:
            return routes
        _, arcs, reached = heapq.heappop(queue)
        used = sum(1 << arc for arc in arcs if arc != end)
        if len(arcs) > 1:
            if any(other & used == other for other in settled[arcs[-1]]):
                continue
            settled[arcs[-1]].append(used)
            if arcs[-1] == end:
                routes.append(_route(trip, arcs, np.array(reached)))
                continue
        context.remaining()
        # The next arc must be reached sooner from the last one than toll-free from an earlier one.
        arrivals = np.array(reached)[:, None] + free[list(arcs)]
        onward = arrivals[-1] + lengths
        is_open = (arrivals[-1] < arrivals[:-1].min(axis=0, initial=np.inf)) & (onward + to_come <= longest)
        is_open[:end] &= (onward + to_come)[:end] < arrivals[:, end].min()
        is_open[list(arcs[1:])] = False
        for arc in np.flatnonzero(is_open).tolist():
            heapq.heappush(queue, (onward[arc] + to_come[arc], (*arcs, arc), (*reached, onward[arc])))
    return None


def _route(trip: Trip, arcs: tuple[int, ...], reached: Floats) -> Route:
    """No toll can exceed what any toll-free way around it adds."""
    arrivals = reached[1:] - np.append(trip.length[trip.tolled[list(arcs[1:-1])]], 0.0)
    added = reached[:-1, None] + trip.free[np.ix_(arcs[:-1], arcs[1:])] - arrivals
    bearable = [max(added[: k + 1, k + 1 :].min(), 0.0) for k in range(len(arcs) - 2)]
    return Route(float(reached[-1]), arcs[1:-1], np.array(bearable))

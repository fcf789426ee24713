"""All trips as one graph, for their shortest routes in one call."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pyomo_lbp.algorithms.kinds.priced.tolls.routes import Trip
from pyomo_lbp.engines.context import Context
from pyomo_lbp.program.arrays import Floats, Indices, entry_rows, rows_of, sums

# The work of one call, and that for each arc.
_TICKS, _TICKS_PER_ARC = 1000, 0.12


class Routes(NamedTuple):
    """A route for each trip: its length, and a row with its use of each toll."""

    length: Floats
    use: Floats

    def costs(self, tolls: Floats) -> Floats:
        """What each trip pays in all."""
        return self.length + self.use @ tolls


class Network:
    """The trips side by side, under the tolls in `columns`. Each must have a route."""

    def __init__(self, trips: list[Trip], columns: Indices, context: Context) -> None:
        first = np.cumsum([0, *(trip.nodes for trip in trips)])
        self._nodes, self._context = int(first[-1]), context
        tail, head, self._origins, self._destinations = (
            np.hstack([getattr(trip, name) + start for trip, start in zip(trips, first, strict=False)])
            for name in ("tail", "head", "origin", "destination")
        )
        order = np.lexsort((head, tail))
        self._trip = np.repeat(np.arange(len(trips)), [len(trip.tail) for trip in trips])[order]
        self._length = np.concatenate([trip.length for trip in trips])[order]
        self._tolls = sparse.csr_array(sparse.vstack([trip.tolls[:, columns] for trip in trips]))[order]
        # Parallel arcs make one edge of the graph.
        self._edges, self._first_arc, self._edge_of = np.unique(
            (tail.astype(np.int64) * self._nodes + head)[order], return_index=True, return_inverse=True
        )
        ends = np.divmod(self._edges, self._nodes)
        self._graph = sparse.csr_matrix((np.ones(len(self._edges)), ends), shape=(self._nodes, self._nodes))

    @property
    def mean_rate(self) -> float:
        """What a unit of a toll typically costs a trip."""
        return float(self._tolls.data.mean())

    def shortest(self, tolls: Floats, felt: Floats) -> Routes:
        """The shortest routes if each trip feels its share of the tolls."""
        self._context.remaining()
        self._context.ticks += _TICKS + _TICKS_PER_ARC * len(self._length)
        costs = self._length + felt[self._trip] * (self._tolls @ tolls)
        self._graph.data = np.minimum.reduceat(costs, self._first_arc)
        cheapest = np.flatnonzero(costs == self._graph.data[self._edge_of])
        arc_of = np.zeros_like(self._edges)
        arc_of[self._edge_of[cheapest]] = cheapest
        before = dijkstra(self._graph, indices=self._origins, return_predecessors=True, min_only=True)[1]
        nodes, edges = self._destinations, []
        while len(nodes := nodes[before[nodes] >= 0]):
            edges.append(before[nodes].astype(np.int64) * self._nodes + nodes)
            nodes = before[nodes]
        arcs = arc_of[self._edges.searchsorted(np.concatenate(edges))]
        trips, tolled, count = self._trip[arcs], rows_of(self._tolls, arcs), len(self._origins)
        use = sums(trips[entry_rows(tolled)] * len(tolls) + tolled.indices, tolled.data, count * len(tolls))
        return Routes(sums(trips, self._length[arcs], count), use.reshape(count, len(tolls)))

"""Seeded toll networks, of the shapes and sizes of those of Bui, Gendron and Carvalho (2022)."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import Delaunay

Edge = tuple[int, int]
# The shares of roads that have the highest cost and that have a toll, and of tolls on the busiest roads.
_DEAR, _TOLLED, _BUSIEST = 0.2, 0.2, 2 / 3


def _grid(rows: int, columns: int) -> list[Edge]:
    across = [(k, k + 1) for k in range(rows * columns) if (k + 1) % columns]
    return across + [(k, k + columns) for k in range((rows - 1) * columns)]


def _delaunay(random: np.random.Generator) -> list[Edge]:
    triangles = Delaunay(random.random((144, 2))).simplices.tolist()
    return sorted({edge for corners in triangles for edge in itertools.combinations(sorted(corners), 2)})


def _voronoi(random: np.random.Generator) -> list[Edge]:
    neighbours = Delaunay(random.random((78, 2))).neighbors.tolist()
    return [(i, j) for i, others in enumerate(neighbours) for j in others if j > i]


SHAPES = {
    "grid": lambda _: _grid(5, 12),
    "square": lambda _: _grid(12, 12),
    "delaunay": _delaunay,
    "voronoi": _voronoi,
}


def toll_network(shape: str, trips: int, seed: int) -> dict[str, Any]:
    """The data for `toll_model`. Every trip keeps a route without tolls."""
    random = np.random.default_rng([list(SHAPES).index(shape), trips, seed])
    edges = np.array(SHAPES[shape](random))
    nodes = int(edges.max()) + 1
    costs = np.where(random.random(len(edges)) < _DEAR, 35.0, random.uniform(5, 35, len(edges)))
    ends = np.array([random.choice(nodes, 2, replace=False) for _ in range(trips)])

    def graph(usable: Any) -> Any:
        return sparse.csr_matrix((costs[usable], tuple(edges[usable].T)), shape=(nodes, nodes))

    tolled, uses = np.zeros(len(edges), dtype=bool), np.zeros(len(edges))
    for start, end in (dijkstra(graph(~tolled), directed=False, indices=both) for both in ends):
        through = np.minimum(start[edges[:, 0]] + end[edges[:, 1]], start[edges[:, 1]] + end[edges[:, 0]])
        uses += np.isclose(through + costs, (start + end).min())
    wanted = round(_TOLLED * len(edges))
    for order, count in ((np.argsort(-uses), _BUSIEST * wanted), (random.permutation(len(edges)), wanted)):
        for edge in order[~tolled[order]]:
            if tolled.sum() < count:
                tolled[edge] = True
                part = connected_components(graph(~tolled), directed=False)[1]
                tolled[edge] = (part[ends[:, 0]] == part[ends[:, 1]]).all()
    costs[tolled] /= 2
    roads = zip(edges.tolist(), costs.tolist(), tolled.tolist(), strict=True)
    return {
        "nodes": nodes,
        "arcs": [[*way, cost, int(toll)] for edge, cost, toll in roads for way in (edge, edge[::-1])],
        "commodities": [[*both, float(random.uniform(1, 100))] for both in ends.tolist()],
    }

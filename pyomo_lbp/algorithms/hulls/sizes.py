"""Vertices at which a size starts to bind, so that each point of a mixture has to fit the size.

The least size h(t) that allows t is convex, as |t| is for a battery. Once the pieces have vertices wherever h
bends, each t is a mixture of vertices on which h is linear. So size >= sum gamma_ij h(t_i) is valid, which
says far more than size >= h(sum gamma_ij t_i). It is the perspective of the disjunction (Balas, 1979).
"""

from __future__ import annotations

import itertools

import numpy as np

from pyomo_lbp.algorithms.hulls.pieces import Pieces, heights
from pyomo_lbp.program.arrays import Floats

# A size counts if it has at most this many planes. Each bend makes more vertices.
MOST_PLANES = 3
# A vertex lies on a side or a bend that is within this share of the box.
_NEAR = 1e-9


def with_bends(pieces: Pieces, box: Floats, sizes: list[Pieces]) -> Pieces:
    """The same pieces with a vertex wherever an edge crosses a bend of one of the sizes."""
    rank, width = box.shape[1], box[1] - box[0]
    sides = np.vstack([np.column_stack([np.eye(rank), -end]) for end in box])
    bends = [one - other for size in sizes for one, other in itertools.combinations(size.planes, 2)]
    borders = np.vstack([sides, pieces.walls, *bends])
    borders /= np.abs(borders[:, :-1]) @ width[:, None]
    vertices, incidence = pieces.vertices, pieces.incidence
    for number in range(len(borders) - len(bends), len(borders)):
        distances = heights(borders[: number + 1], vertices[:, :-1])
        touches = np.vstack([incidence, np.abs(distances[:-1]) <= _NEAR]).astype(float)
        distance = distances[-1]
        below, above = np.flatnonzero(distance < -_NEAR), np.flatnonzero(distance > _NEAR)
        # The ends of an edge have at least as many planes and borders in common as there are directions.
        one, other = np.nonzero(touches[:, below].T @ touches[:, above] >= rank)
        one, other = below[one], above[other]
        on_both = incidence[:, one] & incidence[:, other]
        share = (distance[one] / (distance[one] - distance[other]))[:, None]
        crossings = (1 - share) * vertices[one] + share * vertices[other]
        is_edge = on_both.any(axis=0)
        vertices, incidence = (
            np.vstack([vertices, crossings[is_edge]]),
            np.hstack([incidence, on_both[:, is_edge]]),
        )
    return pieces._replace(vertices=vertices, incidence=incidence)

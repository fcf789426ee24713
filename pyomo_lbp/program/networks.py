"""Recognise a network matrix, whatever the scale of its rows and columns."""

from __future__ import annotations

import numpy as np

from pyomo_lbp.program.arrays import FORGIVEN, Floats, Matrix, transposed


def flow_per_unit(matrix: Matrix) -> Floats | None:
    """The flow that one unit of each column stands for, if the matrix is that of a network."""
    scale, arcs = node_scales(matrix), transposed(matrix)
    if scale is None:
        return None
    flow, has_ends = np.ones(matrix.shape[1]), np.diff(arcs.indptr) > 0
    flow[has_ends] = np.abs(arcs.data * scale[arcs.indices])[arcs.indptr[:-1][has_ends]]
    return flow


def node_scales(matrix: Matrix) -> Floats | None:
    """Factors for the rows that make the matrix that of a network, if there are any.

    Each column then has one entry, or two that cancel: an arc to or from the outside, or between two nodes.
    A column without entries is an arc of its own.
    """
    m, arcs = matrix.shape[0], transposed(matrix)
    lengths = np.diff(arcs.indptr)
    if lengths.max(initial=0) > 2:
        return None
    tails = arcs.indptr[:-1][lengths == 2]
    ends, entries = arcs.indices[[tails, tails + 1]], arcs.data[[tails, tails + 1]]
    neighbours: list[list[tuple[int, float]]] = [[] for _ in range(m)]
    for tail, head, ratio in zip(*ends.tolist(), (-entries[0] / entries[1]).tolist(), strict=True):
        neighbours[tail].append((head, ratio))
        neighbours[head].append((tail, 1 / ratio))
    scale = [0.0] * m
    for root in range(m):
        reached = [] if scale[root] else [root]
        scale[root] = scale[root] or 1.0
        for node in reached:
            for other, ratio in neighbours[node]:
                if not scale[other]:
                    scale[other] = scale[node] * ratio
                    reached.append(other)
    scaled = arcs.data * np.array(scale)[arcs.indices]
    if not (np.abs(scaled[tails] + scaled[tails + 1]) <= FORGIVEN * np.abs(scaled[tails])).all():
        return None  # a cycle gains or loses flow
    return np.array(scale)

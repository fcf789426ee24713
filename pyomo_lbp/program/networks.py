"""Recognise a network matrix, whatever the scale of its rows and columns."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_lbp.program.arrays import FORGIVEN, Floats, Indices, Matrix, entries_of, transposed


class Arcs(NamedTuple):
    """Each column's two nodes, and the flow that one of its units stands for.

    The nodes are the rows, each multiplied by its scale, and then the outside.
    """

    tail: Indices
    head: Indices
    flow: Floats
    scales: Floats


def arcs_of(matrix: Matrix) -> Arcs | None:
    """The columns as arcs, if the matrix is that of a network."""
    (m, n), scales, (node, arc, value) = matrix.shape, node_scales(matrix), entries_of(matrix)
    if scales is None:
        return None
    ends, flow, value = np.full((2, n), m), np.ones(n), value * scales[node]
    ends[(value < 0).astype(int), arc], flow[arc] = node, np.abs(value)
    return Arcs(ends[0], ends[1], flow, scales)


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

"""Why the duals that a leader counts do not add up to something linear, in terms of the rows to blame.

The leader *counts* an entry of a follower's row if it has that row's dual times the entry's column, and the
*share* is the ratio of the two coefficients. A row with a counted entry is *paying*. The revenue is linear if
all entries of paying rows that the other rows connect are counted at one share.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from pyomo_lbp.program.arrays import Floats, Indices

# Shares that agree to this are the same, but for rounding.
_SAME = 1e-9


class Mismatch(NamedTuple):
    """Two entries of paying rows with unequal shares, of which the first is not zero.

    `links` are the rows on a shortest way from the first one's column to the second one's.
    """

    first: int
    second: int
    links: list[int]


def find_mismatch(rows: Indices, columns: Indices, share: Floats, size: int) -> Mismatch | None:
    """A mismatch among the given entries, whose rows and columns are numbered as `size` variables."""
    is_paying = np.isin(rows, rows[share != 0])
    graph = _graph(rows[~is_paying], columns[~is_paying], size)
    part = connected_components(graph, directed=False)[1][columns]
    low, high = np.full(size, np.inf), np.full(size, -np.inf)
    np.minimum.at(low, part[is_paying], share[is_paying])
    np.maximum.at(high, part[is_paying], share[is_paying])
    at_odds = np.flatnonzero((share != 0) & ((high - low)[part] > _SAME * np.abs(share)))
    if not len(at_odds):
        return None
    first = int(at_odds[0])
    order, parent = breadth_first_order(graph, columns[first], directed=False)
    distance = np.full(size, size)
    distance[order] = np.arange(len(order))
    differs = np.abs(share - share[first]) > _SAME / 2 * abs(share[first])
    others = np.flatnonzero(is_paying & (part == part[first]) & differs)
    second = int(others[distance[columns[others]].argmin()])
    return Mismatch(first, second, _rows_on_way(parent, int(columns[second])))


def connecting_rows(rows: Indices, columns: Indices, size: int, start: int, end: int) -> list[int]:
    """The rows on a shortest way from one column to another."""
    return _rows_on_way(breadth_first_order(_graph(rows, columns, size), start, directed=False)[1], end)


def _rows_on_way(parent: Indices, column: int) -> list[int]:
    way = [column]
    while parent[way[-1]] >= 0:
        way.append(int(parent[way[-1]]))
    return way[1::2][::-1]


def _graph(rows: Indices, columns: Indices, size: int) -> sparse.csr_matrix:
    return sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), shape=(size, size))

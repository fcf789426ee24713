"""Responses of one follower, each with the decisions at which it stays feasible and so caps the cost."""

from __future__ import annotations

import math

import numpy as np

from pyomo_lbp.algorithms.follower.links import Links
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.bilevel import BilevelProgram

# Memory for the pool, in entries. A larger one caps more nodes, and slows each.
_POOL_ENTRIES = 100_000


class CostCaps:
    """The latest responses of the follower with the given `number`."""

    def __init__(self, program: BilevelProgram, links: Links, number: int) -> None:
        self._links, self._number, n = links, number, program.n
        self._columns = np.flatnonzero(program.owner[:n] == number)
        self._own = np.unique(links.link[program.owner[n + links.rows] == number])
        self._size = max(_POOL_ENTRIES // (2 * len(self._own) + len(self._columns) + 1), 10)
        self._boxes, self._costs = np.zeros((self._size, 2, len(self._own))), np.full(self._size, math.inf)
        self._slots: dict[bytes, int] = {}

    def add(self, z: Floats, cap: float) -> None:
        """Keep the response in a point, at whose decision it is feasible and costs at most `cap`."""
        if (key := z[self._columns].tobytes()) not in self._slots:
            is_full = len(self._slots) == self._size
            slot = self._slots[key] = (
                self._slots.pop(next(iter(self._slots))) if is_full else len(self._slots)
            )
            self._boxes[slot], self._costs[slot] = self._links.admitting(z, self._number)[:, self._own], cap

    def cap(self, ranges: Floats) -> float:
        """The least cost of a response that is feasible throughout the links' `ranges`."""
        boxes, (least, greatest) = self._boxes[: len(self._slots)], ranges[:, self._own]
        holds = ((boxes[:, 0] <= least) & (greatest <= boxes[:, 1])).all(axis=1)
        return float(self._costs[: len(boxes)][holds].min(initial=math.inf))

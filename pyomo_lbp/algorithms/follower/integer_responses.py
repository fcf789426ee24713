"""One follower's optimal responses, and the decisions at which each stays feasible."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyomo_lbp.algorithms.follower.links import Links
from pyomo_lbp.lp.checked_milp import CheckedMilp, follower_lp
from pyomo_lbp.lp.context import Context
from pyomo_lbp.program.arrays import Floats, shifted
from pyomo_lbp.program.bilevel import BilevelProgram

# Memory for the responses, in entries. A larger pool caps more nodes, and slows each.
_POOL_ENTRIES, _CACHE_ENTRIES = 100_000, 2_000_000


class IntegerResponse(NamedTuple):
    """The follower's values, and a lower and an upper limit on each link that keep them feasible.

    Within those, the follower's optimal cost is at most `cap`.
    """

    y: Floats
    cap: float
    box: Floats
    milp: CheckedMilp


class IntegerResponses:
    """Solves the MILP of the follower with the given `number`, once for each value of its links."""

    def __init__(self, program: BilevelProgram, links: Links, number: int, context: Context) -> None:
        self._program, self._links, self._number, n = program, links, number, program.n
        self.members = np.flatnonzero(program.owner == number)
        self.columns = self.members[self.members < n]
        self._rows = program.matrix[self.members[len(self.columns) :] - n]
        self._cost = program.follower_cost[self.columns]
        self._lp = follower_lp(self._rows[:, self.columns], self._cost, program.least_miss, context)
        self._known: dict[bytes, IntegerResponse | None] = {}
        self._own = np.unique(links.link[program.owner[n + links.rows] == number])
        size = max(_POOL_ENTRIES // (2 * len(self._own) + 1), 10)
        self._boxes, self._costs = np.zeros((size, 2, len(self._own))), np.full(size, math.inf)
        self._count = 0

    def to(self, z: Floats) -> IntegerResponse | None:
        """The optimum at the decision of `z`, whose linking columns are whole. None if there is none."""
        program, z = self._program, np.where(self._program.linking, z, 0.0)
        shift = np.append(0 * self._cost, self._rows @ z) + 0.0
        if (key := shift.tobytes()) not in self._known:
            if len(self._known) * (5 * len(shift) + 2 * len(self._links)) > _CACHE_ENTRIES:
                self._known.clear()
            limits = shifted(np.array([program.lower, program.upper])[:, self.members], shift)
            milp = CheckedMilp(self._lp, program.integer[self.columns], self._cost, limits)
            self._known[key] = self._kept(z, milp) if math.isfinite(milp.value) else None
        return self._known[key]

    def cap(self, ranges: Floats) -> float:
        """The least cost of a known response that is feasible throughout the links' `ranges`."""
        boxes, (least, greatest) = self._boxes[: self._count], ranges[:, self._own]
        holds = ((boxes[:, 0] <= least) & (greatest <= boxes[:, 1])).all(axis=1)
        return float(self._costs[: self._count][holds].min(initial=math.inf))

    def _kept(self, z: Floats, milp: CheckedMilp) -> IntegerResponse:
        z[self.columns] = milp.y
        answer = IntegerResponse(milp.y, milp.cap, self._links.admitting(z, self._number), milp)
        slot = self._count % len(self._costs)
        self._boxes[slot], self._costs[slot] = answer.box[:, self._own], answer.cap
        self._count += 1
        return answer

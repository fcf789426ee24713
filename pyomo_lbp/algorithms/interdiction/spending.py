"""A budget that has to be spent, as in `cost·x == B`, where further attacks are free and never help."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pyomo_lbp.algorithms.follower.attacks import Attacks, is_pure_interdiction
from pyomo_lbp.program.arrays import Floats, common_unit, from_dense
from pyomo_lbp.program.parallel import parallel_rows

# The budget may have up to this many units. Filling takes time in proportion.
_MOST_UNITS = 1e5


@dataclass(frozen=True, eq=False)
class Spending:
    """The attacks' `row` that asks for `least` units or more, where the budget allows `most`."""

    row: int
    weights: list[int]
    least: int
    most: int

    def filled(self, counts: Floats) -> Floats:
        """The binary attacks with others that spend enough, if there are any. This is a subset sum."""
        spent, filled = int(counts @ self.weights), counts.copy()
        if spent >= self.least:
            return counts
        # Bit k of each set says that k units can be spent with the idle attacks so far.
        idle, reachable = np.flatnonzero(counts == 0).tolist(), [1 << spent]
        for attack in idle:
            reachable.append((reachable[-1] | reachable[-1] << self.weights[attack]) % (2 << self.most))
            if reachable[-1] >> self.least:
                total = reachable[-1].bit_length() - 1
                for earlier, without in reversed(list(zip(idle, reachable[:-1], strict=False))):
                    if not without >> total & 1:
                        filled[earlier], total = 1.0, total - self.weights[earlier]
                break
        return filled


def find_spending(attacks: Attacks) -> Spending | None:
    """The other side of a pure interdiction's budget, if it has one and no other row holds the attacks."""
    if len(attacks.usage) != 2 or len(attacks.budget_rows) != 1:
        return None
    if attacks.cost.any() or not is_pure_interdiction(attacks):
        return None
    budget = int(attacks.budget_rows[0])
    usage = attacks.usage[budget]
    (first, factor), row = parallel_rows(from_dense(attacks.usage)), 1 - budget
    unit = common_unit(usage[usage > 0], max(attacks.budget[budget], usage.max()) / _MOST_UNITS)
    if first[1] != 0 or factor[1] > 0 or not unit:
        return None
    limits = (attacks.budget + attacks.spare) * factor[budget] / factor / unit
    weights = np.rint(usage / unit).astype(int).tolist()
    return Spending(row, weights, math.ceil(limits[row]), max(math.floor(limits[budget]), 0))

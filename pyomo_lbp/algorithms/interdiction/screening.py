"""Rule out many last attacks with one LP.

With opposed objectives, a response that withstands a whole group of attacks at once withstands each of them.
If it does too little harm even so, none of them needs an LP of its own. This is group testing (Dorfman,
1943): most attacks on a large system are far from the worst, so the groups can be large.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_lbp.algorithms.follower.attacks import Attacks
from pyomo_lbp.algorithms.follower.oracle import Oracle
from pyomo_lbp.program.arrays import Floats, Indices, Mask

# A group may fill this much more after a pass, and this much less after a failure, which wastes an LP.
_GROWTH, _SHRINKAGE = 1.03, 0.85
# Attacks that do no harm alone still do some together, so each counts for at least this share of the gap.
_LEAST_SHARE = 0.1
# Below this many attacks, screening costs more than it saves.
_FEWEST = 6


class Screen:
    """Packs attacks into groups by the harm that each does alone, and learns how full a group may be."""

    def __init__(self, attacks: Attacks, oracle: Oracle) -> None:
        self._attacks, self._oracle = attacks, oracle
        self._fill = 1.0
        # How far the bound falls if a response has to withstand the one attack. It is measured once.
        self._severity = np.full(len(attacks.most), math.nan)

    def survivors(self, x: Floats, value: float, candidates: Indices, cutoff: float) -> Indices:
        """Those candidates that, as the one further attack at `x`, may bring its `value` below `cutoff`."""
        if len(candidates) < _FEWEST or not -math.inf < cutoff < value < math.inf:
            return candidates
        rhs, cleared = self._attacks.parametric.moving.rhs(x), np.zeros(len(self._severity), dtype=bool)
        self._measure(candidates)
        waiting = candidates[np.argsort(self._severity[candidates], kind="stable")]
        shares = self._severity[waiting] / (value - cutoff) + _LEAST_SHARE
        while (size := int(np.searchsorted(np.cumsum(shares), self._fill))) > 1:
            passes = self._sift(x, rhs, waiting[:size], cutoff, cleared)
            if size < len(waiting) or not passes:
                self._fill = max(self._fill * (_GROWTH if passes else _SHRINKAGE), 2.5 * _LEAST_SHARE)
            waiting, shares = waiting[size:], shares[size:]
        return candidates[~cleared[candidates]]

    def _measure(self, candidates: Indices) -> None:
        """Find the severity of those that are new, at the base decision."""
        attacks, new = self._attacks, candidates[np.isnan(self._severity[candidates])]
        if len(new):
            rhs = attacks.parametric.moving.rhs(attacks.base)
            response = self._oracle.some_response(rhs)
            value = attacks.harm_bound(attacks.base, response.primal) if response.optimal else -math.inf
            for attack in new[:, None]:
                bound = self._bound(attacks.base, rhs, attack)
                self._severity[attack] = max(value - bound, 0.0) if bound > -math.inf else math.inf

    def _sift(self, x: Floats, rhs: Floats, group: Indices, cutoff: float, cleared: Mask) -> bool:
        """Mark the group as cleared if it passes, and otherwise try its halves."""
        if self._bound(x, rhs, group) >= cutoff:
            cleared[group] = True
            return True
        if len(group) > 3:
            for half in np.array_split(group, 2):
                self._sift(x, rhs, half, cutoff, cleared)
        return False

    def _bound(self, x: Floats, rhs: Floats, group: Indices) -> float:
        """A bound on the cost at `x` with any one attack of the group."""
        attacks, made = self._attacks, np.zeros(len(self._severity))
        made[group] = 1.0
        response = self._oracle.some_response(rhs + attacks.adverse @ made)
        return (
            attacks.harm_bound(x, response.primal) + attacks.cost[group].min()
            if response.optimal
            else -math.inf
        )

"""Cuts that every better decision satisfies, one for each response of an opposed follower.

A response shows that the leader's cost is at least `value - gains·x`, where an attack's gain is what the
response loses in giving way to it (Israeli and Wood, 2002). A better decision must collect more than `value -
cutoff`. No single attack needs to count for more than that, which makes the cut much stronger, and finite
where a multiplier has no bound.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_lbp.algorithms.follower.attacks import Attacks
from pyomo_lbp.algorithms.follower.multiplier_bounds import MultiplierBounds
from pyomo_lbp.algorithms.interdiction.pool import shortfall
from pyomo_lbp.algorithms.tree.cuts import most_violated
from pyomo_lbp.program.arrays import EVEN, Floats, Indices, common_unit, sums

# Gains that are whole multiples of a unit let the need be rounded up. A finer unit than this gains little.
_FINEST_UNIT = 1e-3
# This allows for gains that are only nearly multiples, and for rounding.
COVERED = 1 - 1e-9
# Attacks that cost the leader more than this many needs would make a cut a difference of large numbers.
_MOST_LOSSES = 1e5
# A cut is worth adding if the point collects less than this share of its need.
VIOLATED = 0.999
# Memory for the pool, in entries. When it is full, the older half goes.
_MOST_ENTRIES = 4_000_000


class Covers:
    """A pool of responses, as cuts `row·x >= COVERED` on binary attacks for the cutoff of the moment."""

    def __init__(self, attacks: Attacks, multipliers: MultiplierBounds) -> None:
        self._attacks, self._multipliers = attacks, multipliers
        self._rhs = attacks.parametric.moving.rhs(attacks.base)
        self._responses: dict[bytes, tuple[float, Indices, Floats]] = {}
        self._rows = np.zeros((max(_MOST_ENTRIES // len(attacks.most), 100), len(attacks.most)))
        self._count = 0
        self._cutoff = math.inf

    def add(self, response: Floats, cutoff: float) -> Floats | None:
        """Keep a response that is feasible before any attack, and return its cut if it has one."""
        self._renew(cutoff)
        attacks = self._attacks
        missed = shortfall(attacks, attacks.parametric.moving.lhs(response), self._rhs, attacks.most)
        sides = missed.nonzero()[0]
        missed[sides] *= self._multipliers.of(sides)
        # Each side is tightened by one attack, so the sides' losses add up.
        gains = sums(attacks.adverse.indices[sides], missed[sides], len(attacks.most)) - attacks.cost
        used = gains.nonzero()[0]
        entry = (attacks.harm_bound(attacks.base, response), used, gains[used])
        key = np.concatenate(([entry[0]], used, entry[2])).astype(np.float32).tobytes()
        row = self._cut(*entry)
        if key not in self._responses:
            if len(self._responses) == len(self._rows):
                self._responses = dict(list(self._responses.items())[len(self._rows) // 2 :])
                self._cutoff = math.nan
                self._renew(cutoff)
            self._responses[key] = entry
            self._keep(row)
        return row

    def violated(self, counts: Floats, cutoff: float, most: int) -> Floats:
        """The pool's cuts that a point of the box misses furthest."""
        self._renew(cutoff)
        used = counts.nonzero()[0]
        collected = self._rows[: self._count, used] @ counts[used]
        return self._rows[most_violated(-collected, -VIOLATED, most)]

    def _renew(self, cutoff: float) -> None:
        if cutoff != self._cutoff:
            self._cutoff, self._count = cutoff, 0
            for entry in self._responses.values():
                self._keep(self._cut(*entry))

    def _keep(self, row: Floats | None) -> None:
        if row is not None:
            self._rows[self._count] = row
            self._count += 1

    def _cut(self, value: float, used: Indices, gains: Floats) -> Floats | None:
        """The row for `gains·x > value - cutoff`. None if the base satisfies that, or it is unsafe."""
        need = value - self._cutoff
        if not need > 0:
            return None
        losses = -gains[gains < 0].sum()
        suffices = gains > need + losses
        need = need if losses else _rounded_up(need, gains[~suffices])
        if losses > _MOST_LOSSES * need:
            return None
        row = np.zeros(len(self._attacks.most))
        row[used] = np.where(suffices, need + losses, gains) / need
        return row


def _rounded_up(need: float, gains: Floats) -> float:
    """The least sum of such gains that exceeds `need`, or a bound on it, if they are multiples of a unit."""
    unit = common_unit(gains, _FINEST_UNIT * need) if len(gains) else 0.0
    return max(need, unit * (math.floor(need / unit - EVEN) + 1)) if unit else need

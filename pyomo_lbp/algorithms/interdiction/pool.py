"""Earlier responses of the followers, and the test of which attacks cut a response off."""

from __future__ import annotations

import numpy as np

from pyomo_lbp.algorithms.follower.attacks import Attacks
from pyomo_lbp.lp.certificates import forgiven
from pyomo_lbp.program.arrays import Floats, Indices

# Keeps a look through the pool well below the time of an LP.
_MOST_ENTRIES = 100_000


def shortfall(attacks: Attacks, lhs: Floats, rhs: Floats, left: Indices) -> Floats:
    """How far a response would miss each moving side if all the attacks that are `left` tightened it."""
    missed = rhs + attacks.adverse @ left - lhs
    missed[missed <= forgiven(np.abs(lhs), attacks.parametric.program.least_miss)] = 0.0
    return missed


class ResponsePool:
    """With opposed objectives, the responses that were last of use. One that is feasible may spare an LP."""

    def __init__(self, attacks: Attacks, size: int) -> None:
        self._attacks, sides = attacks, len(attacks.parametric.moving)
        size = max(min(size, _MOST_ENTRIES // max(sum(attacks.parametric.matrix.shape), sides, 1)), 1)
        self._responses: list[Floats] = [np.empty(0)] * size
        self._lhs = np.full((size, sides), -np.inf)
        self._at_base, self._last_use, self._time = np.full(size, -np.inf), np.zeros(size), 0

    def add(self, response: Floats) -> None:
        """Keep a response in place of the one that has been idle longest."""
        attacks, place = self._attacks, int(self._last_use.argmin())
        lhs = attacks.parametric.moving.lhs(response)
        self._lhs[place] = lhs + forgiven(np.abs(lhs), attacks.parametric.program.least_miss)
        self._responses[place], self._at_base[place] = response, attacks.harm_bound(attacks.base, response)
        self._use(place)

    def find(self, x: Floats, rhs: Floats, cutoff: float) -> Floats | None:
        """A response that is feasible at `x` and shows it to be no better than `cutoff`, if there is one."""
        bounds = self._at_base + self._attacks.cost.dot(self._attacks.counts(x))
        fitting = ((self._lhs >= rhs).all(axis=1) & (bounds >= cutoff)).nonzero()[0]
        if not len(fitting):
            return None
        place = int(fitting[bounds[fitting].argmax()])
        self._use(place)
        response = self._responses[place]
        return response if self._attacks.harm_bound(x, response) >= cutoff else None

    def _use(self, place: int) -> None:
        self._time += 1
        self._last_use[place] = self._time

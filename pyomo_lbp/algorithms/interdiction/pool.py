"""Earlier answers of the followers, and the test of which attacks cut an answer off."""

from __future__ import annotations

import numpy as np

from pyomo_lbp.algorithms.interdiction.attacks import Attacks
from pyomo_lbp.lp.certificates import forgiven
from pyomo_lbp.program.arrays import Floats, Indices

# Keeps a look through the pool well below the time of an LP.
_MOST_ENTRIES = 100_000


def shortfall(attacks: Attacks, supply: Floats, demand: Floats, left: Indices) -> Floats:
    """How far an answer would miss each moving side if all the attacks that are `left` pressed on it."""
    missed = demand + attacks.adverse @ left - supply
    missed[missed <= forgiven(np.abs(supply), attacks.reduction.program.least_miss)] = 0.0
    return missed


class AnswerPool:
    """With opposed objectives, the answers that were last of use. One that is feasible may spare an LP."""

    def __init__(self, attacks: Attacks, size: int) -> None:
        self._attacks, sides = attacks, len(attacks.reduction.moving)
        size = max(min(size, _MOST_ENTRIES // max(sum(attacks.reduction.matrix.shape), sides, 1)), 1)
        self._answers: list[Floats] = [np.empty(0)] * size
        self._supply = np.full((size, sides), -np.inf)
        self._at_base, self._last_use, self._time = np.full(size, -np.inf), np.zeros(size), 0

    def add(self, answer: Floats) -> None:
        """Keep an answer in place of the one that has been idle longest."""
        attacks, place = self._attacks, int(self._last_use.argmin())
        supply = attacks.reduction.moving.supply(answer)
        self._supply[place] = supply + forgiven(np.abs(supply), attacks.reduction.program.least_miss)
        self._answers[place], self._at_base[place] = answer, attacks.harm_bound(attacks.base, answer)
        self._use(place)

    def find(self, x: Floats, demand: Floats, cutoff: float) -> Floats | None:
        """An answer that is feasible at `x` and shows that it is no better than `cutoff`, if there is one."""
        bounds = self._at_base + self._attacks.cost.dot(self._attacks.counts(x))
        fitting = ((self._supply >= demand).all(axis=1) & (bounds >= cutoff)).nonzero()[0]
        if not len(fitting):
            return None
        place = int(fitting[bounds[fitting].argmax()])
        self._use(place)
        answer = self._answers[place]
        return answer if self._attacks.harm_bound(x, answer) >= cutoff else None

    def _use(self, place: int) -> None:
        self._time += 1
        self._last_use[place] = self._time

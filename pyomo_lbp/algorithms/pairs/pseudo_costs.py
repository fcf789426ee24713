"""What making a pair tight is expected to cost the leader, from experience."""

from __future__ import annotations

import numpy as np

from pyomo_lbp.algorithms.equilibrium.polyhedra import ZERO
from pyomo_lbp.program.arrays import Floats, Indices, Mask

# Each sighting before this many costs a trial LP, and sharpens the estimate.
_RELIABLE = 2


class PseudoCosts:
    """The rise in cost per unit of slack seen so far for each pair, drawn towards the average of all."""

    def __init__(self, count: int) -> None:
        self._rise, self._slack = np.zeros(count), np.zeros(count)
        self._total_rise = self._total_slack = ZERO
        self._seen, self._observations = np.zeros(count, dtype=int), 0

    def observe(self, pair: int, slack: float, rise: float) -> None:
        """Record that closing `slack` raised the cost by `rise`."""
        self._rise[pair] += rise
        self._slack[pair] += slack
        self._total_rise += rise
        self._total_slack += slack
        self._seen[pair] += 1
        self._observations += 1

    def are_reliable(self, pairs: Indices) -> Mask:
        """Which of the pairs have been seen often enough to go by."""
        return self._seen[pairs] >= _RELIABLE

    def estimate(self, slack: Floats) -> Floats:
        """The expected rise for each pair."""
        count = max(self._observations, 1)
        return slack * (self._rise + self._total_rise / count) / (self._slack + self._total_slack / count)

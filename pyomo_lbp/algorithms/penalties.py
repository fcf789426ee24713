"""What making a pair tight costs the leader: a proved least amount, and an estimate from experience."""

from __future__ import annotations

import numpy as np

from pyomo_lbp.algorithms.polyhedra import ZERO, Polyhedra
from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.lp.checked import TABLEAU_SIZE
from pyomo_lbp.program.arrays import Floats, Indices, Mask


def penalties(
    polyhedra: Polyhedra, solution: Solution, limits: tuple[Floats, Floats], pairs: Indices
) -> Floats:
    """A lower bound on the cost once each of `pairs` is tight (Driebeek's penalty).

    Call this right after the solve. It gives the solution's own bound if there is no tableau.
    """
    tableau, known = None, polyhedra.pairs
    if 0 < len(pairs) * len(limits[0]) <= TABLEAU_SIZE:
        tableau = polyhedra.primal.tableau(known.quantity[pairs])
    if tableau is None:
        return np.full(len(pairs), solution.bound)
    return solution.bound + tableau.least_rise(solution, *limits, known.sign[pairs], known.bound[pairs])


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
        return self._seen[pairs] >= 2

    def estimate(self, slack: Floats) -> Floats:
        """The expected rise for each pair."""
        count = max(self._observations, 1)
        return slack * (self._rise + self._total_rise / count) / (self._slack + self._total_slack / count)

"""What making a pair tight costs the leader: a proved least amount, and an estimate from experience."""

from __future__ import annotations

import numpy as np

from pyomo_lbp.algorithms.polyhedra import ZERO, Polyhedra
from pyomo_lbp.lp.interface import TABLEAU_SIZE, Solution
from pyomo_lbp.program.arrays import Floats, Indices, Mask


def penalties(
    polyhedra: Polyhedra, solution: Solution, limits: tuple[Floats, Floats], pairs: Indices, slack: Floats
) -> Floats:
    """A lower bound on the rise in cost from making each of `pairs` tight (Driebeek's penalty).

    The slack must be used up by moving nonbasic quantities off their bounds, at best by the one with the
    least reduced cost per unit. Call this right after the solve. It gives zeros if there is no tableau.
    """
    lower, upper = limits
    tableau = None
    if 0 < len(pairs) * len(lower) <= TABLEAU_SIZE:
        tableau = polyhedra.primal.tableau(polyhedra.pairs.quantity[pairs])
    if tableau is None or solution.dual is None:
        return np.zeros(len(pairs))
    closing = tableau._replace(rates=tableau.rates * -polyhedra.pairs.sign[pairs])
    best = closing.steepest(
        solution.primal, lower, upper, np.abs(solution.dual[tableau.moving]) + ZERO / 1000
    )
    # A margin for the rounding errors in the tableau and the reduced costs.
    return np.maximum(slack * ((1 - 1e-6) / (best + ZERO) - ZERO), 0.0)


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

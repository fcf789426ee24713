"""Follow the penalised problem P(M) to a bilevel-feasible face as M grows."""

from __future__ import annotations

import math

import numpy as np

from pyomo_lbp.algorithms.equilibrium.polyhedra import ZERO, Polyhedra
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.program.arrays import Floats

# The path starts low and grows slowly so as to stay near the leader's wishes, at one or two LPs a round.
_FIRST_PENALTY, _GROWTH = 0.1, 2.0
# Past these the path is given up: a leader row is then most likely in the way.
_MOST_ALTERNATIONS, _LARGEST_PENALTY = 60, 1e6


def penalty_face(polyhedra: Polyhedra, slack: Floats) -> Face:
    """The face at which P(M) settles as M grows from a small value."""
    return polyhedra.penalty_path(slack, _FIRST_PENALTY, _GROWTH)


def penalty_unit(cost: Floats, gradient: Floats) -> float:
    """The M that makes the two terms of P(M)'s objective equally steep."""
    return (math.sqrt(cost @ cost) + ZERO) / (math.sqrt(gradient @ gradient) + ZERO)


def alternate(polyhedra: Polyhedra, slack: Floats, penalty: float, growth: float) -> Face:
    """Alternate the two LPs of P(M) until w·s = 0, raising M by `growth` each time. Else an empty face.

    `penalty` is the first M, as a multiple of `penalty_unit`.
    """
    return follow_path(PenalisedProblem(polyhedra), slack, penalty, growth)


def follow_path(lps: PenalisedProblem, slack: Floats, penalty: float, growth: float) -> Face:
    """The same for given LPs."""
    polyhedra, moved = lps.polyhedra, True
    for _ in range(_MOST_ALTERNATIONS):
        if moved or lps.S_DEPENDS_ON_M:
            multipliers = lps.over_s(slack, penalty)
            if not multipliers.optimal:
                break
            support = polyhedra.support(multipliers)
            if not slack[support].any():
                return polyhedra.face(support)
        if penalty > _LARGEST_PENALTY:
            break
        penalty *= growth if moved else growth * growth
        solution = lps.over_z(multipliers.primal[: len(slack)], penalty)
        if solution.value == math.inf:
            break
        before, slack = slack, polyhedra.slack(solution.primal) if solution.optimal else slack
        moved = bool(np.abs(slack - before).max() > ZERO) or not slack[support].any()
    return Face.empty()


class PenalisedProblem:
    """The two LPs of P(M). The one over S is step 1, whatever M is."""

    S_DEPENDS_ON_M = False

    def __init__(self, polyhedra: Polyhedra) -> None:
        self.polyhedra, self._unit = polyhedra, math.nan
        self._limits = polyhedra.limits(polyhedra.pairs.always_tight)

    def over_s(self, slack: Floats, penalty: float) -> Solution:
        """The multipliers for the slacks of a point."""
        return self.polyhedra.step_one(slack)

    def over_z(self, s: Floats, penalty: float) -> Solution:
        """The point for the multipliers."""
        cost, gradient = self.polyhedra.program.cost, self.polyhedra.gradient(s)
        if math.isnan(self._unit):
            self._unit = penalty_unit(cost, gradient)
        cost = (cost + penalty * self._unit * gradient) / max(1.0, penalty)
        return self.polyhedra.primal.guess(cost, *self._limits)

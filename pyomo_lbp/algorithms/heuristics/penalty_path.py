"""Follow the penalised problem P(M) to a bilevel-feasible face as M grows."""

from __future__ import annotations

import math

import numpy as np

from pyomo_lbp.algorithms.equilibrium.first_steps import step_one
from pyomo_lbp.algorithms.equilibrium.polyhedra import ZERO, Polyhedra
from pyomo_lbp.algorithms.frame.face import Face
from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.program.arrays import Floats

# The path starts low and grows slowly so as to stay near the leader's wishes, at one or two LPs a round.
_FIRST_PENALTY, _GROWTH = 0.1, 2.0
# Past these the path is given up: a leader row is then most likely in the way.
_MOST_ALTERNATIONS, _LARGEST_PENALTY = 60, 1e6


def penalty_face(polyhedra: Polyhedra, slack: Floats) -> Face:
    """The face at which P(M) settles as M grows from a small value."""
    return alternate(polyhedra, slack, _FIRST_PENALTY, _GROWTH)


def penalty_unit(cost: Floats, gradient: Floats) -> float:
    """The M that makes the two terms of P(M)'s objective equally steep."""
    return (math.sqrt(cost @ cost) + ZERO) / (math.sqrt(gradient @ gradient) + ZERO)


def alternate(polyhedra: Polyhedra, slack: Floats, penalty: float, growth: float) -> Face:
    """Alternate the two LPs of P(M) until w·s = 0, raising M by `growth` each time. Else an empty face.

    `penalty` is the first M, as a multiple of `penalty_unit`.
    """
    program, pairs = polyhedra.program, polyhedra.pairs
    limits, unit, moved = polyhedra.limits(pairs.always_tight), math.nan, True
    for _ in range(_MOST_ALTERNATIONS):
        if moved:
            multipliers = step_one(polyhedra, slack)
            support = polyhedra.support(multipliers)
            if not slack[support].any():
                return polyhedra.face(support)
            gradient = polyhedra.gradient(multipliers.primal[: len(pairs)])
        if penalty > _LARGEST_PENALTY:
            break
        if math.isnan(unit):
            unit = penalty_unit(program.cost, gradient)
        penalty *= growth if moved else growth * growth
        solution = polyhedra.primal.guess(
            (program.cost + penalty * unit * gradient) / max(1.0, penalty), *limits
        )
        if solution.value == math.inf:
            break
        before, slack = slack, polyhedra.slack(solution.primal) if solution.optimal else slack
        moved = bool(np.abs(slack - before).max() > ZERO) or not slack[support].any()
    return Face(polyhedra.none, Solution(math.inf))

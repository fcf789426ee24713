"""Bilevel-feasible faces drawn at random."""

from __future__ import annotations

import math

import numpy as np

from pyomo_lbp.algorithms.equilibrium.first_steps import first_face
from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.kinds.linear.heuristics.penalty_path import penalty_unit
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.program.arrays import Floats

# Corners find attacks that no descent would; vertices do better where the objectives are not opposed.
_CORNER_SHARE = 0.6
# Each range below is drawn from. Its low end stays near the given point, and its high end explores.
_MOVED_DECADES = (-1.0, 0.0)  # log10 of the share of the leader's columns that go to a corner
_REACH = (0.2, 2.0)  # how much of the way they go, cut at all of it
_COST_NOISE = (0.1, 2.0)  # the noise in the cost that picks a vertex, as a multiple of the cost
_PENALTY_DECADES = (-1.0, 2.0)  # log10 of the first M of P(M)
_GROWTH = (1.3, 3.0)  # its growth in each round
# Where that cost finds no vertex, the slacks are shaken instead, by this much in their logarithm.
_SLACK_NOISE = 2.0
# The M of P(M) under the multipliers at a corner. Higher follows them more, and the leader's cost less.
_CORNER_PENALTY = 30.0


def random_face(polyhedra: Polyhedra, point: Floats, random: np.random.Generator) -> Face:
    """A start from a random corner as seen from `point`, or from a random vertex of Z with a random M."""
    program = polyhedra.program
    if random.random() < _CORNER_SHARE:
        moved = random.random(program.n) < 10 ** random.uniform(*_MOVED_DECADES)
        face = _corner_face(polyhedra, point, moved * min(random.uniform(*_REACH), 1.0))
        if face.value < math.inf:
            return face
    size = np.abs(program.cost) + (np.abs(program.cost).sum() / max(program.n, 1) or 1.0)
    cost = program.cost + random.uniform(*_COST_NOISE) * size * random.standard_normal(program.n)
    vertex = polyhedra.primal.guess(cost, *polyhedra.limits(polyhedra.none))
    slack = polyhedra.slack(vertex.primal if vertex.optimal else point)
    if not vertex.optimal:
        slack *= random.lognormal(0.0, _SLACK_NOISE, len(slack))
    return polyhedra.penalty_path(
        slack, penalty=10 ** random.uniform(*_PENALTY_DECADES), growth=random.uniform(*_GROWTH)
    )


def _corner_face(polyhedra: Polyhedra, point: Floats, reach: Floats) -> Face:
    """Start from the multipliers with each leader column moved `reach` of the way to its far bound.

    The leader's rows are ignored for that, so the multipliers value attacks that a budget allows only some
    of, and P(M) picks among them. The face is empty if the follower has no response there.
    """
    program, pairs, n = polyhedra.program, polyhedra.pairs, polyhedra.program.n
    z, lower, upper = point[:n], program.lower[:n], program.upper[:n]
    far = np.where(upper - z > z - lower, upper, lower)
    step = reach * np.where(~program.followed[:n] & np.isfinite(far), far - z, 0.0)
    if step.any():
        multipliers = polyhedra.nearest_multipliers(pairs.slack(program.activities(z + step)), polyhedra.none)
        if multipliers.optimal:
            gradient = polyhedra.gradient(multipliers.primal[: len(pairs)])
            cost = program.cost / _CORNER_PENALTY + penalty_unit(program.cost, gradient) * gradient
            solution = polyhedra.primal.guess(cost, *polyhedra.limits(pairs.always_tight))
            if solution.optimal:
                return first_face(polyhedra, polyhedra.slack(solution.primal))
    return Face.empty()

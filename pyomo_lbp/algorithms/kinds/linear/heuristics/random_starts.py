"""Bilevel-feasible faces drawn at random."""

from __future__ import annotations

import numpy as np

from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.program.arrays import Floats

# Each range below is drawn from. Its low end stays near the given point, and its high end explores.
_COST_NOISE = (0.1, 2.0)  # the noise in the cost that picks a vertex, as a multiple of the cost
_PENALTY_DECADES = (-1.0, 2.0)  # log10 of the first M of P(M)
_GROWTH = (1.3, 3.0)  # its growth in each round
# Where that cost finds no vertex, the slacks are shaken instead, by this much in their logarithm.
_SLACK_NOISE = 2.0


def random_face(polyhedra: Polyhedra, point: Floats, random: np.random.Generator) -> Face:
    """The end of P(M) from a random vertex of Z, or else from near `point`, with a random M."""
    program = polyhedra.program
    size = np.abs(program.cost) + (np.abs(program.cost).sum() / max(program.n, 1) or 1.0)
    cost = program.cost + random.uniform(*_COST_NOISE) * size * random.standard_normal(program.n)
    vertex = polyhedra.primal.guess(cost, *polyhedra.limits(polyhedra.none))
    slack = polyhedra.slack(vertex.primal if vertex.optimal else point)
    if not vertex.optimal:
        slack *= random.lognormal(0.0, _SLACK_NOISE, len(slack))
    return polyhedra.penalty_path(
        slack, penalty=10 ** random.uniform(*_PENALTY_DECADES), growth=random.uniform(*_GROWTH)
    )

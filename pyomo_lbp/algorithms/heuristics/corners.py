"""Start from the follower's multipliers at a far corner of the leader's box."""

from __future__ import annotations

import numpy as np

from pyomo_lbp.algorithms.equilibrium.first_steps import first_face
from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.heuristics.penalty_path import penalty_unit
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.program.arrays import Floats

# The M of P(M) under those multipliers. Higher follows them more closely, and the leader's cost less.
_CORNER_PENALTY = 30.0


def corner_face(polyhedra: Polyhedra, point: Floats, reach: Floats | float = 1.0) -> Face:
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

"""check_point for smooth followers: a convex one is at its optimum if the LP of its gradients is."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_lbp.algorithms.verification.point import Verification, verify
from pyomo_lbp.engines.context import Context
from pyomo_lbp.program.arrays import Floats, sums
from pyomo_lbp.program.problem import Problem
from pyomo_lbp.reformulations.scaling import scale

# The errors of all stationarity rows add up in the gain, so that may be so many times the tolerance.
_LEEWAY = 10


def verify_by_gradients(
    tangents: Problem, z: Floats, is_convex: bool, tolerance: float, context: Context
) -> tuple[Verification, bool]:
    """The verification of the tangents at z, and whether it has checked the values of their duals.

    Each of a follower's columns may move by 1 + |z|, since along a tangent the least error in a gradient
    would gain without end. Unless the followers are known to be convex, no gain proves no optimum.
    """
    n, reach = tangents.n, np.where(tangents.followed[: tangents.n], 1 + np.abs(z), np.inf)
    lower, upper = tangents.lower.copy(), tangents.upper.copy()
    lower[:n], upper[:n] = np.maximum(lower[:n], z - reach), np.minimum(upper[:n], z + reach)
    boxed = replace(tangents, lower=lower, upper=upper)
    found = verify(boxed, scale(boxed), z, context, tolerance)
    if found.follower_optimal is None:
        return found, False
    terms = np.abs(tangents.follower_cost) * (1 + np.abs(z))
    sizes = sums(tangents.owner[:n] + 1, terms, len(found.follower_gap) + 1)[1:]
    is_stationary = bool((found.follower_gap <= _LEEWAY * tolerance * np.maximum(sizes, 1.0)).all())
    is_certain = found.is_certain and (is_convex or not is_stationary)
    return replace(found, follower_optimal=is_stationary, is_certain=is_certain), found.follower_optimal

"""A follower's MILP. Its points are checked, but that they are the best is HiGHS's word."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.lp.context import Stopped
from pyomo_lbp.lp.highs_milp import NO_COSTLY_HEURISTICS, solve_milp
from pyomo_lbp.lp.interface import Ending
from pyomo_lbp.program.arrays import Floats, Mask
from pyomo_lbp.program.milp import MixedIntegerProgram

# These MILPs are small and many.
_OPTIONS = NO_COSTLY_HEURISTICS | {"mip_rel_gap": 0.0}
# Tried in turn while a point fails its check, as it may where a large coefficient multiplies an integer.
_RETRIES: tuple[dict[str, Any], ...] = ({}, {"mip_feasibility_tolerance": 1e-10, "presolve": "off"})
_WHOLE = 1e-9


def solve_with_integers(
    lp: LinearProgram, integer: Mask, cost: Floats, lower: Floats, upper: Floats, seed: int = 0
) -> Solution:
    """The optimum of the LP with the `integer` columns whole. It is called unbounded if the LP is."""
    relaxed, n = lp.solve(cost, lower, upper), len(cost)
    if not relaxed.optimal or not integer.any():
        return relaxed
    z = relaxed.primal[:n]
    if np.abs(z - np.rint(z))[integer].max() <= _WHOLE:
        whole = _with_whole(lp, integer, cost, lower, upper, z)
        if whole.value <= relaxed.value + _WHOLE * (1 + abs(relaxed.value)):
            return whole
    milp, nodes = MixedIntegerProgram(lp.matrix, cost, lower, upper, integer), lp.context.nodes
    for retry in _RETRIES:
        found = solve_milp(milp, lp.context, _OPTIONS | retry | {"random_seed": seed})
        lp.context.nodes = nodes  # the count is of the leader's search
        if found.ending is Ending.STOPPED:
            raise Stopped
        if found.point is None:
            return Solution(math.inf)
        whole = _with_whole(lp, integer, cost, lower, upper, found.point)
        if whole.value <= found.bound + 1e3 * _WHOLE * (1 + abs(found.bound)):
            return whole
    raise NumericalError("The optimum of a follower's MILP did not hold once its integers were rounded.")


def _with_whole(
    lp: LinearProgram, integer: Mask, cost: Floats, lower: Floats, upper: Floats, z: Floats
) -> Solution:
    lower, upper, columns = lower.copy(), upper.copy(), np.flatnonzero(integer)
    lower[columns] = upper[columns] = np.rint(z[columns])
    return lp.solve(cost, lower, upper)

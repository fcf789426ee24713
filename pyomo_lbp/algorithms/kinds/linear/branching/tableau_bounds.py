"""What making a pair tight is proved to cost the leader, without an LP."""

from __future__ import annotations

import numpy as np

from pyomo_lbp.engines.interface import Limits
from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.lp.checked import TABLEAU_SIZE, LinearProgram
from pyomo_lbp.program.arrays import Floats, Indices
from pyomo_lbp.program.pairs import Pairs


def tableau_bounds(
    lp: LinearProgram, known: Pairs, solution: Solution, limits: Limits, pairs: Indices
) -> Floats:
    """A lower bound on the cost once each of `pairs` is tight (Driebeek, 1966).

    Call this right after the solve. It gives the solution's own bound if there is no tableau.
    """
    tableau = None
    if 0 < len(pairs) * len(limits[0]) <= TABLEAU_SIZE:
        tableau = lp.tableau(known.constraint[pairs])
    if tableau is None:
        return np.full(len(pairs), solution.bound)
    return solution.bound + tableau.least_rise(solution, *limits, known.sign[pairs], known.limit[pairs])

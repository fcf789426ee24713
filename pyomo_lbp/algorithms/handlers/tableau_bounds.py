"""What making a pair tight is proved to cost the leader, without an LP."""

from __future__ import annotations

import numpy as np

from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.lp.checked import TABLEAU_SIZE
from pyomo_lbp.program.arrays import Floats, Indices


def tableau_bounds(
    polyhedra: Polyhedra, solution: Solution, limits: tuple[Floats, Floats], pairs: Indices
) -> Floats:
    """A lower bound on the cost once each of `pairs` is tight (Driebeek, 1966).

    Call this right after the solve. It gives the solution's own bound if there is no tableau.
    """
    tableau, known = None, polyhedra.pairs
    if 0 < len(pairs) * len(limits[0]) <= TABLEAU_SIZE:
        tableau = polyhedra.primal.tableau(known.constraint[pairs])
    if tableau is None:
        return np.full(len(pairs), solution.bound)
    return solution.bound + tableau.least_rise(solution, *limits, known.sign[pairs], known.limit[pairs])

"""The pair search over QPs."""

from __future__ import annotations

import math

from pyomo_lbp.algorithms.kinds.priced.restarts import PricedHeuristics
from pyomo_lbp.algorithms.tree.branch_and_cut import Handler, Solved
from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.lp.quadratic import QuadraticProgram

# A node's bound may trail its point's cost by this share of what that cost has left to the cutoff. Without a
# cutoff, it may trail by the second share of the cost.
_SHARE_OF_ROOM, _SHARE_OF_COST = 0.5, 1e-3
# A node gets so many rounds of tangents before the KKT equations are tried too.
_PATIENCE = 2


class Curvature(Handler):
    """Adds tangents to a node's LP for as long as they could make a difference to its fate."""

    def refine(self, solved: Solved) -> Solution | None:
        relaxation, cutoff = self.tree.relaxation, self.tree.cutoff

        def will_do(found: Solution) -> bool:
            if cutoff == math.inf:
                return found.value - found.bound <= _SHARE_OF_COST * (1 + abs(found.value))
            return found.value - found.bound <= _SHARE_OF_ROOM * (cutoff - found.value)

        lp = relaxation.lp
        if not (isinstance(lp, QuadraticProgram) and solved.solution.optimal) or will_do(solved.solution):
            return None
        return lp.solve_until(relaxation.cost, *solved.limits, cutoff, will_do, _PATIENCE)


class QuadraticHeuristics(PricedHeuristics):
    """A search is long sooner, since an LP with tangents takes several times as long as one without."""

    LONG_LPS = 600

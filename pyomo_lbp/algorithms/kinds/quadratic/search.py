"""The pair search over QPs."""

from __future__ import annotations

import math

from pyomo_lbp.algorithms.kinds.linear.branching.search import root_search, search_through
from pyomo_lbp.algorithms.kinds.linear.heuristics.primal import PrimalHeuristics
from pyomo_lbp.algorithms.kinds.priced.restarts import PricedHeuristics
from pyomo_lbp.algorithms.kinds.priced.search import priced_search
from pyomo_lbp.algorithms.kinds.quadratic.polyhedra import QuadraticPolyhedra
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.tree.branch_and_cut import BranchAndCut, Handler, Solved
from pyomo_lbp.algorithms.tree.nodes import state_with
from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.lp.quadratic import QuadraticProgram
from pyomo_lbp.program.arrays import Mask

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


class _Heuristics(PricedHeuristics):
    # An LP with tangents takes several times as long as one without.
    LONG_LPS = 600


@root_search.register(QuadraticPolyhedra)
def _root_search(
    polyhedra: QuadraticPolyhedra, incumbent: Incumbent, heuristics: PrimalHeuristics | None = None
) -> BranchAndCut:
    state, heuristics = (
        state_with(polyhedra.none, polyhedra.none),
        heuristics or _Heuristics(incumbent, polyhedra.context),
    )
    return priced_search(polyhedra, incumbent, state, heuristics, [Curvature()])


@search_through.register(QuadraticPolyhedra)
def _search_through(
    polyhedra: QuadraticPolyhedra, incumbent: Incumbent, tight: Mask, zero: Mask
) -> BranchAndCut:
    return priced_search(polyhedra, incumbent, state_with(tight, zero), None, [Curvature()])

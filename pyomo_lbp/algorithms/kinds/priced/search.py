"""The pair search with prices, whose relaxation holds both z and s."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from pyomo_lbp.algorithms.kinds.linear.branching.search import root_search, search_through
from pyomo_lbp.algorithms.kinds.linear.heuristics.primal import PrimalHeuristics
from pyomo_lbp.algorithms.kinds.priced.complementarity import PricedComplementarity
from pyomo_lbp.algorithms.kinds.priced.polyhedra import PricedPolyhedra
from pyomo_lbp.algorithms.kinds.priced.restarts import PricedHeuristics
from pyomo_lbp.algorithms.kinds.priced.strong_duality import with_strong_duality
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.tree.branch_and_cut import BranchAndCut, Handler, Solved
from pyomo_lbp.algorithms.tree.integrality import INTEGRAL, FewDecisions, Integrality
from pyomo_lbp.algorithms.tree.nodes import SLACK, TIGHT, State, state_with
from pyomo_lbp.algorithms.tree.relaxation import Relaxation
from pyomo_lbp.engines.interface import Limits
from pyomo_lbp.program.arrays import Mask
from pyomo_lbp.program.pairs import all_pairs


@root_search.register(PricedPolyhedra)
def _root_search(
    polyhedra: PricedPolyhedra, incumbent: Incumbent, heuristics: PrimalHeuristics | None = None
) -> BranchAndCut:
    state = state_with(polyhedra.none, polyhedra.none)
    return priced_search(
        polyhedra, incumbent, state, heuristics or PricedHeuristics(incumbent, polyhedra.context)
    )


@search_through.register(PricedPolyhedra)
def _search_through(
    polyhedra: PricedPolyhedra, incumbent: Incumbent, tight: Mask, zero: Mask
) -> BranchAndCut:
    return priced_search(polyhedra, incumbent, state_with(tight, zero), None)


def priced_search(
    polyhedra: PricedPolyhedra,
    incumbent: Incumbent,
    state: State,
    heuristics: PrimalHeuristics | None,
    first: Sequence[Handler] = (),
) -> BranchAndCut:
    """With heuristics it is the global search, which also takes the strong-duality rows.

    The handlers that come `first` are those of a special kind of program.
    """
    program, integrality, nodes = polyhedra.program, Integrality(polyhedra.program), polyhedra
    handlers = [*first, integrality]

    if heuristics:
        stronger = with_strong_duality(polyhedra)
        nodes = type(polyhedra)(stronger, all_pairs(stronger), polyhedra.backend, polyhedra.context)
        nodes.primal.expect_restarts()
        if polyhedra.sees_only_integers:
            handlers.append(FewDecisions(integrality, partial(response_at, polyhedra, integrality)))
    handlers.append(PricedComplementarity(polyhedra, nodes, integrality))

    def look(solved: Solved) -> None:
        is_decision = len(integrality.columns) and integrality.fractions(solved).max() <= INTEGRAL
        if heuristics and (heuristics.is_due() or is_decision):
            heuristics.run(
                integrality.held_near(polyhedra, solved), program.activities(solved.point[: program.n])
            )

    relaxation = Relaxation(nodes.primal, nodes.program.cost, partial(limits_in, nodes), integrality.columns)
    return BranchAndCut(relaxation, handlers, relaxation.root(incumbent.bound, state), incumbent, look)


def limits_in(nodes: PricedPolyhedra, state: State) -> Limits:
    """The bounds under a state of the pairs. Where one side is tight, the other has no multiplier."""
    tight = state == TIGHT
    return nodes.limits(tight, (state == SLACK) | (tight[nodes.pairs.opposite] & ~tight))


def response_at(polyhedra: PricedPolyhedra, integrality: Integrality, solved: Solved) -> Face:
    """The leader's best at a node that leaves one choice of all that the followers see."""
    program = polyhedra.program
    z = solved.point[: program.n].copy()
    z[integrality.columns] = integrality.box(solved.node)[0]
    z = np.clip(z, program.lower[: program.n], program.upper[: program.n])
    return polyhedra.response(z, polyhedra.seen | program.integer)

"""The pair search: branch and cut on which follower inequalities are tight.

From the root it is the global solver. With the pairs that are slack at a point held slack, it decides
whether that point is a local optimum (Theorem 3.4).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial, singledispatch

import numpy as np

from pyomo_lbp.algorithms.equilibrium.first_steps import first_face
from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.kinds.linear.branching.complementarity import Complementarity
from pyomo_lbp.algorithms.kinds.linear.branching.primal_dual import PrimalDualBound
from pyomo_lbp.algorithms.kinds.linear.heuristics.primal import PrimalHeuristics
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import SEARCH_EXHAUSTED, Verdict, no_feasible_face
from pyomo_lbp.algorithms.tree.branch_and_cut import BranchAndCut, Handler, Solved
from pyomo_lbp.algorithms.tree.integrality import FewDecisions, Integrality
from pyomo_lbp.algorithms.tree.nodes import TIGHT, State, state_with
from pyomo_lbp.algorithms.tree.relaxation import Relaxation
from pyomo_lbp.program.arrays import Mask


@singledispatch
def root_search(
    polyhedra: Polyhedra, incumbent: Incumbent, heuristics: PrimalHeuristics | None = None
) -> BranchAndCut:
    """The search over all bilevel-feasible faces."""
    state = state_with(polyhedra.pairs.always_tight, polyhedra.none)
    return _search(polyhedra, incumbent, state, heuristics or PrimalHeuristics(incumbent, polyhedra.context))


@singledispatch
def search_through(polyhedra: Polyhedra, incumbent: Incumbent, tight: Mask, zero: Mask) -> BranchAndCut:
    """The search over the faces that keep `tight` tight and need no multiplier of `zero`."""
    return _search(polyhedra, incumbent, state_with(tight, zero), None)


def search_briefly(search: BranchAndCut, lps: int, goes_on: Callable[[int], bool] | None = None) -> None:
    """Search for about this many LPs, or until `goes_on` is false of those spent so far."""
    context, first_lp = search.context, search.context.lps
    with context.allowing(2 * lps):  # a node that is cut short has to be done again
        while not search.finished and (spent := context.lps - first_lp) < lps:
            if goes_on and not goes_on(spent):
                break
            search.advance()
    search.incumbent.raise_bound(search.bound)


def exhausted(search: BranchAndCut) -> Verdict:
    """What a finished root search has proved."""
    search.require_proof()
    return SEARCH_EXHAUSTED if search.incumbent.faces else no_feasible_face(search.relaxation.has_box)


def _search(
    polyhedra: Polyhedra, incumbent: Incumbent, state: State, heuristics: PrimalHeuristics | None
) -> BranchAndCut:
    program, integrality = polyhedra.program, Integrality(polyhedra.program)
    nodes, boxed, basis = polyhedra, integrality.columns, polyhedra.primal.basis()
    handlers: list[Handler] = []
    if len(boxed):
        capped = program.with_leader_row(program.follower_cost, math.inf)
        nodes = Polyhedra(capped, polyhedra.pairs, polyhedra.backend, polyhedra.context)
        boxed, basis = np.append(boxed, len(program.lower)), None
        handlers.append(integrality)
        if polyhedra.sees_only_integers:
            handlers.append(FewDecisions(integrality, partial(_face_at_decision, polyhedra, integrality)))
    handlers.append(Complementarity(polyhedra, nodes, integrality, heuristics.polish if heuristics else None))
    if len(boxed):
        handlers.append(PrimalDualBound(nodes))

    def look(solved: Solved) -> None:
        if heuristics and heuristics.is_due():
            heuristics.run(integrality.held_near(polyhedra, solved), solved.point[: len(program.lower)])

    relaxation = Relaxation(nodes.primal, program.cost, lambda state: nodes.limits(state == TIGHT), boxed)
    return BranchAndCut(relaxation, handlers, relaxation.root(incumbent.bound, state, basis), incumbent, look)


def _face_at_decision(polyhedra: Polyhedra, integrality: Integrality, solved: Solved) -> Face | None:
    """The face of any optimal multipliers holds all the optima. If it is empty, they may not be optimal."""
    held = integrality.held_near(polyhedra, solved)
    face = first_face(held, held.slack(solved.point))
    return face if face.value < math.inf else None

"""How the local and the global method both begin."""

from __future__ import annotations

from pyomo_lbp.algorithms.heuristic import Heuristic
from pyomo_lbp.algorithms.incumbent import Incumbent
from pyomo_lbp.algorithms.polyhedra import Polyhedra
from pyomo_lbp.algorithms.run import Workspace
from pyomo_lbp.algorithms.search import PairSearch
from pyomo_lbp.algorithms.starts import alternate
from pyomo_lbp.algorithms.verdict import ANSWERS_INFEASIBLE, INTEGERS_INFEASIBLE, SEARCH_EXHAUSTED, Verdict
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.presolve import essential_pairs


def presolved(workspace: Workspace) -> Polyhedra:
    """Z and S over the pairs that presolve keeps."""
    program = workspace.scaled.program
    return Polyhedra(program, essential_pairs(program), workspace.backend, workspace.clock)


def penalty_start(polyhedra: Polyhedra, incumbent: Incumbent, slack: Floats) -> None:
    """Offer the face at which P(M) settles as M grows from a small value."""
    face = alternate(polyhedra, slack, penalty=0.1, growth=2.0)
    if face is not None:
        incumbent.offer(face, "penalty")


def root_search(polyhedra: Polyhedra, incumbent: Incumbent) -> PairSearch:
    """The search over all bilevel-feasible faces."""
    heuristic = Heuristic(incumbent, polyhedra.clock)
    return PairSearch(polyhedra, incumbent, polyhedra.pairs.always_tight, polyhedra.none, heuristic)


def exhausted(search: PairSearch) -> Verdict:
    """What a finished root search has proved."""
    search.require_proof()
    if search.incumbent.faces:
        return SEARCH_EXHAUSTED
    return INTEGERS_INFEASIBLE if search.polyhedra.program.integer.any() else ANSWERS_INFEASIBLE

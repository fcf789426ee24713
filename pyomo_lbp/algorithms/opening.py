"""How the local and the global method both begin."""

from __future__ import annotations

import numpy as np

from pyomo_lbp.algorithms.heuristic import Heuristic
from pyomo_lbp.algorithms.incumbent import Incumbent
from pyomo_lbp.algorithms.polyhedra import Face, Polyhedra
from pyomo_lbp.algorithms.run import Workspace
from pyomo_lbp.algorithms.search import PairSearch
from pyomo_lbp.algorithms.starts import alternate, corner_face, first_face
from pyomo_lbp.algorithms.verdict import SEARCH_EXHAUSTED, Verdict, no_feasible_face
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.presolve import essential_pairs

# A program looks easy if its size times the number of pairs that the relaxation violates is below this.
_EASY = 100_000
_FIRST_LPS, _FIRST_ENTRIES = 25, 30_000
# Exchanges gain one pair at a time, so a large program gets few of them.
_EXCHANGES, _EXCHANGE_LPS, _EXCHANGE_ENTRIES = 4, 120, 8_000_000
# A start is close if it trails the incumbent by at most this share of the gap.
_CLOSE = 0.25


def presolved(workspace: Workspace) -> Polyhedra:
    """Z and S over the pairs that presolve keeps."""
    program = workspace.scaled.program
    return Polyhedra(program, essential_pairs(program), workspace.backend, workspace.clock)


def penalty_face(polyhedra: Polyhedra, slack: Floats) -> Face:
    """The face at which P(M) settles as M grows from a small value."""
    return alternate(polyhedra, slack, penalty=0.1, growth=2.0)


def opened_search(polyhedra: Polyhedra, incumbent: Incumbent, relaxed: Floats) -> PairSearch:
    """The root search after its opening, from the relaxation's point.

    An easy program is settled soonest by the search itself, so a little of that goes first. Of the starts,
    P(M) is usually the best. The other two win on some families, and are followed up where they promise to.
    """
    slack = polyhedra.slack(relaxed)
    paper = first_face(polyhedra, slack)
    search = root_search(polyhedra, incumbent)
    if search.heuristic is None or polyhedra.program.integer.any():
        return search
    incumbent.offer(paper, "face")
    if np.count_nonzero(slack[paper.tight]) * polyhedra.program.size < _EASY:
        search_briefly(search, _FIRST_LPS + _FIRST_ENTRIES // polyhedra.program.size)
    if not search.finished:
        search.heuristic.polish(polyhedra, penalty_face(polyhedra, slack), "penalty")
        if paper.value - incumbent.value <= _CLOSE * (incumbent.value - incumbent.bound):
            search.heuristic.polish(polyhedra, paper, "face")
        if (corner := corner_face(polyhedra, relaxed)).value < incumbent.cutoff:
            search.heuristic.polish(polyhedra, corner, "corner")
        with polyhedra.clock.allowing(min(_EXCHANGE_LPS, _EXCHANGE_ENTRIES // polyhedra.program.size)):
            search.heuristic.exchange(polyhedra, _EXCHANGES)
    return search


def search_briefly(search: PairSearch, lps: int) -> None:
    """Search for about this many LPs."""
    clock = search.polyhedra.clock
    last = clock.lps + lps
    with clock.allowing(2 * lps):  # a node that is cut short has to be done again
        while not search.finished and clock.lps < last:
            search.step()
    search.incumbent.raise_bound(search.bound)


def root_search(polyhedra: Polyhedra, incumbent: Incumbent) -> PairSearch:
    """The search over all bilevel-feasible faces."""
    heuristic = Heuristic(incumbent, polyhedra.clock)
    return PairSearch(polyhedra, incumbent, polyhedra.pairs.always_tight, polyhedra.none, heuristic)


def exhausted(search: PairSearch) -> Verdict:
    """What a finished root search has proved."""
    search.require_proof()
    if search.incumbent.faces:
        return SEARCH_EXHAUSTED
    return no_feasible_face(bool(search.polyhedra.program.integer.any()))

"""How the local and the global method both begin."""

from __future__ import annotations

import math

import numpy as np

from pyomo_lbp.algorithms.equilibrium.first_steps import step_two
from pyomo_lbp.algorithms.interdiction.heuristics import try_beam
from pyomo_lbp.algorithms.kinds.linear.branching.search import search_briefly
from pyomo_lbp.algorithms.kinds.linear.heuristics.penalty_path import penalty_face
from pyomo_lbp.algorithms.kinds.linear.heuristics.primal import PrimalHeuristics
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.algorithms.tree.branch_and_cut import BranchAndCut

# A program looks easy if its size times the number of pairs that the relaxation violates is below this.
_EASY = 100_000
# The LPs for that first try, and the matrix entries that buy more. They settle the easy, and delay the rest.
_FIRST_LPS, _FIRST_ENTRIES = 25, 30_000
# That try ends early with more than a few open nodes, and more than one for so many of its LPs.
_FEW_OPEN, _LPS_PER_OPEN = 3, 15
# It also ends if it closes the gap at less than this share of the pace that it needs, after the second share.
_LEAST_PACE, _TRIAL = 0.5, 0.35
# Exchanges gain one pair at a time, so a large program gets few of them.
_EXCHANGES, _EXCHANGE_LPS, _EXCHANGE_ENTRIES = 4, 120, 8_000_000
# A start is close if it trails the incumbent by at most this share of the gap.
_CLOSE = 0.25


def open_search(solver: Solver, search: BranchAndCut, heuristics: PrimalHeuristics) -> None:
    """Find first points from the relaxation's, for a root search that has these heuristics.

    An easy program is settled soonest by the search itself, so a little of that goes first. Of the two
    starts, P(M) is usually the better. The paper's wins on some families, and is followed up where it
    promises to. A beam search takes their place where it suits.
    """
    polyhedra, incumbent = solver.polyhedra, solver.incumbent
    slack = polyhedra.slack(solver.relaxed)
    multipliers = polyhedra.step_one(slack)
    if polyhedra.program.integer.any():
        return
    paper = step_two(polyhedra, multipliers)
    incumbent.offer(paper, "face")
    if np.count_nonzero(slack[paper.tight]) * polyhedra.program.size < _EASY:
        _search_while_easy(search, _FIRST_LPS + _FIRST_ENTRIES // polyhedra.program.size)
    if not search.finished and not (try_beam(solver) and incumbent.faces):
        heuristics.polish(polyhedra, penalty_face(polyhedra, slack), "penalty")
        if paper.value - incumbent.value <= _CLOSE * (incumbent.value - incumbent.bound):
            heuristics.polish(polyhedra, paper, "face")
        with polyhedra.context.allowing(min(_EXCHANGE_LPS, _EXCHANGE_ENTRIES // polyhedra.program.size)):
            # A leader that shares the followers' aims has no use for attacks on their rows.
            is_allied = polyhedra.program.cost @ polyhedra.program.follower_cost > 0
            heuristics.exchange(polyhedra, _EXCHANGES, pushes=not is_allied)


def _search_while_easy(search: BranchAndCut, lps: int) -> None:
    """Search for about this many LPs, for as long as that looks like enough for a proof."""
    incumbent, first_bound = search.incumbent, search.incumbent.bound
    most_open = max(_FEW_OPEN, lps // _LPS_PER_OPEN)

    def looks_easy(spent: int) -> bool:
        gap = incumbent.value - first_bound
        is_timed = spent > _TRIAL * lps and gap < math.inf
        is_slow = is_timed and search.bound - first_bound < _LEAST_PACE * gap * spent / lps
        return search.open_nodes <= most_open and not is_slow

    search_briefly(search, lps, looks_easy)

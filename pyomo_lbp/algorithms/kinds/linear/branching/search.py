"""Running the pair search, which is the branch and cut on which follower inequalities are tight.

From the root it is the global solver. With the pairs that are slack at a point held slack, it decides
whether that point is a local optimum (Theorem 3.4).
"""

from __future__ import annotations

from collections.abc import Callable

from pyomo_lbp.algorithms.outcome.verdict import SEARCH_EXHAUSTED, Verdict, no_feasible_face
from pyomo_lbp.algorithms.tree.branch_and_cut import BranchAndCut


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

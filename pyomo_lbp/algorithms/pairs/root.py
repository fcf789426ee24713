"""The pair search over all bilevel-feasible faces, and what it proves."""

from __future__ import annotations

from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.equilibrium.priced import PricedPolyhedra
from pyomo_lbp.algorithms.frame.incumbent import Incumbent
from pyomo_lbp.algorithms.frame.verdict import SEARCH_EXHAUSTED, Verdict, no_feasible_face
from pyomo_lbp.algorithms.heuristics.restarts import PricedScout
from pyomo_lbp.algorithms.heuristics.scout import Scout
from pyomo_lbp.algorithms.pairs.integers import IntegerPairSearch
from pyomo_lbp.algorithms.pairs.priced import PricedSearch
from pyomo_lbp.algorithms.pairs.search import PairSearch

FaceSearch = PairSearch | PricedSearch


def search_briefly(search: FaceSearch, lps: int) -> None:
    """Search for about this many LPs."""
    with search.context.allowing(2 * lps):  # a node that is cut short has to be done again
        search.advance_for(lps)
    search.incumbent.raise_bound(search.bound)


def root_search(polyhedra: Polyhedra, incumbent: Incumbent) -> FaceSearch:
    """The search over all bilevel-feasible faces."""
    if isinstance(polyhedra, PricedPolyhedra):
        everything = polyhedra.none, polyhedra.none
        return PricedSearch(polyhedra, incumbent, *everything, PricedScout(incumbent, polyhedra.context))
    kind = IntegerPairSearch if polyhedra.program.integer.any() else PairSearch
    scout = Scout(incumbent, polyhedra.context)
    return kind(polyhedra, incumbent, polyhedra.pairs.always_tight, polyhedra.none, scout)


def exhausted(search: FaceSearch) -> Verdict:
    """What a finished root search has proved."""
    search.require_proof()
    if search.incumbent.faces:
        return SEARCH_EXHAUSTED
    return no_feasible_face(bool(search.polyhedra.program.integer.any()))

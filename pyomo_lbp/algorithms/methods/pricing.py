"""The methods for a leader that sets prices or counts duals, and its forms of the generic ones."""

from __future__ import annotations

import math

import numpy as np

from pyomo_lbp.algorithms.heuristics.given_start import face_at
from pyomo_lbp.algorithms.methods.big_m import offer_milp_point
from pyomo_lbp.algorithms.methods.descent import default_start, find_any_point
from pyomo_lbp.algorithms.methods.leader_milp import (
    FEWEST_INTEGERS,
    offer_point,
    proved_by_milp,
    relaxation_formulation,
)
from pyomo_lbp.algorithms.methods.opening import opened_search
from pyomo_lbp.algorithms.methods.pair_search import bound_and_decompose
from pyomo_lbp.algorithms.methods.situation import Situation
from pyomo_lbp.algorithms.milp.agreement import Formulation
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.progress import relative_gap
from pyomo_lbp.algorithms.outcome.verdict import MEETS_RELAXATION, Proved, Status, Verdict
from pyomo_lbp.algorithms.pairs.search import exhausted, root_search, search_briefly
from pyomo_lbp.algorithms.prices.polyhedra import PricedPolyhedra
from pyomo_lbp.algorithms.prices.restarts import PricedScout, far_point, first_path
from pyomo_lbp.algorithms.prices.route_milp import route_milp
from pyomo_lbp.algorithms.prices.routes import find_trips, undominated_routes
from pyomo_lbp.algorithms.tree.branch_and_cut import BranchAndCut
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import Floats, Mask

_BY_ROUTES = Verdict(
    Status.OPTIMAL,
    "Global optimum: the MILP over the followers' undominated routes holds nothing better.",
    "Route MILP, solved twice",
)
_BY_RELAXATION = Verdict(
    Status.OPTIMAL,
    "Global optimum: the MILP over the follower's dual holds nothing better.",
    "Duality MILP, solved twice",
)
# Restarts stop after this many in a row have gained nothing, or once they have done this much work.
_PATIENCE, _RESTART_WORK = 20, 1e8
# Below this relative gap there is less to gain, and they get that work in proportion, down to this share.
_WIDE_GAP, _LEAST_SHARE = 3.0, 0.06
# With fewer pairs than this the search is quick, and its proof has certificates.
_FEWEST_PAIRS = 60
# The most labels for one trip's routes. A MILP over more would not be solved.
_MOST_LABELS = 10_000
# Under lbp_local, a program up to this size gets this many LPs of search, which mostly settle it.
_TINY, _TINY_LPS = 1500, 100


def follow_paths(situation: Situation) -> Verdict | None:
    """The weighted path of P(M) and its restarts, for a continuous leader. They may meet the relaxation."""
    polyhedra, incumbent = _priced(situation), situation.incumbent
    if situation.has_integers:
        return None
    scout, program = PricedScout(incumbent, situation.context), polyhedra.program
    if incumbent.bound == -math.inf:  # if a toll can rise without end, this is where it shows
        far = far_point(polyhedra, situation.relaxed, (program.lower, program.upper))
        scout.polish(polyhedra, face_at(polyhedra, far[: program.n]), "ray")
    scout.polish(polyhedra, first_path(polyhedra, situation.relaxed), "penalty")
    share = min(max(relative_gap(incumbent.value, incumbent.bound) / _WIDE_GAP, _LEAST_SHARE), 1.0)
    last_lp, idle = situation.context.lps + situation.lps_for(share * _RESTART_WORK), 0
    while idle < _PATIENCE and situation.context.lps < last_lp and not incumbent.is_optimal:
        before = incumbent.value
        scout.restart(polyhedra, situation.relaxed)
        idle = 0 if incumbent.value < before else idle + 1
    situation.progress.update(incumbent.bound, incumbent.value)
    return MEETS_RELAXATION if incumbent.is_optimal else None


def solve_route_milp(situation: Situation) -> Verdict | None:
    """For tolls on followers that each take a shortest path."""
    polyhedra = _priced(situation)
    trips = find_trips(polyhedra) if len(polyhedra.pairs) >= _FEWEST_PAIRS else None
    if trips is None:
        return None
    # A longer route lowers the relaxation's revenue by its extra length, which the gap has to cover.
    incumbent, routed = situation.incumbent, []
    gap = incumbent.value - incumbent.bound + 2 * incumbent.margin(incumbent.value)
    for trip in (trip for trip in trips if trip.weight and (trip.advantage[trip.tolled] > 0).any()):
        routes = undominated_routes(trip, gap / trip.weight, _MOST_LABELS, situation.context)
        if not routes:
            return None
        routed.append((trip, routes))
    milp = route_milp(polyhedra, routed)
    if milp is None:
        return None

    def offer(point: Floats) -> None:
        z = np.zeros(situation.program.n)
        z[situation.program.decided] = point[: np.count_nonzero(situation.program.decided)]
        offer_point(situation, z)

    return proved_by_milp(situation, Formulation(milp, 0.0, offer, is_close=True), _BY_ROUTES)


def solve_relaxation_milp(situation: Situation) -> Verdict | None:
    """For integers that raise the follower's cost, as delays do, where that cost is the leader's gain."""
    program = situation.program
    is_many = np.count_nonzero(program.integer) >= FEWEST_INTEGERS
    if not is_many or _priced(situation).is_joined or program.cost[program.followed[: program.n]].any():
        return None
    return proved_by_milp(situation, relaxation_formulation(situation), _BY_RELAXATION)


@default_start.register(PricedPolyhedra)
def _default_start(polyhedra: PricedPolyhedra, situation: Situation) -> None:
    """The path of P(M) and its restarts. A tiny program gets a little of the global search too."""
    try:
        if verdict := follow_paths(situation):
            raise Proved(verdict)
    except NumericalError as error:
        situation.report_failure("follow paths", str(error))
    if not situation.incumbent.faces:
        find_any_point(situation.pair_search)
    if situation.program.size <= _TINY:
        search_briefly(situation.pair_search, _TINY_LPS)
        if situation.pair_search.finished and situation.pair_search.is_proof:
            raise Proved(exhausted(situation.pair_search))


@opened_search.register(PricedPolyhedra)
def _opened_search(polyhedra: PricedPolyhedra, incumbent: Incumbent, *_: object) -> BranchAndCut:
    """The opening is `follow_paths`, a method of its own."""
    return root_search(polyhedra, incumbent)


@bound_and_decompose.register(PricedPolyhedra)
def _bound_and_decompose(polyhedra: PricedPolyhedra, situation: Situation) -> None:
    """Both need a follower whose costs are fixed."""


@offer_milp_point.register(PricedPolyhedra)
def _offer_milp_point(held: PricedPolyhedra, incumbent: Incumbent, z: Floats, tight: Mask) -> None:
    incumbent.offer(held.face(tight), "MILP")
    if not incumbent.faces:
        incumbent.offer(face_at(held, z), "repair")


def _priced(situation: Situation) -> PricedPolyhedra:
    assert isinstance(situation.polyhedra, PricedPolyhedra)
    return situation.polyhedra

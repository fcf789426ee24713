"""The methods for a leader that sets prices or counts duals."""

from __future__ import annotations

import math

import numpy as np

from pyomo_lbp.algorithms.equilibrium.priced import PricedPolyhedra
from pyomo_lbp.algorithms.frame.progress import relative_gap
from pyomo_lbp.algorithms.frame.verdict import MEETS_RELAXATION, Status, Verdict
from pyomo_lbp.algorithms.heuristics.given_start import face_at
from pyomo_lbp.algorithms.heuristics.restarts import PricedScout, far_point, first_path
from pyomo_lbp.algorithms.methods.leader_milp import (
    FEWEST_INTEGERS,
    offer_point,
    proved_by_milp,
    relaxation_formulation,
)
from pyomo_lbp.algorithms.methods.situation import Situation
from pyomo_lbp.algorithms.milp.agreement import Formulation
from pyomo_lbp.algorithms.milp.route_milp import route_milp
from pyomo_lbp.algorithms.structure.routes import find_trips, undominated_routes
from pyomo_lbp.program.arrays import Floats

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


def _priced(situation: Situation) -> PricedPolyhedra:
    assert isinstance(situation.polyhedra, PricedPolyhedra)
    return situation.polyhedra

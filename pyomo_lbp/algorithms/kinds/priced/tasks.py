"""The methods for a leader that sets prices or counts duals, and its forms of the generic ones."""

from __future__ import annotations

import math

import numpy as np

from pyomo_lbp.algorithms.big_m.method import offer_milp_point
from pyomo_lbp.algorithms.follower.attacks import Attacks, fault_in_links, find_attacks, whole_decisions
from pyomo_lbp.algorithms.interdiction.tasks import are_few, trying_each
from pyomo_lbp.algorithms.kinds.linear.branching.primal_dual import bound_with_follower_cost
from pyomo_lbp.algorithms.kinds.linear.branching.search import exhausted, root_search, search_briefly
from pyomo_lbp.algorithms.kinds.linear.dive import dive
from pyomo_lbp.algorithms.kinds.linear.heuristics.given_start import face_at
from pyomo_lbp.algorithms.kinds.linear.leader_milp import (
    FEWEST_INTEGERS,
    offer_point,
    proved_by_milp,
    relaxation_formulation,
)
from pyomo_lbp.algorithms.kinds.linear.local_method import (
    default_start,
    descend_as_local,
    find_any_point,
    offer_start,
)
from pyomo_lbp.algorithms.kinds.linear.opening import opened_search
from pyomo_lbp.algorithms.kinds.linear.tasks import search_pairs
from pyomo_lbp.algorithms.kinds.priced.opening import follow_paths, priced_polyhedra, toll_trips
from pyomo_lbp.algorithms.kinds.priced.oracle import PricedOracle
from pyomo_lbp.algorithms.kinds.priced.polyhedra import PricedPolyhedra
from pyomo_lbp.algorithms.kinds.priced.spatial.tasks import (
    range_search,
    search_few_ranges,
    search_more_ranges,
)
from pyomo_lbp.algorithms.kinds.priced.tolls.route_milp import route_milp
from pyomo_lbp.algorithms.kinds.priced.tolls.routes import Trip, find_trips, undominated_routes
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import Proved, Status, Verdict
from pyomo_lbp.algorithms.scheduling.formulation import Formulation
from pyomo_lbp.algorithms.scheduling.kind import Portfolio
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.algorithms.scheduling.task import Entry, Unpaused, Unsuitable
from pyomo_lbp.algorithms.tree.branch_and_cut import BranchAndCut
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Watcher
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import Floats, Mask
from pyomo_lbp.reformulations.products.multipliers import PricedProgram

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
# The most labels for one trip's routes. A MILP over more would not be solved.
_MOST_LABELS = 10_000
# Under lbp_local, a program up to this size gets this many LPs of search, which mostly settle it.
_TINY, _TINY_LPS = 1500, 100


@Unpaused
def solve_route_milp(solver: Solver, give_way: Watcher) -> Verdict | None:
    """For tolls on followers that each take a shortest path."""
    trips = toll_trips(priced_polyhedra(solver))
    return None if trips is None else _route_milp(solver, trips, give_way)


def _route_milp(solver: Solver, trips: list[Trip], give_way: Watcher) -> Verdict | None:
    # A longer route lowers the relaxation's revenue by its extra length, which the gap has to cover.
    incumbent, routed = solver.incumbent, []
    gap = incumbent.value - incumbent.bound + 2 * incumbent.margin(incumbent.value)
    for trip in (trip for trip in trips if trip.weight and (trip.advantage[trip.tolled] > 0).any()):
        routes = undominated_routes(trip, gap / trip.weight, _MOST_LABELS, solver.context)
        if not routes:
            raise Unsuitable("a trip has too many routes")
        routed.append((trip, routes))
    milp = route_milp(priced_polyhedra(solver), routed)
    if milp is None:
        raise Unsuitable("a toll has no finite bound")

    def offer(point: Floats) -> None:
        z = np.zeros(solver.program.n)
        z[solver.program.decided] = point[: np.count_nonzero(solver.program.decided)]
        offer_point(solver, z)

    return proved_by_milp(solver, Formulation(milp, 0.0, offer, is_close=True), _BY_ROUTES, give_way)


@Unpaused
def solve_relaxation_milp(solver: Solver, give_way: Watcher) -> Verdict | None:
    """For integers that raise the follower's cost, as delays do, where that cost is the leader's gain."""
    is_many = np.count_nonzero(solver.program.integer) >= FEWEST_INTEGERS
    return _relaxation_milp(solver, give_way) if is_many else None


def _relaxation_milp(solver: Solver, give_way: Watcher) -> Verdict | None:
    program = solver.program
    if priced_polyhedra(solver).is_joined or program.cost[program.followed[: program.n]].any():
        raise Unsuitable(
            "the followers take no shortest routes under tolls, nor is their cost the leader's gain"
        )
    return proved_by_milp(solver, relaxation_formulation(solver), _BY_RELAXATION, give_way)


@Unpaused
def _solve_any_milp(solver: Solver, give_way: Watcher) -> Verdict | None:
    trips = find_trips(priced_polyhedra(solver))
    return _relaxation_milp(solver, give_way) if trips is None else _route_milp(solver, trips, give_way)


def try_priced_decisions(solver: Solver) -> Entry | None:
    """For few decisions, where the followers see only integers."""
    attacks = _integer_decisions(solver)
    return trying_each(solver, attacks, PricedOracle) if are_few(attacks) else None


def _enumeration(solver: Solver) -> Entry:
    return trying_each(solver, _integer_decisions(solver), PricedOracle)


def _integer_decisions(solver: Solver) -> Attacks:
    program, polyhedra = solver.program, solver.polyhedra
    if not (solver.has_integers and polyhedra.sees_only_integers):
        raise Unsuitable("with products, duals or a game, the followers must see only integers of the leader")
    held = polyhedra.seen | program.integer
    if (attacks := whole_decisions(program, held)) is None:
        raise Unsuitable(fault_in_links(program, held) or "the leader has too many rows on its integers")
    return attacks


PRICES = Portfolio(
    "prices or duals",
    lambda program: isinstance(program, PricedProgram),
    PricedOracle,
    offer_start,
    (follow_paths,),
    (
        solve_route_milp,
        solve_relaxation_milp,
        search_few_ranges,
        search_pairs,
        search_more_ranges,
        try_priced_decisions,
    ),
    {"branch": search_pairs, "enumerate": _enumeration, "milp": _solve_any_milp, "ranges": range_search},
    (dive, descend_as_local),
)


@default_start.register(PricedPolyhedra)
def _default_start(polyhedra: PricedPolyhedra, solver: Solver) -> None:
    """The path of P(M) and its restarts. A tiny program gets a little of the global search too."""
    try:
        if verdict := follow_paths(solver):
            raise Proved(verdict)
    except NumericalError as error:
        solver.report_failure("follow paths", str(error))
    if not solver.incumbent.faces:
        find_any_point(solver.pair_search)
    if solver.program.size <= _TINY:
        search_briefly(solver.pair_search, _TINY_LPS)
        if solver.pair_search.finished and solver.pair_search.is_proof:
            raise Proved(exhausted(solver.pair_search))


@opened_search.register(PricedPolyhedra)
def _opened_search(polyhedra: PricedPolyhedra, incumbent: Incumbent, *_: object) -> BranchAndCut:
    """The opening is `follow_paths`, a method of its own."""
    return root_search(polyhedra, incumbent)


@bound_with_follower_cost.register(PricedPolyhedra)
def _bound_with_follower_cost(polyhedra: PricedPolyhedra) -> float:
    """It needs a follower whose costs are fixed."""
    return -math.inf


@find_attacks.register(PricedProgram)
def _find_attacks(program: PricedProgram, context: Context) -> None:
    """Their searches need a follower whose costs are fixed, and a leader with no stake in the multipliers."""


@offer_milp_point.register(PricedPolyhedra)
def _offer_milp_point(held: PricedPolyhedra, incumbent: Incumbent, z: Floats, tight: Mask) -> None:
    incumbent.offer(held.face(tight), "MILP")
    if not incumbent.faces:
        incumbent.offer(face_at(held, z), "repair")

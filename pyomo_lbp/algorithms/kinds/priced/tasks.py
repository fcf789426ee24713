"""The tasks for a leader that sets prices or counts duals."""

from __future__ import annotations

import numpy as np

from pyomo_lbp.algorithms.follower.attacks import Attacks, fault_in_links, whole_decisions
from pyomo_lbp.algorithms.interdiction.tasks import are_few, trying_each
from pyomo_lbp.algorithms.kinds.linear.branching.search import exhausted, search_briefly
from pyomo_lbp.algorithms.kinds.linear.leader_milp import offer_point, relaxation_formulation
from pyomo_lbp.algorithms.kinds.priced.opening import follow_paths, priced_polyhedra, toll_trips
from pyomo_lbp.algorithms.kinds.priced.tolls.route_milp import route_milp
from pyomo_lbp.algorithms.kinds.priced.tolls.routes import Trip, find_trips, undominated_routes
from pyomo_lbp.algorithms.milp_tree.task import FEWEST_INTEGERS
from pyomo_lbp.algorithms.outcome.verdict import Status, Verdict
from pyomo_lbp.algorithms.scheduling.formulation import Formulation
from pyomo_lbp.algorithms.scheduling.solver import Solver, SteppedMethod, routine
from pyomo_lbp.algorithms.scheduling.task import Steps, Task, Unsuitable
from pyomo_lbp.algorithms.scheduling.two_solves import proved_by_milp
from pyomo_lbp.errors import NumericalError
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
# The most labels for one trip's routes. A MILP over more would not be solved.
_MOST_LABELS = 10_000
# Under lbp_local, a program up to this size gets this many LPs of search, which mostly settle it.
_TINY, _TINY_LPS = 1500, 100


@routine("milp", runs_aside=True)
def solve_route_milp(solver: Solver) -> Steps[Verdict | Unsuitable | None]:
    """For tolls on followers that each take a shortest path."""
    trips = toll_trips(priced_polyhedra(solver))
    return Unsuitable() if trips is None else (yield from _route_milp(solver, trips))


@routine("milp", runs_aside=True)
def solve_relaxation_milp(solver: Solver) -> Steps[Verdict | Unsuitable | None]:
    """For integers that raise the follower's cost, as delays do, where that cost is the leader's gain."""
    is_many = np.count_nonzero(solver.program.integer) >= FEWEST_INTEGERS
    return (yield from _relaxation_milp(solver)) if is_many else Unsuitable()


def special_priced_milp(solver: Solver) -> Steps[Verdict | Unsuitable | None]:
    """Whichever of the two MILPs can be built, however small the program."""
    trips = find_trips(priced_polyhedra(solver))
    return (yield from _relaxation_milp(solver) if trips is None else _route_milp(solver, trips))


def _route_milp(solver: Solver, trips: list[Trip]) -> Steps[Verdict | Unsuitable | None]:
    # A longer route lowers the relaxation's revenue by its extra length, which the gap has to cover.
    incumbent, routed = solver.incumbent, []
    gap = incumbent.value - incumbent.bound + 2 * incumbent.margin(incumbent.value)
    for trip in (trip for trip in trips if trip.weight and (trip.advantage[trip.tolled] > 0).any()):
        routes = undominated_routes(trip, gap / trip.weight, _MOST_LABELS, solver.context)
        if not routes:
            return Unsuitable("a trip has too many routes")
        routed.append((trip, routes))
    milp = route_milp(priced_polyhedra(solver), routed)
    if milp is None:
        return Unsuitable("a toll has no finite bound")

    def offer(point: Floats) -> None:
        z = np.zeros(solver.program.n)
        z[solver.program.decided] = point[: np.count_nonzero(solver.program.decided)]
        offer_point(solver, z)

    return (yield from proved_by_milp(solver, Formulation(milp, 0.0, offer, is_close=True), _BY_ROUTES))


def _relaxation_milp(solver: Solver) -> Steps[Verdict | Unsuitable | None]:
    program = solver.program
    if priced_polyhedra(solver).is_joined or program.cost[program.followed[: program.n]].any():
        return Unsuitable(
            "the followers take no shortest routes under tolls, nor is their cost the leader's gain"
        )
    return (yield from proved_by_milp(solver, relaxation_formulation(solver), _BY_RELAXATION))


def try_priced_decisions(solver: Solver) -> Task | Unsuitable:
    """For few decisions, where the followers see only integers."""
    attacks = _integer_decisions(solver)
    return trying_each(solver, attacks) if isinstance(attacks, Attacks) and are_few(attacks) else Unsuitable()


def priced_enumeration(solver: Solver) -> Task | Unsuitable:
    """The same, however many the decisions."""
    attacks = _integer_decisions(solver)
    return trying_each(solver, attacks) if isinstance(attacks, Attacks) else attacks


def _integer_decisions(solver: Solver) -> Attacks | Unsuitable:
    program, polyhedra = solver.program, solver.polyhedra
    if not (solver.has_integers and polyhedra.sees_only_integers):
        return Unsuitable(
            "with products, duals or a game, the followers must see only integers of the leader"
        )
    held = polyhedra.seen | program.integer
    if (attacks := whole_decisions(program, held)) is None:
        return Unsuitable(fault_in_links(program, held) or "the leader has too many rows on its integers")
    return attacks


def start_with_paths(solver: Solver, _: SteppedMethod) -> Verdict | None:
    """The path of P(M) and its restarts. A tiny program gets a little of the global search too."""
    try:
        if verdict := follow_paths(solver):
            return verdict
    except NumericalError as error:
        solver.report_failure("follow paths", str(error))
    return settle_briefly(solver, _TINY_LPS) if solver.program.size <= _TINY else None


def settle_briefly(solver: Solver, lps: int) -> Verdict | None:
    """The verdict of the pair search, if so many LPs bring it to a proof."""
    search_briefly(search := solver.branch_and_cut, lps)
    return exhausted(search) if search.finished and search.is_proof else None

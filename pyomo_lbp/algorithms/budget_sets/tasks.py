"""The global method for worst cases over a budget set."""

from __future__ import annotations

import math
from functools import partial

from pyomo_lbp.algorithms.budget_sets.concavity import ConcavitySearch
from pyomo_lbp.algorithms.budget_sets.dual_bounds import proved_ranges
from pyomo_lbp.algorithms.budget_sets.vertices import vertex_rows, vertex_search
from pyomo_lbp.algorithms.follower.attacks import Attacks, opposed_vertices
from pyomo_lbp.algorithms.interdiction.enumeration import can_prune
from pyomo_lbp.algorithms.interdiction.pool import shortfall
from pyomo_lbp.algorithms.interdiction.tasks import NOT_OPPOSED, attacks_of, concluded
from pyomo_lbp.algorithms.outcome.verdict import Status, Verdict
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.algorithms.scheduling.task import Entry, Unsuitable

_BY_VERTICES = Verdict(
    Status.OPTIMAL,
    "Global optimum: no vertex of the budget set is worse, under proved bounds on the multipliers.",
    "Search over the vertices of the budget set",
)
_BY_CONCAVITY = Verdict(
    Status.OPTIMAL,
    "Global optimum: no vertex of the budget set is worse.",
    "Search over the vertices of the budget set, with concavity cuts",
)
# A concavity cut takes an LP for each attack. It pays from so many decisions, and up to so many attacks.
_FEWEST_FOR_CUTS, _MOST_CUT = 100, 500
# With no more decisions than this, trying them is quicker than bounding the multipliers.
_FEWEST_DECISIONS = 3000
# Bounds on the multipliers take many LPs for each attack, and so are sought for up to this many.
_MOST_BOUNDED = 100
# A response is exposed if this share of the attacks cut it off.
_EXPOSED = 0.5


def search_under_concavity_cuts(solver: Solver) -> Entry | None:
    """Where most attacks cut any response off, as demands do, or where no response rules out a vertex."""
    attacks = solver.attacks
    if attacks is None or (attacks.parametric.has_leader_sides and not attacks.is_whole):
        attacks = opposed_vertices(solver.program, solver.context)
    if attacks is None or attacks.opposition is None or len(attacks.most) > _MOST_CUT:
        return None
    if attacks is solver.attacks and can_prune(attacks):
        is_wide = attacks.has_budget and attacks.decisions > _FEWEST_FOR_CUTS
        if not (is_wide and not attacks.switches_off and _is_exposed(solver)):
            return None
    elif attacks.parametric.has_leader_sides:
        return None
    if not attacks.is_whole and solver.has_infeasible_decision:
        return None
    recipe = partial(ConcavitySearch, attacks, solver.backend)
    search = recipe(solver.incumbent, solver.context)
    return Entry("vertices", search, recipe, partial(concluded, solver, attacks, search, _BY_CONCAVITY))


def search_exposed_vertices(solver: Solver) -> Entry | None:
    """For a budget set that moves demands or capacities, so that most attacks cut any response off."""
    return budget_set_search(solver) if _has_few_attacks(solver) and _is_exposed(solver) else None


def search_other_vertices(solver: Solver) -> Entry | None:
    """Where a response survives most attacks, it leads only once it is seen to gain more."""
    return budget_set_search(solver) if _has_few_attacks(solver) and not _is_exposed(solver) else None


def _opposed_attacks(solver: Solver) -> Attacks:
    attacks = attacks_of(solver)
    if attacks.opposition is None or not attacks.opposition.harm.any():
        raise Unsuitable(NOT_OPPOSED)
    if attacks.switches_off:
        raise Unsuitable("an attack switches rows on and off, and the big-M in those would spoil its bounds")
    return attacks


def _has_few_attacks(solver: Solver) -> bool:
    """Whether few attacks make many decisions."""
    attacks = _opposed_attacks(solver)
    return len(attacks.most) <= _MOST_BOUNDED and attacks.decisions > _FEWEST_DECISIONS


def _is_exposed(solver: Solver) -> bool:
    attacks = solver.attacks
    assert attacks is not None
    moving = attacks.parametric.moving
    response = solver.oracle.some_response(rhs := moving.rhs(attacks.base))
    if not response.optimal:
        return False
    cutting = attacks.adverse_by_attack @ shortfall(attacks, moving.lhs(response.primal), rhs, attacks.most)
    return bool((cutting > 0).mean() >= _EXPOSED)


def budget_set_search(solver: Solver) -> Entry:
    """The search, however many the attacks and however few the decisions."""
    attacks, incumbent = _opposed_attacks(solver), solver.incumbent
    if not (incumbent.faces or solver.try_beam()):
        solver.oracle.offer(incumbent, attacks.base, solver.oracle.best(attacks.base), "decision")
    if incumbent.value == math.inf:
        raise Unsuitable("the leader's cheapest decision has no feasible response")
    ranges = proved_ranges(attacks, vertex_rows(attacks), incumbent.cutoff, solver.context)
    if ranges is None:
        raise Unsuitable("no finite bounds could be proved on the multipliers of the attacked rows")
    recipe = partial(vertex_search, attacks, ranges, solver.backend)
    search = recipe(incumbent, solver.context)
    return Entry("vertices", search, recipe, partial(concluded, solver, attacks, search, _BY_VERTICES))

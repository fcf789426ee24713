"""The global method for worst cases over a budget set."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from pyomo_lbp.algorithms.budget_sets.concavity import ConcavitySearch
from pyomo_lbp.algorithms.follower.attacks import Attacks, opposed_vertices, turned_to_the_budget
from pyomo_lbp.algorithms.interdiction.enumeration import can_prune
from pyomo_lbp.algorithms.interdiction.heuristics import try_beam
from pyomo_lbp.algorithms.interdiction.pool import shortfall
from pyomo_lbp.algorithms.interdiction.tasks import (
    NOT_OPPOSED,
    concluded,
    new_enumeration,
    prunes_enough,
    why_no_attacks,
)
from pyomo_lbp.algorithms.outcome.verdict import Status, Verdict
from pyomo_lbp.algorithms.scheduling.search_task import SearchTask
from pyomo_lbp.algorithms.scheduling.sharing import Recipe
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.algorithms.scheduling.task import Task, Unsuitable

_BY_RESPONSES = Verdict(
    Status.OPTIMAL,
    "Global optimum: no vertex of the budget set is worse.",
    "Search over the vertices of the budget set",
)
_BY_CONCAVITY = replace(_BY_RESPONSES, proof=f"{_BY_RESPONSES.proof}, with concavity cuts")
# A concavity cut takes an LP for each attack. It pays from so many decisions, and up to so many attacks.
_FEWEST_FOR_CUTS, _MOST_CUT = 100, 500
# A response is exposed if this share of the attacks cut it off.
_EXPOSED = 0.5


def search_vertices(solver: Solver) -> Task | Unsuitable:
    """Where most attacks cut any response off, as demands do, or where no response rules out a vertex."""
    attacks = _vertices_of(solver)
    if attacks is None or attacks.opposition is None or len(attacks.most) > _MOST_CUT:
        return Unsuitable()
    if attacks is solver.attacks and can_prune(attacks):
        is_wide = attacks.has_budget and attacks.decisions > _FEWEST_FOR_CUTS
        pays = is_wide and not attacks.switches_off and _is_exposed(solver, attacks)
    else:
        pays = not attacks.parametric.has_leader_sides
    if not pays or (not attacks.is_whole and solver.has_infeasible_decision):
        return Unsuitable()
    return _task(solver, attacks, partial(ConcavitySearch, attacks, solver.backend), _BY_CONCAVITY)


def vertex_search(solver: Solver) -> Task | Unsuitable:
    """The search, however many the attacks and however few the decisions.

    Where responses rule out most vertices, the implicit enumeration visits the same ones far sooner.
    """
    if (attacks := _vertices_of(solver) or solver.attacks) is None:
        return why_no_attacks(solver)
    if attacks.opposition is None:
        return NOT_OPPOSED
    if attacks is solver.attacks and prunes_enough(attacks) and not _is_exposed(solver, attacks):
        recipe = partial(new_enumeration, attacks, solver.kind.oracle, solver.backend)
        return _task(solver, attacks, recipe, _BY_RESPONSES, try_beam)
    return _task(solver, attacks, partial(ConcavitySearch, attacks, solver.backend), _BY_CONCAVITY, try_beam)


def _vertices_of(solver: Solver) -> Attacks | None:
    """The attacks. If the leader's other columns are in its rows with a follower's, they count too."""
    attacks = solver.attacks
    if attacks is None or (attacks.parametric.has_leader_sides and not attacks.is_whole):
        return opposed_vertices(solver.program, solver.context)
    if attacks.is_whole or attacks.opposition is None or attacks.has_budget or not len(attacks.budget):
        return attacks
    # Deviations that help the followers, such as falls in demand, hide the budget that they share.
    turned = turned_to_the_budget(attacks)
    return turned if turned and turned.has_budget else attacks


def _is_exposed(solver: Solver, attacks: Attacks) -> bool:
    moving = attacks.parametric.moving
    response = solver.oracle.some_response(rhs := moving.rhs(attacks.base))
    if not response.optimal:
        return False
    cutting = attacks.adverse_by_attack @ shortfall(attacks, moving.lhs(response.primal), rhs, attacks.most)
    return bool((cutting > 0).mean() >= _EXPOSED)


def _task(
    solver: Solver,
    attacks: Attacks,
    recipe: Recipe,
    verdict: Verdict,
    prepare: Callable[[Solver], object] | None = None,
) -> Task:
    search = recipe(solver.incumbent, solver.context)
    conclude = partial(concluded, solver, attacks, search, verdict)
    return SearchTask("vertices", solver, search, recipe, conclude, prepare)

"""The tasks for followers with integer variables."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

from pyomo_lbp.algorithms.follower.attacks import Attacks
from pyomo_lbp.algorithms.interdiction.covering import Covering
from pyomo_lbp.algorithms.interdiction.tasks import (
    are_few,
    enumeration_task,
    prunes_enough,
    pure_interdiction,
    trying_each,
    why_no_attacks,
)
from pyomo_lbp.algorithms.kinds.integer.knapsack import Knapsack, KnapsackSearch, knapsack_of
from pyomo_lbp.algorithms.kinds.integer.oracle import IntegerOracle
from pyomo_lbp.algorithms.kinds.integer.packing import Packing, is_packing
from pyomo_lbp.algorithms.kinds.integer.value_function import decision_oracle
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import Status, Verdict
from pyomo_lbp.algorithms.scheduling.aspiration import aspiration
from pyomo_lbp.algorithms.scheduling.search_task import SearchTask
from pyomo_lbp.algorithms.scheduling.solver import Solver, once_per_solve
from pyomo_lbp.algorithms.scheduling.task import Task, Unsuitable
from pyomo_lbp.algorithms.tree.branch_and_cut import BranchAndCut
from pyomo_lbp.algorithms.tree.search import Search
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend
from pyomo_lbp.program.arrays import Floats

_PROOF = "Search over the leader's decisions, with integer followers"
_OPTIMAL = Verdict(Status.OPTIMAL, "Global optimum: no decision has a better optimal answer.", _PROOF)
_INFEASIBLE = Verdict(
    Status.INFEASIBLE,
    "Infeasible: at integer values either no point satisfies the rows, or every follower answer breaks a "
    "leader row.",
    _PROOF,
)


def interdict_knapsack(solver: Solver) -> Task | Unsuitable:
    """For a budget of attacks that remove the items of an opposed follower's one knapsack."""
    if isinstance(attacks := pure_interdiction(solver), Unsuitable):
        return attacks
    if not is_packing(attacks) or (knapsack := knapsack_of(attacks)) is None:
        return Unsuitable()
    recipe = partial(_knapsack_search, attacks, knapsack, solver.backend)
    search = recipe(solver.incumbent, solver.context)
    return SearchTask("enumerate", solver, search, recipe, partial(_concluded, search, "online packing"))


def _knapsack_search(
    attacks: Attacks, knapsack: Knapsack, backend: Backend, incumbent: Incumbent, context: Context
) -> KnapsackSearch:
    return KnapsackSearch(attacks, knapsack, Packing(attacks, backend, context), incumbent)


def _concluded(search: Search[Any], means: str) -> Verdict | None:
    search.require_proof()
    return replace(_OPTIMAL, proof=f"{_PROOF} and {means}") if search.incumbent.value < math.inf else None


def interdict_packing(solver: Solver) -> Task | Unsuitable:
    """For a budget of attacks on the items of an opposed follower's knapsack, or other packing."""
    if isinstance(attacks := pure_interdiction(solver), Unsuitable):
        return attacks
    if not is_packing(attacks):
        return Unsuitable("with an integer follower, it needs a budget of attacks on the items of a packing")
    recipe = partial(_covering, attacks, solver.backend)
    search = recipe(solver.incumbent, solver.context)
    return SearchTask(
        "cuts", solver, search, recipe, partial(_concluded, search, "cuts"), helpers=[aspiration(recipe)]
    )


def enumerate_opposed(solver: Solver) -> Task | Unsuitable:
    """For a shallow budget of harm, where the relaxation says nothing and any response is a bound."""
    if solver.attacks is None or not (_has_shallow_harm(solver) and prunes_enough(solver.attacks)):
        return Unsuitable()
    return enumeration_task(solver, solver.attacks, solver.oracle, _bound_by_all_attacks)


def enumerate_others(solver: Solver) -> Task | Unsuitable:
    """Otherwise the branch and cut is mostly the quicker, and this leads only once it is seen to be."""
    if solver.attacks is None or not are_few(solver.attacks) or _has_shallow_harm(solver):
        return Unsuitable()
    return trying_each(solver, solver.attacks)


def integer_enumeration(solver: Solver) -> Task | Unsuitable:
    """The enumeration, however many the decisions."""
    if solver.attacks is None:
        return why_no_attacks(solver)
    tasks = (make(solver) for make in (interdict_knapsack, enumerate_opposed))
    return next((task for task in tasks if isinstance(task, Task)), None) or trying_each(
        solver, solver.attacks
    )


def _bound_by_all_attacks(solver: Solver) -> None:
    """A response that withstands all attacks at once caps the harm of each decision."""
    attacks = solver.attacks
    assert attacks is not None
    found = solver.oracle.some_response(
        attacks.parametric.moving.rhs(attacks.base) + attacks.adverse @ attacks.most
    )
    if found.optimal:
        cheapest = attacks.decision(attacks.most * (attacks.cost < 0))
        solver.incumbent.raise_bound(attacks.harm_bound(cheapest, found.primal))


def _has_shallow_harm(solver: Solver) -> bool:
    attacks = solver.attacks
    if attacks is None or attacks.opposition is None or not attacks.opposition.harm.any():
        return False
    return bool(2 * attacks.depth <= attacks.most.sum())


def _covering(attacks: Attacks, backend: Backend, incumbent: Incumbent, context: Context) -> Covering:
    packing = Packing(attacks, backend, context)
    return Covering(attacks, packing, packing, incumbent, packing.find_point)


def concluded_over_integers(search: BranchAndCut) -> Verdict:
    """What such a search has proved, once it is finished."""
    search.require_proof()
    return _OPTIMAL if search.incumbent.faces else _INFEASIBLE


def require_bounded_followers(solver: Solver) -> None:
    """A MILP with a point is unbounded if its LP is, and step 1 then raises the verdict."""
    solver.polyhedra.step_one(solver.polyhedra.slack(solver.relaxed))


def offer_best_response(solver: Solver, z: Floats) -> None:
    """The leader's best among the followers' optima at the decision of a point."""
    oracle, incumbent = oracle_of(solver), solver.incumbent
    x = solver.program.rounded(z)[oracle.parametric.held]
    oracle.offer(incumbent, x, oracle.best(x, incumbent.cutoff), "decision")


def offer_any_response(solver: Solver, z: Floats) -> None:
    """For heuristics: the first optimum that is found, which spares a MILP among the ties."""
    oracle, incumbent = oracle_of(solver), solver.incumbent
    x = solver.program.rounded(z)[oracle.parametric.held]
    if oracle.parametric.admits(x) and oracle.relaxed_bound(x, incumbent.cutoff) < incumbent.cutoff:
        found = oracle.responses(x, oracle.no_better(x, incumbent.cutoff))
        if found.milps:
            oracle.offer(incumbent, x, oracle.best_with(found, found.solution.primal), "heuristic")


@once_per_solve
def oracle_of(solver: Solver) -> IntegerOracle:
    """One for the decisions that come from outside the branch and cut."""
    return decision_oracle(solver.program, solver.backend, solver.context)

"""The global methods for followers with integer variables."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_lbp.algorithms.equilibrium.first_steps import step_one
from pyomo_lbp.algorithms.follower.attacks import Attacks
from pyomo_lbp.algorithms.interdiction.covering import Covering
from pyomo_lbp.algorithms.interdiction.tasks import (
    are_few,
    attacks_of,
    enumerate_decisions,
    pure_interdiction,
    trying_each,
)
from pyomo_lbp.algorithms.kinds.integer.direction_milp import DirectionMilps
from pyomo_lbp.algorithms.kinds.integer.local_method import descend_over_integers
from pyomo_lbp.algorithms.kinds.integer.oracle import IntegerOracle
from pyomo_lbp.algorithms.kinds.integer.packing import Packing, is_packing
from pyomo_lbp.algorithms.kinds.integer.value_function import ValueFunction, decision_oracle
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import Status, Verdict
from pyomo_lbp.algorithms.scheduling.kind import Portfolio
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.algorithms.scheduling.task import Entry, Unsuitable
from pyomo_lbp.algorithms.tree.branch_and_cut import BranchAndCut, Handler
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend
from pyomo_lbp.program.arrays import Floats, common_unit
from pyomo_lbp.program.bilevel import BilevelProgram

_PROOF = "Search over the leader's decisions, with integer followers"
_OPTIMAL = Verdict(Status.OPTIMAL, "Global optimum: no decision has a better optimal answer.", _PROOF)
_INFEASIBLE = Verdict(
    Status.INFEASIBLE,
    "Infeasible: at integer values either no point satisfies the rows, or every follower answer breaks a "
    "leader row.",
    _PROOF,
)
# The leader's costs count as whole multiples of a unit down to this share of the largest.
_FINEST_UNIT = 1e-6


def interdict_packing(solver: Solver) -> Entry:
    """For a budget of attacks on the items of an opposed follower's knapsack, or other packing."""
    attacks = pure_interdiction(solver)
    if not is_packing(attacks):
        raise Unsuitable("with an integer follower, it needs a budget of attacks on the items of a packing")
    recipe = partial(_covering, attacks, solver.backend)
    search = recipe(solver.incumbent, solver.context)

    def conclude() -> Verdict | None:
        search.require_proof()
        return replace(_OPTIMAL, proof=f"{_PROOF} and cuts") if solver.incumbent.value < math.inf else None

    return Entry("cuts", search, recipe, conclude)


def enumerate_opposed(solver: Solver) -> Entry | None:
    """For a shallow budget of harm, where the relaxation says nothing and any response is a bound."""
    entry = enumerate_decisions(solver) if _has_shallow_harm(solver) else None
    # The walk would solve two MILPs for each step, and the first bound of LP followers does not hold here.
    return entry and replace(entry, prepare=partial(_bound_by_all_attacks, solver), with_walk=False)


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


def enumerate_others(solver: Solver) -> Entry | None:
    """Otherwise the branch and cut is mostly the quicker, and this leads only once it is seen to be."""
    attacks = attacks_of(solver)
    pays = are_few(attacks) and not _has_shallow_harm(solver)
    return trying_each(solver, attacks, IntegerOracle) if pays else None


def _enumeration(solver: Solver) -> Entry:
    return enumerate_opposed(solver) or trying_each(solver, attacks_of(solver), IntegerOracle)


def _has_shallow_harm(solver: Solver) -> bool:
    attacks = solver.attacks
    if attacks is None or attacks.opposition is None or not attacks.opposition.harm.any():
        return False
    return bool(2 * attacks.depth <= attacks.most.sum())


def _covering(attacks: Attacks, backend: Backend, incumbent: Incumbent, context: Context) -> Covering:
    packing = Packing(attacks, backend, context)
    return Covering(attacks, packing, packing, incumbent, packing.find_point)


def search_integer_followers(solver: Solver) -> Entry:
    """For any such program whose linking columns are bounded integers."""
    incumbent = solver.incumbent
    handler = ValueFunction(solver.program, solver.backend, incumbent, solver.context)
    search = _search_with(handler, solver.program, incumbent, DirectionMilps(solver, handler))

    recipe = partial(_new_search, solver.program, solver.backend)
    return Entry("decisions", search, recipe, partial(concluded_over_integers, search))


def concluded_over_integers(search: BranchAndCut) -> Verdict:
    """What such a search has proved, once it is finished."""
    search.require_proof()
    return _OPTIMAL if search.incumbent.faces else _INFEASIBLE


def _require_bounded_followers(solver: Solver) -> None:
    """A MILP with a point is unbounded if its LP is, and step 1 then raises the verdict."""
    step_one(solver.polyhedra, solver.polyhedra.slack(solver.relaxed))


def _new_search(
    program: BilevelProgram, backend: Backend, incumbent: Incumbent, context: Context
) -> BranchAndCut:
    return _search_with(ValueFunction(program, backend, incumbent, context), program, incumbent)


def _search_with(
    handler: ValueFunction,
    program: BilevelProgram,
    incumbent: Incumbent,
    milps: DirectionMilps | None = None,
) -> BranchAndCut:
    sizes = np.abs(program.cost[program.cost != 0])
    is_whole = len(sizes) and program.integer[program.cost != 0].all()
    step = common_unit(sizes, _FINEST_UNIT * sizes.max()) if is_whole else 0.0
    root = handler.relaxation.root(incumbent.bound, np.zeros(0, dtype=np.int8))
    handlers: list[Handler] = [handler.integrality, handler]
    if milps is None:
        return BranchAndCut(handler.relaxation, handlers, root, incumbent, step=step)
    return BranchAndCut(handler.relaxation, [*handlers, milps], root, incumbent, milps.find_points, step)


def _offer_start(solver: Solver, z: Floats) -> None:
    oracle = decision_oracle(solver.program, solver.backend, solver.context)
    x = solver.program.rounded(z)[oracle.parametric.held]
    oracle.offer(solver.incumbent, x, oracle.best(x), "decision")


INTEGER_FOLLOWERS = Portfolio(
    "integer followers",
    lambda program: len(program.follower_integers) > 0,
    IntegerOracle,
    _offer_start,
    (_require_bounded_followers,),
    (interdict_packing, enumerate_opposed, search_integer_followers, enumerate_others),
    {"branch": search_integer_followers, "enumerate": _enumeration, "cuts": interdict_packing},
    descend=descend_over_integers,
)

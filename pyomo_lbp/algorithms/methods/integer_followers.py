"""The global methods for followers with integer variables."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_lbp.algorithms.equilibrium.first_steps import step_one
from pyomo_lbp.algorithms.handlers.value_function import ValueFunction, decision_oracle
from pyomo_lbp.algorithms.interdiction.attacks import Attacks
from pyomo_lbp.algorithms.interdiction.covering import Covering
from pyomo_lbp.algorithms.interdiction.packing import Packing, is_packing
from pyomo_lbp.algorithms.methods.leader_milp import relaxation_formulation
from pyomo_lbp.algorithms.methods.solver import Portfolio, Solver
from pyomo_lbp.algorithms.milp.formulation import find_point
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import Status, Verdict
from pyomo_lbp.algorithms.tree.branch_and_cut import BranchAndCut
from pyomo_lbp.lp.context import Context
from pyomo_lbp.lp.interface import Backend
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
# A search that is unfinished after this many LPs also tries a decision from the MILP of the relaxation.
_LPS_BEFORE_MILP = 100
# The leader's costs count as whole multiples of a unit down to this share of the largest.
_FINEST_UNIT = 1e-6


def interdict_packing(solver: Solver) -> Verdict | None:
    """For a budget of attacks on the items of an opposed follower's knapsack, or other packing."""
    attacks = solver.attacks
    if attacks is None or not is_packing(attacks):
        return None
    recipe = partial(_covering, attacks, solver.backend)
    search = recipe(solver.incumbent, solver.context)
    solver.incumbent.report("cuts")
    solver.finish(search, recipe, with_walk=False)
    search.require_proof()
    return replace(_OPTIMAL, proof=f"{_PROOF} and cuts") if solver.incumbent.value < math.inf else None


def _covering(attacks: Attacks, backend: Backend, incumbent: Incumbent, context: Context) -> Covering:
    packing = Packing(attacks, backend, context)
    return Covering(attacks, packing, packing, incumbent, packing.find_point)


def search_integer_followers(solver: Solver) -> Verdict:
    """For any such program whose linking columns are bounded integers."""
    incumbent = solver.incumbent
    # A MILP with a point is unbounded if its LP is, and step 1 then raises the verdict.
    step_one(solver.polyhedra, solver.polyhedra.slack(solver.relaxed))
    handler = ValueFunction(solver.program, solver.backend, incumbent, solver.context)
    search = _search_with(handler, solver.program, incumbent)
    incumbent.report("decisions")
    search.advance_for(_LPS_BEFORE_MILP)
    if not search.finished:
        formulation = relaxation_formulation(solver)._replace(offer=handler.try_decision)
        find_point(formulation, incumbent, solver.context)
    solver.finish(search, partial(_new_search, solver.program, solver.backend), with_walk=False)
    search.require_proof()
    return _OPTIMAL if incumbent.faces else _INFEASIBLE


def _new_search(
    program: BilevelProgram, backend: Backend, incumbent: Incumbent, context: Context
) -> BranchAndCut:
    return _search_with(ValueFunction(program, backend, incumbent, context), program, incumbent)


def _search_with(handler: ValueFunction, program: BilevelProgram, incumbent: Incumbent) -> BranchAndCut:
    sizes = np.abs(program.cost[program.cost != 0])
    is_whole = len(sizes) and program.integer[program.cost != 0].all()
    step = common_unit(sizes, _FINEST_UNIT * sizes.max()) if is_whole else 0.0
    root = handler.relaxation.root(incumbent.bound, np.zeros(0, dtype=np.int8))
    return BranchAndCut(handler.relaxation, [handler.integrality, handler], root, incumbent, step=step)


def _offer_start(solver: Solver, z: Floats) -> None:
    oracle = decision_oracle(solver.program, solver.backend, solver.context)
    x = solver.program.rounded(z)[oracle.reduction.held]
    oracle.offer(solver.incumbent, x, oracle.best(x), "decision")


INTEGER_FOLLOWERS = Portfolio(
    "integer followers",
    lambda program: len(program.follower_integers) > 0,
    _offer_start,
    (),
    (interdict_packing, search_integer_followers),
)

"""The global methods for followers with integer variables."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from pyomo_lbp.algorithms.decisions.covering import Covering
from pyomo_lbp.algorithms.equilibrium.first_steps import step_one
from pyomo_lbp.algorithms.frame.incumbent import Incumbent
from pyomo_lbp.algorithms.frame.verdict import Status, Verdict
from pyomo_lbp.algorithms.integer.packing import Packing, is_packing
from pyomo_lbp.algorithms.integer.search import IntegerFollowerSearch
from pyomo_lbp.algorithms.methods.leader_milp import relaxation_formulation
from pyomo_lbp.algorithms.methods.situation import Situation
from pyomo_lbp.algorithms.milp.agreement import find_point
from pyomo_lbp.algorithms.structure.attacks import Attacks
from pyomo_lbp.lp.context import Context
from pyomo_lbp.lp.interface import Backend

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


def interdict_packing(situation: Situation) -> Verdict | None:
    """For a budget of attacks on the items of an opposed follower's knapsack, or other packing."""
    attacks = situation.attacks
    if attacks is None or not is_packing(attacks):
        return None
    recipe = partial(_covering, attacks, situation.backend)
    search = recipe(situation.incumbent, situation.context)
    situation.incumbent.report("cuts")
    situation.finish(search, recipe, with_walk=False)
    search.require_proof()
    return replace(_OPTIMAL, proof=f"{_PROOF} and cuts") if situation.incumbent.faces else None


def _covering(attacks: Attacks, backend: Backend, incumbent: Incumbent, context: Context) -> Covering:
    packing = Packing(attacks, backend, context)
    return Covering(attacks, packing, packing, incumbent, packing.find_point)


def search_integer_followers(situation: Situation) -> Verdict:
    """For any such program whose linking columns are bounded integers."""
    incumbent = situation.incumbent
    # A MILP with a point is unbounded if its LP is, and step 1 then raises the verdict.
    step_one(situation.polyhedra, situation.polyhedra.slack(situation.relaxed))
    recipe = partial(IntegerFollowerSearch, situation.program, situation.backend)
    search = recipe(incumbent, situation.context)
    incumbent.report("decisions")
    search.advance_for(_LPS_BEFORE_MILP)
    if not search.finished:
        formulation = relaxation_formulation(situation)._replace(offer=search.try_decision)
        find_point(formulation, incumbent, situation.context)
    situation.finish(search, recipe, with_walk=False)
    search.require_proof()
    return _OPTIMAL if incumbent.faces else _INFEASIBLE

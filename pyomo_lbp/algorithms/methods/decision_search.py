"""The global methods for interdiction and design, which search the leader's decisions."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pyomo_lbp.algorithms.equilibrium.first_steps import step_one
from pyomo_lbp.algorithms.follower.oracle import Oracle
from pyomo_lbp.algorithms.handlers.primal_dual import bound_with_follower_cost
from pyomo_lbp.algorithms.interdiction.attacks import Attacks
from pyomo_lbp.algorithms.interdiction.beam import beam_search
from pyomo_lbp.algorithms.interdiction.covering import Covering
from pyomo_lbp.algorithms.interdiction.duality import dual_formulation
from pyomo_lbp.algorithms.interdiction.enumeration import Enumeration, can_enumerate
from pyomo_lbp.algorithms.interdiction.multiplier_bounds import LpMultiplierBounds, is_pure_interdiction
from pyomo_lbp.algorithms.interdiction.pool import shortfall
from pyomo_lbp.algorithms.methods.leader_milp import proved_by_milp
from pyomo_lbp.algorithms.methods.solver import Solver
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import Status, Verdict, no_feasible_face
from pyomo_lbp.algorithms.tree.search import Search
from pyomo_lbp.algorithms.tree.sharing import Recipe
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.context import Context
from pyomo_lbp.lp.interface import Backend

_BY_ENUMERATION = Verdict(
    Status.OPTIMAL,
    "Global optimum: every decision that could cut off the follower's answers was tried.",
    "Search over the leader's decisions",
)
_BY_CUTS = Verdict(
    Status.OPTIMAL,
    "Global optimum: no attack within the budget beats all of the follower's answers.",
    "Search over the leader's decisions, with cuts",
)
_BY_DUALITY = Verdict(
    Status.OPTIMAL,
    "Global optimum: the MILP over the follower's dual, with proved constants, holds nothing better.",
    "Duality MILP, solved twice",
)
# Up to this many decisions, enumeration beats the set-up of cuts or of a MILP.
_FEW_DECISIONS = 3000
# From this many a search may well not end soon, and a first bound is worth its LPs.
_MANY_DECISIONS = 1e5
# Past this many decisions under a deeper budget than the second, the pair search has the better prospect.
_MOST_DECISIONS, _DEEPEST = 1e9, 8
# With more attacks than this, the enumeration's nodes would fill the memory.
_MOST_ATTACKS = 3000
# From this many decisions the enumeration may well not end, so the walk looks for points beside it.
_ENDLESS_DECISIONS = 1e8


def search_with_cuts(solver: Solver) -> Verdict | None:
    """For a deep budget where each attacked side has a detour, as in shortest paths with delays."""
    attacks = solver.attacks
    if (
        attacks is None
        or not is_pure_interdiction(attacks)
        or not len(attacks.budget_rows)
        or attacks.decisions <= _FEW_DECISIONS
    ):
        return None
    multipliers, moving = LpMultiplierBounds(attacks, solver.context), attacks.reduction.moving
    rhs = moving.rhs(attacks.base)
    feasible = solver.oracle.some_response(rhs)
    if not feasible.optimal:
        return None
    in_the_way = shortfall(attacks, moving.lhs(feasible.primal), rhs, attacks.most).nonzero()[0]
    if not all(np.isfinite(multipliers.by_detour(side)) for side in in_the_way[:, None]):
        return None
    beam_search(Enumeration(attacks, solver.oracle, solver.incumbent), attacks)
    solver.incumbent.report("cuts")
    search = Covering(attacks, solver.oracle, multipliers, solver.incumbent)
    return _concluded(solver, search, partial(_covering, attacks, solver.backend), _BY_CUTS)


def solve_dual_milp(solver: Solver) -> Verdict | None:
    """For a deep budget on a network, as in maximum flow, where a response is open to very many attacks."""
    attacks = solver.attacks
    if attacks is None or not is_pure_interdiction(attacks) or attacks.decisions <= _FEW_DECISIONS:
        return None
    multipliers = LpMultiplierBounds(attacks, solver.context).in_network
    if not np.isfinite(multipliers).all():
        return None
    return proved_by_milp(
        solver, dual_formulation(attacks, solver.oracle, multipliers, solver.incumbent), _BY_DUALITY
    )


def enumerate_decisions(solver: Solver) -> Verdict | None:
    """For a shallow budget."""
    attacks = solver.attacks
    if attacks is None or not can_enumerate(attacks) or len(attacks.most) > _MOST_ATTACKS:
        return None
    if attacks.decisions > _MOST_DECISIONS and attacks.depth > _DEEPEST:
        return None
    if attacks.decisions > _FEW_DECISIONS and not attacks.has_budget:
        return None  # only a bound prunes then, which is the pair search's strength
    if attacks.decisions > _FEW_DECISIONS and (attacks.depth > 2 or not solver.seeks_proof):
        solver.try_beam()
        solver.try_walk()
    solver.incumbent.report("enumerate")
    search = Enumeration(attacks, solver.oracle, solver.incumbent)
    return _concluded(solver, search, partial(_enumeration, attacks, solver.backend), _BY_ENUMERATION)


def _concluded(solver: Solver, search: Search[Any], recipe: Recipe, verdict: Verdict) -> Verdict | None:
    """Run the search. Raises NumericalError if it left something open, which the next may yet decide."""
    assert solver.attacks is not None
    if solver.attacks.decisions > _MANY_DECISIONS and solver.seeks_proof and not search.finished:
        with suppress(NumericalError):
            solver.incumbent.raise_bound(bound_with_follower_cost(solver.polyhedra))
    is_endless = isinstance(search, Enumeration) and solver.attacks.decisions > _ENDLESS_DECISIONS
    solver.finish(search, recipe, with_walk=is_endless)
    opposition = solver.attacks.opposition
    if not search.is_proof and opposition and not opposition.is_exact:
        return None  # between the vertices the residual leaves a small gap
    search.require_proof()
    if solver.incumbent.faces:
        return verdict
    # Step 1 raises the more telling verdict if the follower is unbounded.
    step_one(solver.polyhedra, solver.polyhedra.slack(solver.relaxed))
    return replace(no_feasible_face(solver.has_integers), proof=verdict.proof)


def _enumeration(attacks: Attacks, backend: Backend, incumbent: Incumbent, context: Context) -> Enumeration:
    return Enumeration(attacks, Oracle(attacks.reduction, backend, context), incumbent)


def _covering(attacks: Attacks, backend: Backend, incumbent: Incumbent, context: Context) -> Covering:
    return Covering(
        attacks,
        Oracle(attacks.reduction, backend, context),
        LpMultiplierBounds(attacks, context),
        incumbent,
    )

"""The global methods that search the leader's decisions one by one."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pyomo_lbp.algorithms.follower.attacks import Attacks, fault_in_links
from pyomo_lbp.algorithms.follower.oracle import Oracle, OracleKind
from pyomo_lbp.algorithms.interdiction.beam import beam_search
from pyomo_lbp.algorithms.interdiction.covering import Covering
from pyomo_lbp.algorithms.interdiction.duality import dual_formulation
from pyomo_lbp.algorithms.interdiction.enumeration import Enumeration, can_prune
from pyomo_lbp.algorithms.interdiction.multiplier_bounds import (
    LpMultiplierBounds,
    is_pure_interdiction,
    with_detours,
)
from pyomo_lbp.algorithms.kinds.integer.oracle import oracle_of
from pyomo_lbp.algorithms.kinds.linear.branching.primal_dual import bound_with_follower_cost
from pyomo_lbp.algorithms.kinds.linear.leader_milp import proved_by_milp, value_function_milp
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import Status, Verdict
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.algorithms.scheduling.task import Entry, Unpaused, Unsuitable
from pyomo_lbp.algorithms.tree.search import Search
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend, Watcher
from pyomo_lbp.errors import NumericalError

_BY_ENUMERATION = Verdict(
    Status.OPTIMAL,
    "Global optimum: every decision that could be better was tried.",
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
# Without pruning, more than this many would take hours.
_MOST_TRIED = 1e7

NOT_OPPOSED = "the leader's objective is not the opposite of the followers'"


def attacks_of(solver: Solver) -> Attacks:
    """The solver's attacks. Raises Unsuitable if there are none."""
    if solver.attacks is None:
        program = solver.program
        raise Unsuitable(
            fault_in_links(program, program.linking_or_integer)
            or "the leader neither spends a budget against the follower, nor has integers under few rows"
        )
    return solver.attacks


def pure_interdiction(solver: Solver) -> Attacks:
    """The attacks of a pure interdiction. Raises Unsuitable for any other program."""
    attacks = attacks_of(solver)
    if attacks.opposition is None:
        raise Unsuitable(NOT_OPPOSED)
    if not attacks.only_shrink:
        raise Unsuitable("a step of a leader variable both tightens and loosens rows on the followers")
    if not is_pure_interdiction(attacks):
        raise Unsuitable("it needs binary attacks, of which no two tighten the same row")
    return attacks


def search_with_cuts(solver: Solver) -> Entry | None:
    """For a deep budget where each attacked side has a detour, as in shortest paths with delays."""
    return cut_search(solver) if attacks_of(solver).decisions > _FEW_DECISIONS else None


def cut_search(solver: Solver) -> Entry:
    """The search with cuts, however few the decisions."""
    attacks = pure_interdiction(solver)
    if (multipliers := with_detours(attacks, solver.oracle)) is None:
        raise Unsuitable("it needs a budget, and a way around each attack that no other attack can stop")

    def prepare() -> None:
        beam_search(Enumeration(attacks, solver.oracle, solver.incumbent), attacks)
        _raise_first_bound(solver, attacks)

    search = Covering(attacks, solver.oracle, multipliers, solver.incumbent)
    recipe = partial(_covering, attacks, solver.backend)
    return Entry("cuts", search, recipe, partial(concluded, solver, attacks, search, _BY_CUTS), prepare)


@Unpaused
def solve_dual_milp(solver: Solver, give_way: Watcher) -> Verdict | None:
    """For a deep budget on a network, as in maximum flow, where a response is open to very many attacks."""
    return _dual_milp(solver, give_way) if attacks_of(solver).decisions > _FEW_DECISIONS else None


@Unpaused
def solve_any_milp(solver: Solver, give_way: Watcher) -> Verdict | None:
    """Whichever of the two MILPs can be built, however small the program."""
    try:
        return _dual_milp(solver, give_way)
    except Unsuitable as first:
        try:
            return value_function_milp(solver, give_way)
        except Unsuitable as second:
            raise Unsuitable(
                f"for the duality MILP, {first}; for the value-function MILP, {second}"
            ) from None


def _dual_milp(solver: Solver, give_way: Watcher) -> Verdict | None:
    attacks = pure_interdiction(solver)
    multipliers = LpMultiplierBounds(attacks, solver.context).in_network
    if not np.isfinite(multipliers).all():
        raise Unsuitable("the attacks are not on the arcs of a network")
    formulation = dual_formulation(attacks, solver.oracle, multipliers, solver.incumbent)
    return proved_by_milp(solver, formulation, _BY_DUALITY, give_way)


def enumerate_decisions(solver: Solver) -> Entry | None:
    """For a shallow budget, where a response rules out the decisions that it survives."""
    attacks = solver.attacks
    if attacks is None or not _prunes_enough(attacks):
        return None
    if not attacks.is_whole and solver.settings.method == "auto" and solver.has_infeasible_decision:
        return None

    def prepare() -> None:
        if attacks.decisions > _FEW_DECISIONS and (attacks.depth > 2 or not solver.seeks_proof):
            solver.try_beam()
            solver.try_walk()
        _raise_first_bound(solver, attacks)

    entry = _entry(solver, attacks, solver.oracle, oracle_of)
    return replace(entry, prepare=prepare, with_walk=attacks.decisions > _ENDLESS_DECISIONS)


def try_decisions(solver: Solver) -> Entry | None:
    """For any other integer decisions that are few. It leads only once it is seen to be the quicker."""
    attacks = attacks_of(solver)
    return (
        None if _prunes_enough(attacks) or not are_few(attacks) else trying_each(solver, attacks, oracle_of)
    )


def enumeration(solver: Solver) -> Entry:
    """The enumeration, however many the decisions."""
    return enumerate_decisions(solver) or trying_each(solver, attacks_of(solver), oracle_of)


def are_few(attacks: Attacks) -> bool:
    """Whether trying each decision could end without pruning."""
    return attacks.decisions <= _MOST_TRIED


def trying_each(solver: Solver, attacks: Attacks, oracle: OracleKind) -> Entry:
    """The enumeration of whole decisions with a kind of oracle."""
    if not attacks.is_whole:
        raise Unsuitable(
            "the leader's variables are continuous, and no vertex of a small budget need be best"
        )
    if len(attacks.most) > _MOST_ATTACKS:
        raise Unsuitable(f"the leader has over {_MOST_ATTACKS} integer variables")
    return _entry(solver, attacks, oracle(attacks.parametric, solver.backend, solver.context), oracle)


def _prunes_enough(attacks: Attacks) -> bool:
    if not can_prune(attacks) or len(attacks.most) > _MOST_ATTACKS:
        return False
    if attacks.decisions > _MOST_DECISIONS and attacks.depth > _DEEPEST:
        return False
    # Without a budget only a bound prunes, which is the branch and cut's strength.
    return attacks.has_budget or attacks.decisions <= _FEW_DECISIONS


def _entry(solver: Solver, attacks: Attacks, oracle: Oracle, kind: OracleKind) -> Entry:
    search = Enumeration(attacks, oracle, solver.incumbent)
    recipe = partial(_enumeration, attacks, kind, solver.backend)
    return Entry("enumerate", search, recipe, partial(concluded, solver, attacks, search, _BY_ENUMERATION))


def _raise_first_bound(solver: Solver, attacks: Attacks) -> None:
    if attacks.decisions > _MANY_DECISIONS and solver.seeks_proof:
        with suppress(NumericalError):
            solver.incumbent.raise_bound(bound_with_follower_cost(solver.polyhedra))


def concluded(solver: Solver, attacks: Attacks, search: Search[Any], verdict: Verdict) -> Verdict | None:
    """Raises NumericalError if the search left something open, which another may yet decide."""
    if not search.is_proof and attacks.opposition and not attacks.opposition.is_exact:
        return None  # between the vertices the residual leaves a small gap
    return solver.proved(search, verdict)


def _enumeration(
    attacks: Attacks, oracle: OracleKind, backend: Backend, incumbent: Incumbent, context: Context
) -> Enumeration:
    return Enumeration(attacks, oracle(attacks.parametric, backend, context), incumbent)


def _covering(attacks: Attacks, backend: Backend, incumbent: Incumbent, context: Context) -> Covering:
    return Covering(
        attacks,
        Oracle(attacks.parametric, backend, context),
        LpMultiplierBounds(attacks, context),
        incumbent,
    )

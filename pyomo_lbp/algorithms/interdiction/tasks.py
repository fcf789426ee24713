"""The global methods that search the leader's decisions one by one."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from pyomo_lbp.algorithms.follower.attacks import Attacks, fault_in_links, is_pure_interdiction
from pyomo_lbp.algorithms.follower.oracle import Oracle, OracleKind, Responder
from pyomo_lbp.algorithms.interdiction.beam import beam_search
from pyomo_lbp.algorithms.interdiction.covering import Covering, multiplier_bounds_of, with_detours
from pyomo_lbp.algorithms.interdiction.enumeration import Enumeration, can_prune
from pyomo_lbp.algorithms.interdiction.heuristics import try_beam, walk_briefly
from pyomo_lbp.algorithms.milp_tree.duality import Duality, dual_formulation
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import Status, Verdict
from pyomo_lbp.algorithms.scheduling.aspiration import aspiration
from pyomo_lbp.algorithms.scheduling.search_task import SearchTask
from pyomo_lbp.algorithms.scheduling.solver import Solver, routine
from pyomo_lbp.algorithms.scheduling.task import Steps, Task, Unsuitable
from pyomo_lbp.algorithms.scheduling.two_solves import proved_by_milp
from pyomo_lbp.algorithms.tree.search import Search
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend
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
# Without pruning, more than this many would take hours.
_MOST_TRIED = 1e7

NOT_OPPOSED = Unsuitable("the leader's objective is not the opposite of the followers'")


def why_no_attacks(solver: Solver) -> Unsuitable:
    """For a solver that has found none."""
    fault = fault_in_links(solver.program, solver.program.linking_or_integer)
    return Unsuitable(
        fault or "the leader neither spends a budget against the follower, nor has integers under few rows"
    )


def pure_interdiction(solver: Solver) -> Attacks | Unsuitable:
    """The attacks of a pure interdiction."""
    if (attacks := solver.attacks) is None:
        return why_no_attacks(solver)
    if attacks.opposition is None:
        return NOT_OPPOSED
    if not attacks.only_shrink:
        return Unsuitable("a step of a leader variable both tightens and loosens rows on the followers")
    if not is_pure_interdiction(attacks):
        return Unsuitable("it needs binary attacks, of which no two tighten the same row")
    return attacks


def search_with_cuts(solver: Solver) -> Task | Unsuitable:
    """For a deep budget where each attacked side has a detour, as in shortest paths with delays."""
    return cut_search(solver) if _has_many_decisions(solver) else Unsuitable()


def cut_search(solver: Solver) -> Task | Unsuitable:
    """The search with cuts, however few the decisions."""
    if isinstance(attacks := pure_interdiction(solver), Unsuitable):
        return attacks
    if (multipliers := with_detours(attacks, solver.oracle)) is None:
        return Unsuitable("it needs a budget, and a way around each attack that no other attack can stop")

    def prepare(solver: Solver) -> None:
        beam_search(Enumeration(attacks, solver.oracle, solver.incumbent), attacks)
        _raise_first_bound(solver, attacks)

    search = Covering(attacks, solver.oracle, multipliers, solver.incumbent)
    recipe = partial(_covering, attacks, solver.backend)
    conclude = partial(concluded, solver, attacks, search, _BY_CUTS)
    return SearchTask("cuts", solver, search, recipe, conclude, prepare, [aspiration(recipe)])


@routine("milp", runs_aside=True)
def solve_dual_milp(solver: Solver) -> Steps[Verdict | Unsuitable | None]:
    """For a deep budget on a network, as in maximum flow, where a response is open to very many attacks."""
    return (yield from dual_milp(solver)) if _has_many_decisions(solver) else Unsuitable()


def dual_milp(solver: Solver) -> Steps[Verdict | Unsuitable | None]:
    """That MILP, however few the decisions."""
    if isinstance(attacks := pure_interdiction(solver), Unsuitable):
        return attacks
    duality = Duality(attacks.parametric, attacks.opposition, solver.context)
    if not np.isfinite(duality.structure.in_network).all():
        return Unsuitable("the attacks are not on the arcs of a network")
    formulation = dual_formulation(solver, duality, duality.by_structure)
    return (yield from proved_by_milp(solver, formulation, _BY_DUALITY))


def enumerate_decisions(solver: Solver) -> Task | Unsuitable:
    """For a shallow budget, where a response rules out the decisions that it survives."""
    if (attacks := solver.attacks) is None or not prunes_enough(attacks):
        return Unsuitable()
    if not attacks.is_whole and solver.settings.method == "auto" and solver.has_infeasible_decision:
        return Unsuitable()

    def prepare(solver: Solver) -> None:
        if attacks.decisions > _FEW_DECISIONS and (attacks.depth > 2 or not solver.seeks_proof):
            try_beam(solver)
            walk_briefly(solver)
        _raise_first_bound(solver, attacks)

    return enumeration_task(solver, attacks, solver.oracle, prepare)


def try_decisions(solver: Solver) -> Task | Unsuitable:
    """For any other integer decisions that are few. It leads only once it is seen to be the quicker."""
    attacks = solver.attacks
    if attacks is None or prunes_enough(attacks) or not are_few(attacks):
        return Unsuitable()
    return trying_each(solver, attacks)


def enumeration(solver: Solver) -> Task | Unsuitable:
    """The enumeration, however many the decisions."""
    if solver.attacks is None:
        return why_no_attacks(solver)
    task = enumerate_decisions(solver)
    return task if isinstance(task, Task) else trying_each(solver, solver.attacks)


def trying_each(solver: Solver, attacks: Attacks) -> Task | Unsuitable:
    """The enumeration of whole decisions, each answered by the kind's oracle."""
    oracle = solver.kind.oracle
    return fault_in_trying(attacks) or enumeration_task(
        solver, attacks, oracle(attacks.parametric, solver.backend, solver.context)
    )


def fault_in_trying(attacks: Attacks) -> Unsuitable | None:
    """Why the decisions cannot be tried one by one."""
    if not attacks.is_whole:
        return Unsuitable(
            "the leader's variables are continuous, and no vertex of a small budget need be best"
        )
    if len(attacks.most) > _MOST_ATTACKS:
        return Unsuitable(f"the leader has over {_MOST_ATTACKS} integer variables")
    return None


def enumeration_task(
    solver: Solver,
    attacks: Attacks,
    oracle: Responder,
    prepare: Callable[[Solver], object] | None = None,
) -> Task:
    """The enumeration under an oracle of the solver's kind."""
    search = Enumeration(attacks, oracle, solver.incumbent)
    recipe = partial(new_enumeration, attacks, solver.kind.oracle, solver.backend)
    conclude = partial(concluded, solver, attacks, search, _BY_ENUMERATION)
    return SearchTask("enumerate", solver, search, recipe, conclude, prepare)


def _has_many_decisions(solver: Solver) -> bool:
    return solver.attacks is not None and solver.attacks.decisions > _FEW_DECISIONS


def _raise_first_bound(solver: Solver, attacks: Attacks) -> None:
    if attacks.decisions > _MANY_DECISIONS and solver.seeks_proof:
        with suppress(NumericalError):
            solver.incumbent.raise_bound(solver.polyhedra.primal_dual_bound())


def are_few(attacks: Attacks) -> bool:
    """Whether trying each decision could end without pruning."""
    return attacks.decisions <= _MOST_TRIED


def prunes_enough(attacks: Attacks) -> bool:
    """Whether responses rule out enough decisions for the enumeration to lead."""
    if not can_prune(attacks) or len(attacks.most) > _MOST_ATTACKS:
        return False
    if attacks.decisions > _MOST_DECISIONS and attacks.depth > _DEEPEST:
        return False
    # Without a budget only a bound prunes, which is the branch and cut's strength.
    return attacks.has_budget or attacks.decisions <= _FEW_DECISIONS


def concluded(solver: Solver, attacks: Attacks, search: Search[Any], verdict: Verdict) -> Verdict | None:
    """Raises NumericalError if the search left something open, which another may yet decide."""
    if not search.is_proof and attacks.opposition and not attacks.opposition.is_exact:
        return None  # between the vertices the residual leaves a small gap
    return solver.proved(search, verdict)


def new_enumeration(
    attacks: Attacks, oracle: OracleKind, backend: Backend, incumbent: Incumbent, context: Context
) -> Enumeration:
    """The recipe for a worker."""
    return Enumeration(attacks, oracle(attacks.parametric, backend, context), incumbent)


def _covering(attacks: Attacks, backend: Backend, incumbent: Incumbent, context: Context) -> Covering:
    return Covering(
        attacks,
        Oracle(attacks.parametric, backend, context),
        multiplier_bounds_of(attacks, context),
        incumbent,
    )

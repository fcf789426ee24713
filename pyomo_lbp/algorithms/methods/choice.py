"""Which method a solver runs on a program."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from pyomo_lbp.algorithms.methods.decision_search import (
    enumerate_decisions,
    search_with_cuts,
    solve_dual_milp,
)
from pyomo_lbp.algorithms.methods.descent import descend_to_local_optimum, step_to_integer_optimum
from pyomo_lbp.algorithms.methods.integer_followers import interdict_packing, search_integer_followers
from pyomo_lbp.algorithms.methods.leader_milp import solve_value_function_milp
from pyomo_lbp.algorithms.methods.pair_search import search_pairs, settle_in_opening
from pyomo_lbp.algorithms.methods.pessimistic import solve_pessimistic
from pyomo_lbp.algorithms.methods.pricing import follow_paths, solve_relaxation_milp, solve_route_milp
from pyomo_lbp.algorithms.methods.run import Workspace
from pyomo_lbp.algorithms.methods.settings import Settings
from pyomo_lbp.algorithms.methods.solver import Solver
from pyomo_lbp.algorithms.outcome.verdict import Verdict
from pyomo_lbp.errors import NumericalError

# A method that does not suit the program's structure, or has to give up, returns None. The next is then
# asked, and starts from the points and the bound that are known by then.
Candidate = Callable[[Solver], Verdict | None]

# The most special method goes first, and the last suits every program.
GLOBAL_METHODS: tuple[Candidate, ...] = (
    settle_in_opening,
    search_with_cuts,
    solve_dual_milp,
    enumerate_decisions,
    solve_value_function_milp,
    search_pairs,
)


# The same where the leader sets prices or counts duals.
PRICED_METHODS: tuple[Candidate, ...] = (follow_paths, solve_route_milp, solve_relaxation_milp, search_pairs)
# And where a follower has integer variables.
INTEGER_METHODS: tuple[Candidate, ...] = (interdict_packing, search_integer_followers)


def _first_suited(solver: Solver) -> Verdict:
    candidates = PRICED_METHODS if solver.program.multipliers else GLOBAL_METHODS
    if len(solver.program.follower_integers):
        candidates = INTEGER_METHODS
    for candidate in candidates[:-1]:
        try:
            if verdict := candidate(solver):
                return verdict
        except NumericalError as error:
            solver.report_failure(candidate.__name__.replace("_", " "), str(error))
    verdict = candidates[-1](solver)
    assert verdict is not None
    return verdict


def global_method(settings: Settings, workspace: Workspace) -> Verdict:
    """What `lbp_global` runs."""
    if workspace.scaled.program.pessimistic:
        return solve_pessimistic(workspace, partial(global_method, settings), settings.gap)
    return _first_suited(Solver(workspace, settings))


def local_method(settings: Settings, workspace: Workspace) -> Verdict:
    """What `lbp_local` runs."""
    solver = Solver(workspace, settings, seeks_proof=False)
    if solver.has_integers:
        return step_to_integer_optimum(solver, _first_suited)
    return descend_to_local_optimum(solver)

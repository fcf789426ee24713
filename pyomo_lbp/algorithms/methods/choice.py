"""Which method a solver runs on a program."""

from __future__ import annotations

from contextlib import suppress

from pyomo_lbp.algorithms.methods.by_parts import solve_by_parts
from pyomo_lbp.algorithms.methods.decision_search import (
    enumerate_decisions,
    search_with_cuts,
    solve_dual_milp,
)
from pyomo_lbp.algorithms.methods.descent import (
    descend_to_local_optimum,
    offer_start,
    step_to_integer_optimum,
)
from pyomo_lbp.algorithms.methods.integer_followers import INTEGER_FOLLOWERS
from pyomo_lbp.algorithms.methods.leader_milp import solve_value_function_milp
from pyomo_lbp.algorithms.methods.pair_search import search_pairs, settle_in_opening
from pyomo_lbp.algorithms.methods.pessimistic import solve_pessimistic
from pyomo_lbp.algorithms.methods.pricing import PRICES
from pyomo_lbp.algorithms.methods.solver import Portfolio, Solver
from pyomo_lbp.algorithms.outcome.verdict import Verdict
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.bilevel import BilevelProgram

_LP_FOLLOWERS = Portfolio(
    "LP followers",
    lambda _: True,
    offer_start,
    (settle_in_opening,),
    (search_with_cuts, solve_dual_milp, enumerate_decisions, solve_value_function_milp, search_pairs),
)
# These are asked in turn.
PORTFOLIOS = (INTEGER_FOLLOWERS, PRICES, _LP_FOLLOWERS)


def portfolio_of(program: BilevelProgram) -> Portfolio:
    """The methods for this kind of program."""
    return next(one for one in PORTFOLIOS if one.suits(program))


def solve_each_part(solver: Solver) -> Verdict | None:
    """For a program that falls into independent parts."""
    return solve_by_parts(global_method, solver)


def _first_suited(solver: Solver) -> Verdict:
    portfolio = portfolio_of(solver.program)
    if not isinstance(solver.settings.start, str):
        with suppress(NumericalError):
            portfolio.offer_start(solver, solver.settings.start)
    candidates = (*portfolio.opening, solve_each_part, *portfolio.methods)
    for candidate in candidates[:-1]:
        try:
            if verdict := candidate(solver):
                return verdict
        except NumericalError as error:
            solver.report_failure(candidate.__name__.replace("_", " "), str(error))
    verdict = candidates[-1](solver)
    assert verdict is not None
    return verdict


def global_method(solver: Solver) -> Verdict:
    """What `lbp_global` runs."""
    if solver.program.pessimistic:
        return solve_pessimistic(solver, global_method)
    solver.solve_relaxation()
    return _first_suited(solver)


def local_method(solver: Solver) -> Verdict:
    """What `lbp_local` runs."""
    solver.seeks_proof = False
    solver.solve_relaxation()
    if solver.has_integers:
        return step_to_integer_optimum(solver, _first_suited)
    return descend_to_local_optimum(solver)

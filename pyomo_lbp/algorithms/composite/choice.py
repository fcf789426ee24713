"""Which method a solver runs on a program."""

from __future__ import annotations

from contextlib import suppress

from pyomo_lbp.algorithms.budget_sets.tasks import (
    budget_set_search,
    search_exposed_vertices,
    search_other_vertices,
    search_under_concavity_cuts,
)
from pyomo_lbp.algorithms.composite.parts import solve_by_parts
from pyomo_lbp.algorithms.composite.pessimistic import solve_pessimistic
from pyomo_lbp.algorithms.follower.oracle import Oracle
from pyomo_lbp.algorithms.interdiction.tasks import (
    cut_search,
    enumerate_decisions,
    enumeration,
    search_with_cuts,
    solve_any_milp,
    solve_dual_milp,
    try_decisions,
)
from pyomo_lbp.algorithms.kinds.integer.tasks import INTEGER_FOLLOWERS
from pyomo_lbp.algorithms.kinds.integer_priced.tasks import INTEGER_PRICES
from pyomo_lbp.algorithms.kinds.linear.dive import dive
from pyomo_lbp.algorithms.kinds.linear.leader_milp import solve_value_function_milp
from pyomo_lbp.algorithms.kinds.linear.local_method import (
    descend_as_local,
    descend_to_local_optimum,
    offer_start,
    step_to_integer_optimum,
)
from pyomo_lbp.algorithms.kinds.linear.tasks import search_pairs, settle_in_opening
from pyomo_lbp.algorithms.kinds.priced.spatial.tasks import (
    range_search,
    search_few_ranges,
    search_more_ranges,
)
from pyomo_lbp.algorithms.kinds.priced.tasks import PRICES
from pyomo_lbp.algorithms.kinds.quadratic.tasks import QUADRATIC
from pyomo_lbp.algorithms.outcome.verdict import Verdict
from pyomo_lbp.algorithms.scheduling.kind import Portfolio
from pyomo_lbp.algorithms.scheduling.scheduler import Contest, run_alone
from pyomo_lbp.algorithms.scheduling.solver import Candidate, Solver
from pyomo_lbp.algorithms.scheduling.task import name_of
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.bilevel import BilevelProgram

_LP_FOLLOWERS = Portfolio(
    "LP followers",
    lambda _: True,
    Oracle,
    offer_start,
    (settle_in_opening,),
    (
        search_with_cuts,
        solve_dual_milp,
        search_under_concavity_cuts,
        search_exposed_vertices,
        enumerate_decisions,
        solve_value_function_milp,
        search_few_ranges,
        search_pairs,
        search_more_ranges,
        search_other_vertices,
        try_decisions,
    ),
    {
        "branch": search_pairs,
        "enumerate": enumeration,
        "cuts": cut_search,
        "milp": solve_any_milp,
        "ranges": range_search,
        "vertices": budget_set_search,
    },
    (dive, descend_as_local),
)
# These are asked in turn.
PORTFOLIOS = (INTEGER_PRICES, INTEGER_FOLLOWERS, QUADRATIC, PRICES, _LP_FOLLOWERS)
METHODS = ("auto", *_LP_FOLLOWERS.named)


def portfolio_of(program: BilevelProgram) -> Portfolio:
    """The methods for this kind of program."""
    return next(one for one in PORTFOLIOS if one.suits(program))


def solve_each_part(solver: Solver) -> Verdict | None:
    """For a program that falls into independent parts."""
    return solve_by_parts(global_method, solver)


def _by_portfolio(solver: Solver) -> Verdict:
    portfolio = portfolio_of(solver.program)
    if not isinstance(solver.settings.start, str):
        with suppress(NumericalError):
            portfolio.offer_start(solver, solver.settings.start)
    asked = solver.settings.method
    for candidate in portfolio.opening:
        # A proof from the opening is one of the general search. Under another method it only finds points.
        if (verdict := _attempt(candidate, solver)) and asked in ("auto", "branch"):
            return verdict
    if verdict := _attempt(solve_each_part, solver):
        return verdict
    if asked != "auto" and (verdict := run_alone(solver, portfolio.method_named(asked), portfolio.errands)):
        return verdict
    return Contest(solver, portfolio.methods, portfolio.errands).run()


def _attempt(candidate: Candidate, solver: Solver) -> Verdict | None:
    try:
        return candidate(solver)
    except NumericalError as error:
        solver.report_failure(name_of(candidate), str(error))
        return None


def global_method(solver: Solver) -> Verdict:
    """What `lbp_global` runs."""
    if solver.program.pessimistic:
        return solve_pessimistic(solver, global_method)
    solver.solve_relaxation()
    return _by_portfolio(solver)


def local_method(solver: Solver) -> Verdict:
    """What `lbp_local` runs."""
    solver.seeks_proof = False
    solver.solve_relaxation()
    if (portfolio := portfolio_of(solver.program)).descend:
        return portfolio.descend(solver, portfolio, _by_portfolio)
    if solver.has_integers:
        return step_to_integer_optimum(solver, _by_portfolio)
    return descend_to_local_optimum(solver)

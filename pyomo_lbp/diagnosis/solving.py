"""The solves that a diagnosis is made of."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_lbp.algorithms.composite.choice import global_method, local_method
from pyomo_lbp.algorithms.composite.trilevel.generation import Generation
from pyomo_lbp.algorithms.outcome.verdict import Status, Verdict
from pyomo_lbp.algorithms.running.run import Outcome, run
from pyomo_lbp.algorithms.scheduling.solver import Settings
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.modeling.linear_model import presolved_form
from pyomo_lbp.modeling.trilevel_model import trilevel_form
from pyomo_lbp.program.arrays import Floats, Mask
from pyomo_lbp.program.problem import LEADER_COST, Problem
from pyomo_lbp.reformulations.base import Reformulation

# With this gap, a solve ends once it has a point and a finite bound.
ANY_GAP = 1e300
# Where there is no local method, so many nodes of the global one stand in for it.
_FEW_NODES = 100


def solved(
    problem: Problem,
    context: Context,
    gap: float = 0.0,
    nodes: float = math.inf,
    form: Reformulation | None = None,
) -> Outcome:
    """What `lbp_global` makes of a problem. At a limit it returns too, with what it has."""
    return _run(problem, context, False, gap, nodes, form)


def solved_locally(problem: Problem, context: Context) -> Outcome:
    """The same for `lbp_local`."""
    return _run(
        problem, context, not problem.pessimistic, 0.0, _FEW_NODES if problem.pessimistic else math.inf
    )


def _run(
    problem: Problem,
    context: Context,
    is_local: bool,
    gap: float,
    nodes: float,
    form: Reformulation | None = None,
) -> Outcome:
    context.remaining()
    limit, context.node_limit = context.node_limit, min(context.node_limit, context.nodes + nodes)
    try:
        form, method = form or presolved_form(problem, context), local_method if is_local else global_method
        return run(problem, form, method, Settings(HighsBackend(), gap=gap), context, lambda _: None)
    except NumericalError as error:
        return Outcome(Verdict(Status.ERROR, str(error)), None, None, -math.inf, [])
    finally:
        context.node_limit = limit


class Rounds(NamedTuple):
    """The outcome with three levels, the scenarios that it took, and the last point without recourse."""

    outcome: Outcome
    scenarios: list[Floats]
    without_recourse: Floats | None


def solved_in_rounds(compiled: CompiledModel, context: Context) -> Rounds:
    """Up to the first plan with a guarantee and a finite bound."""
    form = trilevel_form(compiled, context)
    method = Generation(presolved_form, form.program.integer, None, lambda _: None)
    outcome = run(
        compiled.problem, form, method, Settings(HighsBackend(), gap=ANY_GAP), context, lambda _: None
    )
    last = None if method.without_recourse is None else form.to_original(method.without_recourse)
    return Rounds(outcome, [form.to_original(z) for z in method.scenarios.values()], last)


def without_objective(problem: Problem) -> Problem:
    """The same with a leader that takes any point."""
    products = problem.products[problem.products.place != LEADER_COST]
    return replace(problem, cost=0 * problem.cost, constant=0.0, products=products)


def without_sides(problem: Problem, is_dropped: Mask) -> Problem:
    """The same without some lower and upper sides. A row that loses both loses its products too."""
    lower, upper = np.where(is_dropped, [[-np.inf], [np.inf]], [problem.lower, problem.upper])
    free_rows = np.flatnonzero((np.isinf(lower) & np.isinf(upper))[problem.n :])
    products = problem.products[~np.isin(problem.products.place, free_rows)]
    return replace(problem, lower=lower, upper=upper, products=products)

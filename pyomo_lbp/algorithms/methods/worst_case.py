"""Around any method: find out whether an opposed leader's worst case is left out."""

from __future__ import annotations

from contextlib import suppress

from pyomo_lbp.algorithms.diagnostics.infeasible_follower import find_infeasible_decision, is_opposed
from pyomo_lbp.algorithms.methods.solver import Method, Solver
from pyomo_lbp.algorithms.outcome.verdict import Verdict
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.problem import Problem

# The share of a time limit that this may take.
_TIME_SHARE = 0.05


def minding_the_worst_case(problem: Problem, method: Method, solver: Solver) -> Verdict:
    """Run the method. The incumbent keeps an infeasible decision only if the leader is opposed."""
    program, incumbent, context = solver.program, solver.incumbent, solver.context
    minds = False
    with (
        context.counting_apart(),
        context.within(_TIME_SHARE * context.remaining()),
        suppress(NumericalError),
    ):
        minds = bool(program.linking.any()) and is_opposed(problem, context)
        if minds:
            incumbent.infeasible_decision = find_infeasible_decision(program, context)
    try:
        return method(solver)
    finally:
        if not minds:
            incumbent.infeasible_decision = None

"""Around any method: find out whether an opposed leader's worst case is left out."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

from pyomo_lbp.algorithms.diagnostics.infeasible_follower import find_infeasible_decision, is_opposed
from pyomo_lbp.algorithms.outcome.verdict import Verdict
from pyomo_lbp.algorithms.scheduling.solver import Method, Solver
from pyomo_lbp.engines.context import Context, Stopped
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.problem import Problem

# The share of a time limit that this may take.
_TIME_SHARE = 0.05
# A program below this size is probed after the method, if need be in this share of the grace period.
_SMALL, _GRACE_SHARE = 2000, 0.3


def probe_worst_case(
    problem: Problem, linear: Callable[[], BilevelProgram], context: Context, known: Floats | None = None
) -> tuple[bool, Floats | None]:
    """Whether the leader is opposed, and if so a point of the `linear` program without a response."""
    minds = False
    with (
        context.counting_apart(),
        context.within(_TIME_SHARE * context.remaining()),
        suppress(NumericalError),
    ):
        minds = bool(problem.linking.any() or len(problem.nonlinear_rows)) and is_opposed(problem, context)
        if minds:
            return True, find_infeasible_decision(linear(), context) if known is None else known
    return minds, None


def minding_the_worst_case(problem: Problem | None, method: Method, solver: Solver) -> Verdict:
    """Run the method. An infeasible decision is kept only for an opposed leader of `problem`.

    On a small program the probe could take longer than the method, and so waits to see what that meets.
    """
    incumbent, context, minds = solver.incumbent, solver.context, False
    is_late = problem is not None and problem.size < _SMALL
    if problem is not None and not is_late:
        minds, incumbent.infeasible_decision = probe_worst_case(problem, lambda: solver.program, context)
    try:
        return method(solver)
    finally:
        if problem is not None and is_late:
            with suppress(Stopped), context.overtime(_GRACE_SHARE):
                known = incumbent.infeasible_decision
                minds, incumbent.infeasible_decision = probe_worst_case(
                    problem, lambda: solver.program, context, known
                )
        if not minds:
            incumbent.infeasible_decision = None

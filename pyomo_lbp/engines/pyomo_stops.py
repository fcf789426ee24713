"""How a time limit and Ctrl-C reach each of Pyomo's solver interfaces, and how its results tell of them."""

from __future__ import annotations

import math
from typing import Any

from pyomo.opt import OptSolver, SolutionStatus, SolverStatus, TerminationCondition

# The older interfaces to these solvers store `timelimit` and never pass it on.
_TIME_OPTIONS = {"gurobi": "TimeLimit", "cplex": "timelimit", "xpress": "maxtime"}
_INTERRUPTED = (TerminationCondition.userInterrupt, TerminationCondition.resourceInterrupt)
# CPX_STAT_ABORT_USER, CPXMIP_ABORT_FEAS and CPXMIP_ABORT_INFEAS, which Pyomo reports as errors.
_CPLEX_ABORTS = (13, 113, 114)


def time_keywords(solver: Any, name: str, seconds: float) -> dict[str, Any]:
    """The keywords of `solve` that stop the solver after so long. They last for that call only."""
    if seconds == math.inf:
        return {}
    if "glpk" in name:
        return {"timelimit": max(round(seconds), 1)}  # it takes whole seconds only
    for family, option in _TIME_OPTIONS.items():
        if family in name and isinstance(solver, OptSolver):
            own = [
                abs(float(value)) for key, value in solver.options.items() if key.lower() == option.lower()
            ]
            seconds = min([seconds, *filter(None, own)])
            # Xpress takes whole seconds, and stops without a point only if they are negative.
            return {"options": {option: -math.ceil(seconds) if family == "xpress" else seconds}}
    return {"timelimit": seconds}


def cancel(solver: Any) -> None:
    """Tell a running HiGHS to stop. The other solvers listen for Ctrl-C themselves."""
    running: Any = getattr(solver, "_solver_model", None)
    if hasattr(running, "cancelSolve"):
        # Pyomo passes on HiGHS's point at a time limit, but not at an interrupt.
        running.setOptionValue("time_limit", 0.0)


def was_interrupted(solver: Any, results: Any) -> bool:
    """Whether the solver took a Ctrl-C for itself, so that Python never saw it."""
    report = results.solver
    if report.termination_condition in _INTERRUPTED or "by the user" in str(report.termination_message):
        return True
    cplex: Any = getattr(solver, "_cplex_model", None) or getattr(solver, "_solver_model", None)
    return type(cplex).__name__ == "Cplex" and cplex.solution.get_status() in _CPLEX_ABORTS


def mark_interrupted(results: Any) -> None:
    """Reword the results of an interrupted solve, since Pyomo loads no point from an error."""
    results.solver.status = SolverStatus.aborted
    if results.solver.termination_condition != TerminationCondition.intermediateNonInteger:
        results.solver.termination_condition = TerminationCondition.userInterrupt
    for number in range(len(results.solution)):
        results.solution(number).status = SolutionStatus.stoppedByLimit

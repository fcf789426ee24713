"""An outcome as Pyomo's SolverResults."""

from __future__ import annotations

from functools import partial
from typing import TextIO

from pyomo.opt import SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from pyomo_lbp.algorithms.outcome.verdict import Status
from pyomo_lbp.algorithms.running.run import Outcome
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.solvers.loading import insert_solution, load_solution
from pyomo_lbp.solvers.report import BilevelReport

_SOLVER_STATUS = {
    **dict.fromkeys((Status.OPTIMAL, Status.LOCAL, Status.FEASIBLE), SolverStatus.ok),
    **dict.fromkeys((Status.TIME_LIMIT, Status.NODE_LIMIT, Status.INTERRUPTED), SolverStatus.aborted),
    **dict.fromkeys((Status.INFEASIBLE, Status.UNBOUNDED, Status.NO_SOLUTION), SolverStatus.warning),
    Status.ERROR: SolverStatus.error,
}
_SOLUTION_STATUS = {Status.OPTIMAL: SolutionStatus.optimal, Status.LOCAL: SolutionStatus.locallyOptimal}


def make_results(
    name: str, compiled: CompiledModel, outcome: Outcome, report: BilevelReport, load: bool
) -> SolverResults:
    """The results of a solve. With `load`, the point goes onto the model instead of into them."""
    results, model, status = SolverResults(), compiled.levels.leader.block, outcome.verdict.status
    solver, problem = results.solver.add(), results.problem.add()
    if outcome.point is not None and outcome.verification is not None:
        solution = insert_solution(results, compiled, outcome.point, outcome.verification)
        solution.status, solution.gap = _SOLUTION_STATUS.get(status, SolutionStatus.feasible), report.gap
        if load:
            # Loaded before the status is set, because Pyomo logs a warning on loading after a limit.
            load_solution(results, compiled, outcome.verification)
    solver.name, solver.status = name, _SOLVER_STATUS[status]
    solver.termination_condition = TerminationCondition(status.value)
    solver.message = solver.termination_message = outcome.verdict.message
    problem.name, problem.sense = model.name, compiled.levels.leader.objective.sense
    problem.number_of_variables, problem.number_of_constraints = (
        len(compiled.variables),
        len(compiled.constraints),
    )
    problem.number_of_nonzeros = compiled.problem.matrix.nnz
    best = compiled.leader_value(float("inf")) if report.leader_objective is None else report.leader_objective
    best = best if report.worst_case_bound is None else report.worst_case_bound
    ordered = (report.bound, best) if compiled.senses[0] > 0 else (best, report.bound)
    problem.lower_bound, problem.upper_bound = ordered
    # Set past SolverResults' own bookkeeping, so that writing the results as YAML or JSON skips it.
    results.__dict__["bilevel"] = report
    # `str` goes through `pprint`, and `write` does not. So the result can stay a plain SolverResults.
    results.__dict__["pprint"] = partial(_print_summary, report)
    results.__dict__["_repr_mimebundle_"] = partial(_for_notebooks, report)
    return results


def _print_summary(report: BilevelReport, ostream: TextIO, *_: object, **__: object) -> None:
    ostream.write(str(report))


def _for_notebooks(report: BilevelReport, **_: object) -> dict[str, str]:
    return {"text/plain": str(report)}

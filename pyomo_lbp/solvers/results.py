"""An outcome as Pyomo's SolverResults, and its point back onto the model."""

from __future__ import annotations

from functools import partial
from typing import Any, TextIO

from pyomo.core import SymbolMap
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from pyomo_lbp.algorithms.methods.run import Outcome
from pyomo_lbp.algorithms.outcome.verdict import Status
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.modeling.terms import limits
from pyomo_lbp.program.arrays import Floats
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
    if outcome.point is not None:
        _insert_solution(results, compiled, outcome.point, report, status)
        if load:
            # Loaded before the status is set, because Pyomo logs a warning on loading after a limit.
            (model.solutions if hasattr(model, "solutions") else ModelSolutions(model)).load_from(results)
            results.solution.clear()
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


def dual_suffixes(compiled: CompiledModel) -> list[str]:
    """The names of the model's Suffixes that ask for the followers' multipliers."""
    importing = active_import_suffix_generator(compiled.levels.leader.block)
    return [name for name, _ in importing if name in ("dual", "rc")]


def _insert_solution(
    results: SolverResults, compiled: CompiledModel, z: Floats, report: BilevelReport, status: Status
) -> None:
    variables: dict[int, tuple[Any, dict[str, float]]] = {
        id(var): (var, {"Value": value}) for var, value in zip(compiled.variables, z.tolist(), strict=True)
    }
    for var in compiled.unused:
        if var.value is None:
            lower, upper = limits(var)
            variables[id(var)] = (var, {"Value": min(max(0.0, lower), upper)})
    for var, row in compiled.reported:
        variables[id(var)] = (var, {"Value": report.multipliers[row]})
    rows = []
    if dual_suffixes(compiled):
        for component, multiplier in report.multipliers.items():
            if id(component) in variables:
                variables[id(component)][1]["Rc"] = multiplier
            else:
                rows.append((component, {"Dual": multiplier}))
    objective = [(compiled.levels.leader.objective, {"Value": report.leader_objective})]

    solution, symbols = Solution(), SymbolMap()
    solution.status, solution.gap = _SOLUTION_STATUS.get(status, SolutionStatus.feasible), report.gap
    for section, entries in (
        ("variable", list(variables.values())),
        ("constraint", rows),
        ("objective", objective),
    ):
        labels = [f"{section[0]}{k}" for k in range(len(entries))]
        symbols.addSymbols(zip((entry[0] for entry in entries), labels, strict=True))
        getattr(solution, section).update(zip(labels, (entry[1] for entry in entries), strict=True))
    results.solution.insert(solution)
    results._smap = symbols

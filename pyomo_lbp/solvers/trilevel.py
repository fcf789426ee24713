"""lbp_global on a model with a TrilevelBlock."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_lbp.algorithms.composite.trilevel.generation import NO_RECOURSE, Generation
from pyomo_lbp.algorithms.running.run import Outcome, WorstCase, run, stopped_early
from pyomo_lbp.algorithms.scheduling.solver import Settings
from pyomo_lbp.engines.context import Context, Stopped
from pyomo_lbp.errors import OptionError
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.modeling.linear_model import presolved_form
from pyomo_lbp.modeling.trilevel_model import adversarial_of, trilevel_form
from pyomo_lbp.modeling.warnings import described
from pyomo_lbp.program.arrays import Floats, Mask
from pyomo_lbp.solvers.current_start import fault_in_values
from pyomo_lbp.solvers.heuristics import UserHeuristics
from pyomo_lbp.solvers.log import Log

_UNPROVED = (
    "The plan has recourse in every scenario. The model has the worst one found, but a worse may exist."
)


def check_options(options: dict[str, Any]) -> None:
    """Raise OptionError for those that mean nothing with three levels."""
    if options["solutions"]:
        raise OptionError(
            "solutions= cannot rank the plans of a TrilevelBlock. Add a leader row that cuts the best plan "
            "off, and solve again."
        )
    if options["method"] != "auto":
        raise OptionError("A TrilevelBlock is always solved by generating scenarios. Leave method= out.")


def trilevel_outcome(
    compiled: CompiledModel,
    has_start: bool,
    settings: Settings,
    context: Context,
    log: Log,
    users: UserHeuristics,
) -> Outcome:
    """Solve the model. The outcome has a `worst_case`, whatever its status."""

    def warn(fault: str) -> None:
        log.warn(f"The start is not feasible, and was ignored: {fault}.")

    try:
        form = trilevel_form(compiled, context)
    except Stopped:
        return replace(stopped_early(context), worst_case=WorstCase(math.inf, False, []))
    decision = _decision_of(compiled)

    def plan_of(values: Floats) -> Floats | None:
        if fault_in_values(compiled, values, decision):
            return None
        return form.program.rounded(
            form.from_original(compiled.problem.rounded(np.where(decision, values, 0.0)))
        )

    if has_start and (fault := fault_in_values(compiled, compiled.current_values(), decision)):
        warn(fault)
    start = plan_of(compiled.current_values()) if has_start else None
    method = Generation(
        presolved_form, np.append(decision, form.program.integer[len(decision) :]), start, warn
    )
    settings = replace(settings, heuristics=users.proposers_of_plans(form, decision, plan_of))
    outcome = run(compiled.problem, form, method, settings, context, log.event)
    verdict, best, ceiling, is_proved = outcome.verdict, method.best, math.inf, False
    # If the best point was not verified, this is an earlier one, of which less is known.
    if (
        best
        and outcome.point is not None
        and np.allclose(outcome.point, form.to_original(best.point), 1e-9, 1e-9)
    ):
        ceiling, is_proved = form.original_cost(best.ceiling), best.is_attained
        if not is_proved:  # the point's own cost says nothing of the optimum
            outcome = replace(outcome, bound=min(form.original_cost(method.bound), ceiling))
    if outcome.point is not None and not is_proved:
        verdict = replace(verdict, message=f"{verdict.message} {_UNPROVED}")
    if verdict is NO_RECOURSE and method.without_recourse is not None:
        columns = np.flatnonzero(adversarial_of(compiled)[: compiled.problem.n])
        scenario = described(columns, compiled.variables, form.to_original(method.without_recourse))
        message = (
            f"{verdict.message} The follower had no response to the last plan tried in this one: {scenario}. "
            "Give the follower a costly slack, such as unserved demand, or allow larger plans."
        )
        verdict = replace(verdict, message=message)
    points = [form.to_original(z) for z in method.scenarios.values()]
    return replace(
        outcome,
        verdict=verdict,
        worst_case=WorstCase(ceiling, is_proved, points, bool(best and best.is_approached)),
    )


def _decision_of(compiled: CompiledModel) -> Mask:
    """The columns that decide a plan: the leader's integers, and what a later level sees."""
    problem, adversarial = compiled.problem, adversarial_of(compiled)
    is_factor = np.isin(np.arange(problem.n), [problem.products.first, problem.products.second])
    return problem.decided & ~adversarial[: problem.n] & (problem.linking | problem.integer | is_factor)

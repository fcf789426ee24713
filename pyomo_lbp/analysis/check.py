"""check_point: what are the values now on a model worth?"""

from __future__ import annotations

import logging
import math
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from pyomo_lbp.algorithms.composite.ties import Ties
from pyomo_lbp.algorithms.diagnostics.tied_duals import TiedDuals
from pyomo_lbp.algorithms.verification.point import TOLERANCE, Verification, verify
from pyomo_lbp.analysis.gradients import verify_by_gradients
from pyomo_lbp.analysis.optimality import classify
from pyomo_lbp.analysis.point_report import PointReport
from pyomo_lbp.engines.context import Context, Stopped
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.engines.highs_model import releasing_highs
from pyomo_lbp.errors import ModelError, NumericalError, OptionError
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.modeling.compiler import compile_model, compile_smooth
from pyomo_lbp.modeling.linear_model import LinearModel
from pyomo_lbp.modeling.record import as_declared
from pyomo_lbp.modeling.smooth import BeyondQuadratic, Tangents
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.reformulations.scaling import scale

logger = logging.getLogger("pyomo.lbp")


@releasing_highs()
def check_point(
    model: Any,
    *,
    multipliers: Mapping[Any, float] | None = None,
    tolerance: float = TOLERANCE,
    timelimit: float | None = 60.0,
) -> PointReport:
    """Judge the values now on `model`, which may come from any solver. The model is not changed.

    Integer leader variables are held at their values, except that `local_optimum` also tries each change of
    one of them by 1. A model that an `lbp.*` transformation has changed is judged as the bilevel model that
    it came from. With integer followers or pessimistic ties, local optimality stays undecided.

    A smooth follower that is no LP or QP is judged by the LP of its gradients, which leaves local optimality
    undecided too. It is called optimal only if the model was transformed with `assume_convex=True`.

    Parameters
    ----------
    model : Block
        A model with a BilevelBlock, and a value on each variable that it uses.
    multipliers : mapping, optional
        The follower's rows and variables, mapped to the multipliers for which to test the equilibrium. It
        matters only which are nonzero, and some optimal dual solution must have no other nonzeros.
    tolerance : float, default 1e-6
        The relative error that the values may have.
    timelimit : float or None, default 60
        The seconds allowed. A follower's MILP can be hard, and so can local optimality at a degenerate
        point. What the limit or Ctrl-C leaves undecided is None.

    Returns
    -------
    PointReport
        What holds of the point.

    Raises
    ------
    BilevelError
        If the model is not supported, or a variable has no value.
    """
    if not isinstance(tolerance, Real) or not 0 < tolerance < 1:
        raise OptionError(f"tolerance is {tolerance!r}. Give a small positive number, such as 1e-6.")
    context = context_for(timelimit)
    with context.catching_ctrl_c():
        with as_declared(model) as is_convex:
            compiled, is_smooth = _compiled(model, is_convex, context)
        if multipliers is not None:
            compiled.require_duals("multipliers=")
        z = compiled.current_values()
        for column in np.flatnonzero(~np.isfinite(z)):
            var = compiled.variables[column]
            raise ModelError(f"Variable '{var.name}' has the value {var.value}. Solve the model, or set it.")
        if is_smooth:
            report = _report_by_gradients(compiled, z, is_convex, tolerance, context)
        else:
            report = _report(compiled, z, multipliers, tolerance, context)
    if context.interrupted:
        logger.warning("check_point was interrupted. What it had not decided by then is None.")
    return report


def context_for(timelimit: Any) -> Context:
    """Raises OptionError unless the limit is a number of seconds, or None."""
    if timelimit is not None and not (isinstance(timelimit, Real) and float(timelimit) >= 0):
        raise OptionError(f"timelimit is {timelimit!r}. Give a number of seconds, or None.")
    return Context(math.inf if timelimit is None else float(timelimit))


def _compiled(model: Any, is_convex: bool, context: Context) -> tuple[CompiledModel, bool]:
    """The model, and whether it has become its tangents, since a follower is no LP or QP."""
    if is_convex:
        return compile_smooth(model, Tangents), True
    try:
        compiled = compile_model(model)
        LinearModel(compiled, context).refuse_prices_in_rows()
    except BeyondQuadratic as refusal:
        try:
            return compile_smooth(model, Tangents), True
        except ModelError as fault:
            raise BeyondQuadratic(f"{refusal} Its gradients cannot judge it either: {fault}") from None
    return compiled, False


def _violations(compiled: CompiledModel, verification: Verification) -> dict[str, float]:
    amounts, n = verification.violation.copy(), compiled.problem.n
    amounts[:n] = np.maximum(amounts[:n], verification.fractionality)
    return {compiled.component(number).name: float(amounts[number]) for number in verification.broken}


def _report_by_gradients(
    tangents: CompiledModel, z: Floats, is_convex: bool, tolerance: float, context: Context
) -> PointReport:
    with context.overtime():
        verification, has_checked_duals = verify_by_gradients(
            tangents.problem, z, is_convex, tolerance, context
        )
    violations, is_open = (
        _violations(tangents, verification),
        tangents.problem.duals and not has_checked_duals,
    )
    return PointReport(
        leader_objective=float(tangents.objective_values(z)[0]),
        feasible=None if is_open and not violations else not violations,
        follower_optimal=verification.follower_optimal if verification.is_certain else None,
        follower_gap=None
        if verification.follower_optimal is None
        else verification.residuals()["follower_gap"],
        violations=violations,
    )


def _report(
    compiled: CompiledModel,
    z: Floats,
    multipliers: Mapping[Any, float] | None,
    tolerance: float,
    context: Context,
) -> PointReport:
    program, objective = compiled.problem, float(compiled.objective_values(z)[0])
    with context.overtime():
        verification = verify(program, scale(program), z, context, tolerance)
    violations = _violations(compiled, verification)
    found: dict[str, Any] = dict.fromkeys(
        ("equilibrium", "primal_strict", "dual_strict", "local_optimum", "strict_local_optimum")
    )
    z, worst, linear = np.where(program.integer, np.rint(z), z), {}, LinearModel(compiled, context)
    if verification.passed and not (program.pessimistic or len(program.follower_integers)):
        with suppress(Stopped):
            classify(found, linear, z, multipliers, tolerance)
    with suppress(Stopped, NumericalError):
        if not program.duals:
            worst = _worst_case(compiled, z, tolerance, context)
        elif verification.follower_optimal and not program.followed[verification.broken].any():
            worst = _worst_duals(linear, z, verification.duals, tolerance)
    if program.pessimistic:  # its leader rows have to hold for every response
        violations = worst.get("worst_case_violations", {}) | violations
    follower_optimal = verification.follower_optimal if verification.is_certain else None
    # The values of duals, and the rows under the worst ties, take LPs to check.
    is_open = (program.duals and follower_optimal is None) or (
        program.pessimistic and not worst and follower_optimal is not False
    )
    if violations or follower_optimal is False:
        found = dict.fromkeys(found, False)
    return PointReport(
        leader_objective=objective,
        feasible=None if is_open and not violations else not violations,
        follower_optimal=follower_optimal,
        follower_gap=None if follower_optimal is None else verification.residuals()["follower_gap"],
        violations=violations,
        **found,
        **worst,
    )


def _worst_case(compiled: CompiledModel, z: Floats, tolerance: float, context: Context) -> dict[str, Any]:
    """The two fields on ties, if the model is linear at the leader's values and has responses there."""
    program, n = compiled.problem, compiled.problem.n
    if not program.is_linear_at_decision:
        return {}
    scaled = scale(program.held_at(z))
    against = np.isin(program.owner, program.pessimistic) if program.pessimistic else program.followed
    worst = Ties(scaled.program, against, HighsBackend(), context).worst(scaled.from_original(z), tolerance)
    if worst is None:
        return {}
    excess = worst.excess.max(axis=0) * scaled.unit[n:]
    return {
        "worst_case_objective": compiled.leader_value(worst.cost * scaled.cost_unit),
        "worst_case_violations": {
            compiled.constraints[row].name: float(excess[row]) for row in np.flatnonzero(excess)
        },
    }


def _worst_duals(linear: LinearModel, z: Floats, duals: Floats, tolerance: float) -> dict[str, Any]:
    """The same where the leader uses duals, at an optimal response with its `duals`."""
    compiled = linear.compiled
    if not linear.is_linear_on_ties:
        return {}
    ties = TiedDuals(compiled.problem, z, duals, tolerance, linear.context)
    if (cost := ties.worst_cost()) is None:
        return {}
    return {
        "worst_case_objective": compiled.leader_value(cost),
        "worst_case_violations": {compiled.component(number).name: miss for number, miss in ties.misses()},
    }

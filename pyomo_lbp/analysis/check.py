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
from pyomo_lbp.algorithms.verification.point import TOLERANCE, verify
from pyomo_lbp.analysis.optimality import classify
from pyomo_lbp.analysis.point_report import PointReport
from pyomo_lbp.engines.context import Context, Stopped
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.engines.highs_model import releasing_highs
from pyomo_lbp.errors import ModelError, NumericalError, OptionError
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.modeling.compiler import compile_model
from pyomo_lbp.modeling.linear_model import LinearModel
from pyomo_lbp.modeling.record import as_declared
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
        with as_declared(model):
            compiled = compile_model(model)
        if multipliers is not None:
            compiled.require_duals("multipliers=")
        LinearModel(compiled, context).refuse_prices_in_rows()
        z = compiled.current_values()
        for column in np.flatnonzero(~np.isfinite(z)):
            var = compiled.variables[column]
            raise ModelError(f"Variable '{var.name}' has the value {var.value}. Solve the model, or set it.")
        report = _report(compiled, z, multipliers, tolerance, context)
    if context.interrupted:
        logger.warning("check_point was interrupted. What it had not decided by then is None.")
    return report


def context_for(timelimit: Any) -> Context:
    """Raises OptionError unless the limit is a number of seconds, or None."""
    if timelimit is not None and not (isinstance(timelimit, Real) and float(timelimit) >= 0):
        raise OptionError(f"timelimit is {timelimit!r}. Give a number of seconds, or None.")
    return Context(math.inf if timelimit is None else float(timelimit))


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
    amounts = verification.violation.copy()
    amounts[: program.n] = np.maximum(amounts[: program.n], verification.fractionality)
    violations = {compiled.component(number).name: float(amounts[number]) for number in verification.broken}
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

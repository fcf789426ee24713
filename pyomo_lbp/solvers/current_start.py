"""start="current": the leader's values on the model, and whether they make a feasible decision."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pyomo_lbp.algorithms.composite.proposals import best_response
from pyomo_lbp.algorithms.composite.ties import Ties
from pyomo_lbp.algorithms.first_point.evaluation import Evaluator
from pyomo_lbp.algorithms.verification.output import Verified, verified_point
from pyomo_lbp.algorithms.verification.point import TOLERANCE
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.errors import ModelError, NumericalError
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.modeling.linear_model import LinearModel
from pyomo_lbp.program.arrays import Floats, Mask
from pyomo_lbp.reformulations.base import Reformulation
from pyomo_lbp.reformulations.scaling import scale

_NO_RESPONSE = "a follower has no optimal response to it, or none that keeps to the leader's rows"


def require_leader_values(compiled: CompiledModel) -> None:
    """Raise ModelError unless every variable that the leader sets has a value."""
    for column in np.flatnonzero(~np.isfinite(compiled.current_values()) & compiled.problem.decided):
        raise ModelError(
            f"start='current' needs a value on the leader variable '{compiled.variables[column].name}'. "
            "Set one, or choose another start."
        )


def current_start(linear: LinearModel) -> Floats:
    """The values on the model, as a point of the presolved program."""
    return linear.presolved.reformulation.from_original(_or_zero(linear.compiled.current_values()))


class JudgedStart(NamedTuple):
    """Why the values on the model are no feasible decision, as a clause, or else their verified point."""

    fault: str | None = None
    point: Verified | None = None


def judge_start(linear: LinearModel, values: Floats | None = None) -> JudgedStart:
    """Answer the decision on the model, or that among other `values`, so that no limit can lose it later.

    The decision is the leader's integers and what the followers see. Its other variables follow from that.
    The model is taken as written, since presolve also cuts off decisions that are feasible but poor.
    """
    compiled, problem, context = linear.compiled, linear.compiled.problem, linear.context
    values = compiled.current_values() if values is None else values
    if fault := fault_in_values(compiled, values, problem.seen | (problem.integer & problem.decided)):
        return JudgedStart(fault)
    z = _or_zero(values)

    def verified(point: Floats | None) -> Verified | None:
        with context.counting_apart():
            return None if point is None else verified_point(problem, scale(problem), point, context)

    with suppress(NumericalError):  # a start that cannot be judged can do no harm
        # The leader's best among the optima of a MILP can take far longer to find than one of them.
        if len(problem.follower_integers):
            whole = problem.rounded(z)
            if point := verified(Evaluator(problem, whole, context).point(whole)):
                return JudgedStart(point=point)
        form = form_as_written(linear)
        program, start = form.program, form.program.rounded(form.from_original(z))
        is_feasible, response = best_response(program, start, context)
        if not is_feasible:
            # The last optimum may rest on a row, and miss it by more than the oracle forgives.
            point = verified(values) if np.isfinite(values).all() else None
            return JudgedStart(None if point else _NO_RESPONSE, point)
        if program.pessimistic:
            against = np.isin(program.owner, program.pessimistic)
            worst = Ties(program, against, HighsBackend(), context).worst(start, TOLERANCE)
            if worst is not None and worst.excess.any():
                return JudgedStart("a tie that goes against the leader would break one of its rows")
            response = None if worst is None else worst.point
        return JudgedStart(point=verified(None if response is None else form.to_original(response)))
    return JudgedStart()


def fault_in_values(compiled: CompiledModel, values: Floats, decision: Mask) -> str | None:
    """What the decision's own bounds and rows have against it."""
    problem, z = compiled.problem, _or_zero(values)
    for column in np.flatnonzero(decision & ~np.isfinite(values)):
        return f"'{compiled.variables[column].name}' has no value"
    for column in np.flatnonzero(decision & problem.integer & (np.abs(z - np.rint(z)) > TOLERANCE)):
        return f"the integer '{compiled.variables[column].name}' is {z[column]:.7g}"
    is_own = np.append(decision, np.ones(problem.matrix.shape[0], dtype=bool))
    is_own[
        problem.n + np.append(problem.entry_rows[~decision[problem.matrix.indices]], problem.nonlinear_rows)
    ] = False
    here, spare = problem.activities(z), TOLERANCE * (1 + problem.magnitudes(problem.inexact_part(z)))
    for number in np.flatnonzero(is_own & (np.maximum(problem.lower - here, here - problem.upper) > spare)):
        name = compiled.component(int(number)).name
        return (
            f"'{name}' is {z[number]:.7g}, outside its bounds"
            if number < problem.n
            else f"it breaks '{name}'"
        )
    return None


def form_as_written(linear: LinearModel) -> Reformulation:
    """The linear program without presolve, if there is one."""
    try:
        return linear.as_written
    except ModelError:  # only presolve makes the model linear
        return linear.presolved.reformulation


def _or_zero(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)

"""start="current": the leader's values on the model, and whether they make a feasible decision."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from pyomo_lbp.algorithms.equilibrium.polyhedra import polyhedra_of
from pyomo_lbp.algorithms.follower.reduction import Reduction
from pyomo_lbp.algorithms.follower.ties import Ties
from pyomo_lbp.algorithms.methods.choice import portfolio_of
from pyomo_lbp.algorithms.verification.point import TOLERANCE, verify
from pyomo_lbp.errors import ModelError, NumericalError
from pyomo_lbp.lp.context import Context
from pyomo_lbp.lp.highs import HighsBackend
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.modeling.linear_model import LinearModel
from pyomo_lbp.program.arrays import Floats, Mask
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.problem import Problem
from pyomo_lbp.reformulations.scaling import scale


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


def fault_in_start(linear: LinearModel) -> str | None:
    """Why the values on the model are no feasible decision, as a clause.

    The decision is the leader's integers and what the followers see. Its other variables follow from that.
    The model is taken as written, since presolve also cuts off decisions that are feasible but poor.
    """
    compiled, problem = linear.compiled, linear.compiled.problem
    values = compiled.current_values()
    if fault := fault_in_values(compiled, values, problem.seen | (problem.integer & problem.decided)):
        return fault
    z = _or_zero(values)
    try:
        form = linear.as_written
    except ModelError:  # only presolve makes the model linear
        form = linear.presolved.reformulation
    with suppress(NumericalError):  # a start that cannot be judged can do no harm
        program, start = form.program, form.program.rounded(form.from_original(z))
        fault = _fault_in_response(program, start, linear.context)
        if fault and not _passes_verification(problem, values, linear.context):
            return fault
        if not fault and program.pessimistic and not _is_safe(program, start, linear.context):
            return "a tie that goes against the leader would break one of its rows"
    return None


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


def _fault_in_response(program: BilevelProgram, z: Floats, context: Context) -> str | None:
    backend = HighsBackend()
    held = polyhedra_of(program, backend, context).seen | program.linking_or_integer
    oracle = portfolio_of(program).oracle(Reduction(program, held), backend, context)
    x = z[oracle.reduction.held]
    if oracle.reduction.admits(x) and oracle.best(x).value < np.inf:
        return None
    return "a follower has no optimal response to it, or none that keeps to the leader's rows"


def _passes_verification(problem: Problem, values: Floats, context: Context) -> bool:
    """The last optimum may rest on a row, and miss it by more than the oracle forgives."""
    return bool(np.isfinite(values).all()) and verify(problem, scale(problem), values, context).passed


def _is_safe(program: BilevelProgram, z: Floats, context: Context) -> bool:
    against = np.isin(program.owner, program.pessimistic)
    worst = Ties(program, against, HighsBackend(), context).worst(z, TOLERANCE)
    return worst is None or not worst.excess.any()


def _or_zero(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)

"""What has to be said of the model as it was written, and that its presolved form can no longer tell."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

from pyomo_lbp.algorithms.equilibrium.first_steps import step_zero
from pyomo_lbp.algorithms.kinds.table import polyhedra_of
from pyomo_lbp.algorithms.outcome import verdict as verdicts
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import NoOptimum, Verdict
from pyomo_lbp.algorithms.running.worst_case import probe_worst_case
from pyomo_lbp.engines.context import Stopped
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.errors import ModelError, NumericalError
from pyomo_lbp.modeling.linear_model import LinearModel
from pyomo_lbp.program.arrays import Floats


def infeasible_decision(linear: LinearModel) -> Floats | None:
    """A decision that leaves a follower infeasible, where presolve has made the leader's rows forbid it."""
    with suppress(ModelError):  # only presolve makes the model linear
        problem = linear.compiled.problem
        _, decision = probe_worst_case(problem, lambda: linear.as_written.program, linear.context)
        return None if decision is None else linear.as_written.to_original(decision)
    return None


def with_true_cause(verdict: Verdict, linear: LinearModel) -> Verdict:
    """Presolve cuts off points that no follower would choose, so its empty Z need not be the model's."""
    if verdict not in (verdicts.ROWS_INFEASIBLE, verdicts.NO_KKT_POINT):
        return verdict
    try:
        program = linear.as_written.program
        polyhedra = polyhedra_of(program, HighsBackend(), linear.context)
        polyhedra.step_one(polyhedra.slack(step_zero(polyhedra, Incumbent(program.margin))))
    except NoOptimum as proved:
        return proved.verdict
    except (ModelError, NumericalError, Stopped):
        return verdicts.INFEASIBLE_AFTER_PRESOLVE
    cause = verdicts.no_feasible_face(bool(program.integer.any()))
    return replace(cause, proof=verdicts.INFEASIBLE_AFTER_PRESOLVE.proof)

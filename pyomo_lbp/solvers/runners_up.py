"""solutions=k: solve each region of the ranking as a model of its own, presolve included."""

from __future__ import annotations

import math
import time
from dataclasses import replace

import numpy as np

from pyomo_lbp.algorithms.composite.choice import global_method
from pyomo_lbp.algorithms.composite.ranking.search import Ranking
from pyomo_lbp.algorithms.outcome.verdict import Status, Verdict
from pyomo_lbp.algorithms.running.run import Outcome, run, stopped_early
from pyomo_lbp.algorithms.scheduling.solver import Settings
from pyomo_lbp.engines.context import Stopped
from pyomo_lbp.errors import ModelError, NumericalError
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.modeling.linear_model import LinearModel
from pyomo_lbp.program.arrays import Mask
from pyomo_lbp.program.problem import Problem
from pyomo_lbp.solvers.log import Log


def require_leader_integers(compiled: CompiledModel) -> None:
    """Raise ModelError if there is nothing by which solutions could differ."""
    if not _ranked(compiled).any():
        raise ModelError(
            "solutions= ranks the choices of the leader's integer variables, but the leader has none that is "
            "free and in use. Between continuous decisions there is no second best. Leave solutions= out, or "
            "give the leader's variables a few whole steps."
        )


def _ranked(compiled: CompiledModel) -> Mask:
    """The leader's integers, without the binaries that only serve an SOS set or a logical constraint."""
    problem, levels = compiled.problem, compiled.levels
    of_booleans = {id(binary) for _, binary in levels.booleans}
    is_users = [id(var) in of_booleans or not levels.is_auxiliary(var) for var in compiled.variables]
    return problem.integer & problem.decided & np.array(is_users, dtype=bool)


def with_runners_up(first: Outcome, count: int, linear: LinearModel, settings: Settings, log: Log) -> Outcome:
    """The outcome of the whole model, with up to `count` solutions."""
    context, events = linear.context, list(first.events)
    # A region can lose the structure that a forced method needs.
    settings = replace(settings, start="auto", insists=False)

    def solve(region: Problem, cutoff: float) -> Outcome:
        try:
            # Presolve drops decisions that cannot be the best, so each region needs its own.
            form = LinearModel(replace(linear.compiled, problem=region), context, is_global=True).presolved
        except Stopped:
            return stopped_early(context)
        except (ModelError, NumericalError) as error:
            return Outcome(Verdict(Status.ERROR, str(error)), None, None, -math.inf, [])
        return run(region, form.reformulation, global_method, settings, context, lambda _: None, cutoff)

    def on_found(cost: float) -> None:
        now = replace(events[-1], lps=context.lps, nodes=context.nodes, at=time.monotonic())
        events.append(replace(now, name="runner-up", cost=cost, point=None))
        log.event(events[-1])

    ranking = Ranking(linear.compiled.problem, _ranked(linear.compiled), count, solve, on_found)
    return replace(ranking.after(first), events=events)

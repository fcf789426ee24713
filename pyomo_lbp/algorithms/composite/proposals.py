"""The decisions that the user's heuristics propose, and their share of the effort."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from pyomo_lbp.algorithms.composite.pessimistic import offer_worst_case, worst_case_at
from pyomo_lbp.algorithms.follower.parametric import ParametricLp
from pyomo_lbp.algorithms.kinds.table import kind_of, polyhedra_of
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.share import Share
from pyomo_lbp.algorithms.outcome.verdict import Verdict
from pyomo_lbp.algorithms.scheduling.scheduler import give_turns, run_rivals
from pyomo_lbp.algorithms.scheduling.solver import Proposer, Solver, TaskMaker
from pyomo_lbp.algorithms.scheduling.task import Routine, Steps, Task, completed
from pyomo_lbp.algorithms.verification.jumps import is_clear_of_jumps
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.bilevel import BilevelProgram

# Each heuristic gets this share of the work. Its own time cannot be counted in a way that repeats, so a call
# costs these ticks, and everything costs so many times more after each call that gains nothing.
_SHARE, _CALL_TICKS, _BACK_OFF = 0.1, 5000, 1.2


def run_with_proposals(
    solver: Solver, method: Task, offer: Callable[[Floats], object], *own: TaskMaker
) -> Verdict:
    """Run a method beside its `own` heuristics and the user's, which each have a first turn before it."""
    tasks = [_as_task(solver, propose, offer) for propose in solver.settings.heuristics]
    waiting = [task for task in tasks if not give_turns(task, solver.context)]
    return completed(run_rivals(solver, [_maker_of(method)], [*own, *map(_maker_of, waiting)]))


def _maker_of(task: Task) -> TaskMaker:
    return lambda _: task


def _as_task(solver: Solver, propose: Proposer, offer: Callable[[Floats], object]) -> Task:
    context, incumbent, share = solver.context, solver.incumbent, Share(solver.context, _SHARE)

    def steps() -> Steps[None]:
        surcharge = 0.0
        while True:
            before = incumbent.value
            with share.paying(surcharge), suppress(NumericalError):
                context.ticks += _CALL_TICKS
                if (z := propose(incumbent)) is not None:
                    offer(z)
            surcharge = 0.0 if incumbent.value < before else (1 + surcharge) * _BACK_OFF - 1
            yield None

    return Routine("user", steps(), context, share)


def offer_proposal(solver: Solver, z: Floats, event: str = "user") -> None:
    """Offer the response to the decision of a point, and whatever its kind quickly makes of that."""
    program = solver.program
    if program.pessimistic:
        offer_worst_case(solver, worst_case_at(solver, z), event)
        return
    response = best_response(program, program.rounded(z), solver.context)[1]
    if response is not None and is_clear_of_jumps(program, response, solver.context):
        solver.incumbent.offer(Face.of_point(program, response), event)
    solver.kind.offer_decision(solver, z)


def best_response(program: BilevelProgram, z: Floats, context: Context) -> tuple[bool, Floats | None]:
    """Whether the decision of `z` is feasible, and the leader's best point with it unless that is endless."""
    backend = HighsBackend()
    held = polyhedra_of(program, backend, context).seen | program.linking_or_integer
    oracle = kind_of(program).oracle(ParametricLp(program, held), backend, context)
    x = z[oracle.parametric.held]
    if not oracle.parametric.admits(x) or (best := oracle.best(x)).value == np.inf:
        return False, None
    return True, None if best.activities is None else oracle.parametric.point(x, best.activities)

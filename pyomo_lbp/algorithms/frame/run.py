"""The frame around every method: scale, run, turn any ending into a verdict, verify."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from pyomo_lbp.algorithms.frame import verdict as verdicts
from pyomo_lbp.algorithms.frame.incumbent import Incumbent
from pyomo_lbp.algorithms.frame.output import has_cost, verified_point
from pyomo_lbp.algorithms.frame.verdict import Proved, Status, Verdict
from pyomo_lbp.algorithms.frame.verification import Verification
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.context import Context, OutOfNodes, Stopped
from pyomo_lbp.lp.interface import Backend
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.scaling import Scaled, scale
from pyomo_lbp.program.tightening import tighten_links

# Events keep their points only for programs up to this many columns.
TRACED_COLUMNS = 100


@dataclass(frozen=True, eq=False)
class Event:
    """A line of the log. The three costs are in the original program's units; `at` is a monotonic time."""

    name: str
    cost: float
    best: float
    bound: float
    lps: int
    nodes: int
    at: float
    point: Floats | None


@dataclass(frozen=True, eq=False)
class Workspace:
    """What a method works with."""

    scaled: Scaled
    backend: Backend
    context: Context
    incumbent: Incumbent


@dataclass(frozen=True, eq=False)
class Outcome:
    """The end of a run. `point`, if there is one, has passed `verification`; `bound` is proved."""

    verdict: Verdict
    point: Floats | None
    verification: Verification | None
    bound: float
    events: list[Event]


Method = Callable[[Workspace], Verdict]


def run(
    program: BilevelProgram,
    method: Method,
    backend: Backend,
    context: Context,
    on_event: Callable[[Event], None],
    linear: BilevelProgram | None = None,
) -> Outcome:
    """Apply `method` to `program`, or to the `linear` one that stands for it and has its columns first."""
    tightened = tighten_links(linear or program)
    scaled = scale(tightened)
    incumbent = Incumbent(scaled.program.margin)
    events: list[Event] = []

    def observe(name: str, cost: float, point: Floats | None) -> None:
        traced = (
            scaled.to_original(point[: program.n])
            if point is not None and program.n <= TRACED_COLUMNS
            else None
        )
        here, best, bound = (scaled.cost_unit * value for value in (cost, incumbent.value, incumbent.bound))
        events.append(Event(name, here, best, bound, context.lps, context.nodes, time.monotonic(), traced))
        on_event(events[-1])

    incumbent.observer = observe
    verdict = _conclude(method, Workspace(scaled, backend, context, incumbent))
    if verdict.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return Outcome(
            verdict, None, None, math.inf if verdict.status is Status.INFEASIBLE else -math.inf, events
        )
    if verdict.status is Status.OPTIMAL:
        incumbent.raise_bound(incumbent.value)
    incumbent.report("end")

    bound = incumbent.bound * scaled.cost_unit
    as_written = scaled if tightened is program else scale(program)
    for face in reversed(incumbent.faces):
        found = verified_point(
            program, as_written, scaled.to_original(face.solution.primal[: program.n]), context
        )
        if found is None:
            # Whatever was pruned against this point is in doubt too.
            verdict, bound = _numerical_failure("The best point found failed verification."), -math.inf
            continue
        z, verification = found
        cost = face.value * scaled.cost_unit
        if verdict.proof and not has_cost(program, z, cost):
            verdict = _numerical_failure("The objective's terms cancel beyond the digits of a float.")
            bound -= scaled.program.margin(face.value) * scaled.cost_unit
        if verdict.status is Status.ERROR:
            message = f"A verified point, without a proof. {verdict.message}"
            verdict = replace(verdict, status=Status.FEASIBLE, message=message)
        return Outcome(verdict, z, verification, min(bound, program.cost_at(z)), events)
    return Outcome(verdict, None, None, bound, events)


def _conclude(method: Method, workspace: Workspace) -> Verdict:
    try:
        return method(workspace)
    except Proved as proved:
        return proved.verdict
    except OutOfNodes:
        return verdicts.NODE_LIMIT
    except Stopped:
        return verdicts.INTERRUPTED if workspace.context.interrupted else verdicts.TIME_LIMIT
    except KeyboardInterrupt:
        return verdicts.INTERRUPTED
    except NumericalError as error:
        return verdicts.INTERRUPTED if workspace.context.interrupted else _numerical_failure(str(error))


def _numerical_failure(cause: str) -> Verdict:
    return Verdict(Status.ERROR, f"Numerical failure: {cause}", imprecise=True)

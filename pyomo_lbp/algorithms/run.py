"""The frame around every method: scale, run, turn any ending into a verdict, verify."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_lbp.algorithms import verdict as verdicts
from pyomo_lbp.algorithms.incumbent import Incumbent
from pyomo_lbp.algorithms.verdict import Proved, Status, Verdict
from pyomo_lbp.algorithms.verification import Verification, verify
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.clock import Clock, OutOfNodes, Stopped
from pyomo_lbp.lp.interface import Backend
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.scaling import Scaled, scale

# Steps keep their points only for programs up to this many columns.
TRACED_COLUMNS = 100


@dataclass(frozen=True, eq=False)
class Step:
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
    clock: Clock
    incumbent: Incumbent


@dataclass(frozen=True, eq=False)
class Outcome:
    """The end of a run. `point`, if there is one, has passed `verification`; `bound` is proved."""

    verdict: Verdict
    point: Floats | None
    verification: Verification | None
    bound: float
    steps: list[Step]


Method = Callable[[Workspace], Verdict]


def run(
    program: BilevelProgram, method: Method, backend: Backend, clock: Clock, on_step: Callable[[Step], None]
) -> Outcome:
    """Apply `method` to `program`."""
    scaled, incumbent = scale(program), Incumbent(backend.precision)
    steps: list[Step] = []

    def observe(name: str, cost: float, point: Floats | None) -> None:
        traced = (
            scaled.to_original(point[: program.n])
            if point is not None and program.n <= TRACED_COLUMNS
            else None
        )
        here, best, bound = (scaled.cost_unit * value for value in (cost, incumbent.value, incumbent.bound))
        steps.append(Step(name, here, best, bound, clock.lps, clock.nodes, time.monotonic(), traced))
        on_step(steps[-1])

    incumbent.observer = observe
    verdict = _conclude(method, Workspace(scaled, backend, clock, incumbent))
    if verdict.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return Outcome(
            verdict, None, None, math.inf if verdict.status is Status.INFEASIBLE else -math.inf, steps
        )
    if verdict.status is Status.OPTIMAL:
        incumbent.raise_bound(incumbent.value)
    incumbent.report("end")

    bound = incumbent.bound * scaled.cost_unit
    for face in reversed(incumbent.faces):
        z = np.clip(
            scaled.to_original(face.solution.primal[: program.n]),
            program.lower[: program.n],
            program.upper[: program.n],
        )
        z = np.where(program.integer, np.rint(z), z) + 0.0
        try:
            verification = verify(program, scaled, z, clock)
        except NumericalError:
            verification = None
        if verification is not None and verification.passed:
            if verdict.status is Status.ERROR:
                verdict = Verdict(Status.FEASIBLE, f"A verified point, without a proof. {verdict.message}")
            return Outcome(verdict, z, verification, min(bound, float(program.cost @ z)), steps)
        # Whatever was pruned against this point is in doubt too.
        verdict, bound = _numerical_failure("The best point found failed verification."), -math.inf
    return Outcome(verdict, None, None, bound, steps)


def _conclude(method: Method, workspace: Workspace) -> Verdict:
    try:
        return method(workspace)
    except Proved as proved:
        return proved.verdict
    except OutOfNodes:
        return verdicts.NODE_LIMIT
    except Stopped:
        return verdicts.INTERRUPTED if workspace.clock.interrupted else verdicts.TIME_LIMIT
    except KeyboardInterrupt:
        return verdicts.INTERRUPTED
    except NumericalError as error:
        return verdicts.INTERRUPTED if workspace.clock.interrupted else _numerical_failure(str(error))


def _numerical_failure(cause: str) -> Verdict:
    return Verdict(
        Status.ERROR, f"Numerical failure: {cause} Try other units for the model, or another backend."
    )

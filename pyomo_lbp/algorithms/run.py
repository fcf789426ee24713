"""The frame around every method: scale, run, turn any ending into a verdict, verify."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from pyomo_lbp.algorithms import verdict as verdicts
from pyomo_lbp.algorithms.incumbent import Incumbent
from pyomo_lbp.algorithms.verdict import Proved, Status, Verdict
from pyomo_lbp.algorithms.verification import TOLERANCE, Verification, verify
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.clock import Clock, OutOfNodes, Stopped
from pyomo_lbp.lp.interface import Backend
from pyomo_lbp.program.arrays import ROUNDING, Floats
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.scaling import Scaled, scale
from pyomo_lbp.program.tightening import tighten_links

# Steps keep their points only for programs up to this many columns.
TRACED_COLUMNS = 100
# A value is cleaned to this many decimals if that moves it by at most this share, and this step.
_CLEAN_DECIMALS, _CLEAN_SHARE, _CLEAN_STEP = 6, 1e-12, 1e-9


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
    tightened = tighten_links(program)
    scaled = scale(tightened)
    incumbent = Incumbent(scaled.program.margin)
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
    as_written = scaled if tightened is program else scale(program)
    for face in reversed(incumbent.faces):
        found = _verified(program, as_written, scaled.to_original(face.solution.primal[: program.n]), clock)
        if found is None:
            # Whatever was pruned against this point is in doubt too.
            verdict, bound = _numerical_failure("The best point found failed verification."), -math.inf
            continue
        z, verification = found
        cost = face.value * scaled.cost_unit
        if verdict.proof and not _has_cost(program, z, cost):
            verdict = _numerical_failure("The objective's terms cancel beyond the digits of a float.")
            bound -= scaled.program.margin(face.value) * scaled.cost_unit
        if verdict.status is Status.ERROR:
            message = f"A verified point, without a proof. {verdict.message}"
            verdict = replace(verdict, status=Status.FEASIBLE, message=message)
        return Outcome(verdict, z, verification, min(bound, float(program.cost @ z)), steps)
    return Outcome(verdict, None, None, bound, steps)


def _verified(
    program: BilevelProgram, scaled: Scaled, z: Floats, clock: Clock
) -> tuple[Floats, Verification] | None:
    """The point with clean values if that passes verification, or else as it is if that does."""
    z = np.clip(z, program.lower[: program.n], program.upper[: program.n])
    z = np.where(program.integer, np.rint(z), z) + 0.0
    clean = _cleaned(program, z)
    for candidate in (z,) if clean is z else (clean, z):
        with suppress(NumericalError):
            verification = verify(program, scaled, candidate, clock)
            if verification.passed:
                return candidate, verification
    return None


def _cleaned(program: BilevelProgram, z: Floats) -> Floats:
    """4 for 3.999999999999985, unless the rows or the objective would notice."""
    short = np.round(z, _CLEAN_DECIMALS)
    close = (short != z) & (np.abs(short - z) <= np.minimum(_CLEAN_SHARE * np.abs(z), _CLEAN_STEP))
    if not close.any():
        return z
    clean = np.clip(np.where(close, short, z), program.lower[: program.n], program.upper[: program.n])
    moved = max(np.abs(program.matrix @ (clean - z)).max(initial=0.0), abs(program.cost @ (clean - z)))
    return clean if moved <= 100 * _CLEAN_STEP else z


def _has_cost(program: BilevelProgram, z: Floats, cost: float) -> bool:
    """Whether the objective at the floats of `z` is the one that was proved, to the digits that we claim."""
    smallest = np.abs(program.cost[program.cost != 0]).min(initial=math.inf)
    size = max(abs(cost + program.constant), 1.0, smallest)
    return bool(abs(program.cost @ z - cost) + ROUNDING * abs(cost) <= TOLERANCE / 2 * size)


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
    return Verdict(Status.ERROR, f"Numerical failure: {cause}", imprecise=True)

"""What happens around every method: run it, turn any ending into a verdict, verify."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

from pyomo_lbp.algorithms.kinds.table import kind_of
from pyomo_lbp.algorithms.outcome import verdict as verdicts
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent, Lead
from pyomo_lbp.algorithms.outcome.progress import GapReached
from pyomo_lbp.algorithms.outcome.verdict import NoOptimum, Status, Verdict
from pyomo_lbp.algorithms.scheduling.solver import Method, Settings, Solver
from pyomo_lbp.algorithms.verification.output import (
    Output,
    Verified,
    cost_rounding,
    has_cost,
    has_swamped_products,
)
from pyomo_lbp.algorithms.verification.point import Verification
from pyomo_lbp.engines.context import Context, OutOfNodes, Stopped
from pyomo_lbp.errors import BackendError, NumericalError
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.problem import Problem
from pyomo_lbp.reformulations.base import Reformulation
from pyomo_lbp.reformulations.scaling import Scaled

# Events keep their points only for programs up to this many columns.
TRACED_COLUMNS = 100
_UNCERTAIN = (
    "The MILP solver finds no better answer for the follower at this point, but the follower's numbers are "
    "too far apart for that to be a proof."
)


@dataclass(frozen=True, eq=False)
class Event:
    """A line of the log. The costs are in the problem's units; `at` is a monotonic time.

    `milp_bound` is what a MILP solver has claimed, without a certificate.
    """

    name: str
    cost: float
    best: float
    bound: float
    lps: int
    nodes: int
    at: float
    point: Floats | None
    milp_bound: float


class Ranked(NamedTuple):
    """One of the best few points, and whether it is proved that only those before it are better."""

    point: Floats
    verification: Verification
    is_proved: bool


class WorstCase(NamedTuple):
    """With three levels: a proved bound on the plan's cost, and whether its point attains that.

    `scenarios` are points with those that were generated. If the bound `is_approached`, the point attains it
    only to within the tolerance for a jump.
    """

    ceiling: float
    is_proved: bool
    scenarios: list[Floats]
    is_approached: bool = False


@dataclass(frozen=True, eq=False)
class Outcome:
    """The end of a run. `point`, if there is one, has passed `verification`; `bound` is proved.

    `milp_bound` is what a MILP solver had claimed when a limit stopped the run. `infeasible_decision` is a
    point whose decision leaves a follower infeasible. `solutions` are there only if they were asked for.
    """

    verdict: Verdict
    point: Floats | None
    verification: Verification | None
    bound: float
    events: list[Event]
    milp_bound: float = -math.inf
    infeasible_decision: Floats | None = None
    lead: Lead | None = None
    solutions: list[Ranked] | None = None
    worst_case: WorstCase | None = None


def run(
    problem: Problem,
    reformulation: Reformulation,
    method: Method,
    settings: Settings,
    context: Context,
    on_event: Callable[[Event], None],
    cutoff: float = math.inf,
    scaled: Scaled | None = None,
) -> Outcome:
    """Apply `method` to a reformulation of the problem. It is `infeasible` if no point beats the `cutoff`."""
    incumbent = Incumbent(reformulation.program.margin, reformulation.own_cost(cutoff))
    output = Output(problem, reformulation, incumbent, context, scaled)
    events: list[Event] = []
    in_hand = math.inf if settings.in_hand is None else problem.cost_at(settings.in_hand.point)

    def observe(name: str, cost: float, point: Floats | None) -> None:
        traced = (
            reformulation.to_original(point) if point is not None and problem.n <= TRACED_COLUMNS else None
        )
        costs = (cost, incumbent.value, incumbent.bound, min(incumbent.milp_bound, incumbent.value))
        here, best, bound, milp_bound = map(reformulation.original_cost, costs)
        best = min(best, in_hand)
        at = time.monotonic()
        events.append(Event(name, here, best, bound, context.lps, context.nodes, at, traced, milp_bound))
        on_event(events[-1])
        if name != "end":
            output.keep_up(expects_point=name == "MILP" and point is None)

    incumbent.observer = observe
    program = reformulation.program
    solver = Solver(program, kind_of(program), settings, context, incumbent)
    verdict = _conclude(method, solver)
    if verdict.status in (Status.OPTIMAL, Status.LOCAL) and incumbent.faces and solver.kind.sharpen:
        with suppress(Stopped, NumericalError):  # the proof stands without it
            solver.kind.sharpen(solver)
    if verdict.is_approached and verdict.proof is None:
        verdict = _beside_infimum(verdict, incumbent, program)
    if verdict.status is Status.OPTIMAL and not incumbent.faces:
        verdict = replace(verdict, status=Status.INFEASIBLE)
    if verdict.status is Status.INFEASIBLE and incumbent.faces:
        verdict = _numerical_failure("A point was found, and then lost in rounding.")
    if verdict.status is Status.UNBOUNDED and has_swamped_products(problem):
        verdict = _numerical_failure("It looks unbounded, but the products in a row cancel too closely.")
    if verdict.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        bound = math.inf if verdict.status is Status.INFEASIBLE else -math.inf
        return Outcome(verdict, None, None, bound, events, lead=incumbent.lead)
    if verdict.status is Status.OPTIMAL and not verdict.is_approached:
        incumbent.raise_bound(incumbent.value)
    incumbent.report("end")
    milp_bound = events[-1].milp_bound if verdict.status.is_stop else -math.inf
    outcome = Outcome(verdict, None, None, events[-1].bound, events, milp_bound, lead=incumbent.lead)
    if incumbent.infeasible_decision is not None:
        outcome = replace(
            outcome, infeasible_decision=reformulation.to_original(incumbent.infeasible_decision)
        )
    outcome = _with_best_point(outcome, problem, reformulation, output, context)
    return or_in_hand(outcome, problem, settings.in_hand)


def _beside_infimum(verdict: Verdict, incumbent: Incumbent, program: BilevelProgram) -> Verdict:
    """A margin from a jump costs a little. The point is optimal if that is within the stated tolerance."""
    if incumbent.value - incumbent.bound <= verdicts.INFIMUM_TOLERANCE * program.objective_size(
        incumbent.bound
    ):
        return verdicts.NEAR_INFIMUM
    return verdict if incumbent.faces else _numerical_failure("Any better point lies too close to a jump.")


def stopped_early(context: Context) -> Outcome:
    """The outcome if a limit comes before the linear program is ready."""
    verdict = _stopped(context)
    message = (
        f"{verdict.message} The time went into presolve, deriving bounds, or making the products linear."
    )
    return Outcome(replace(verdict, message=message), None, None, -math.inf, [])


def _with_best_point(
    outcome: Outcome, problem: Problem, reformulation: Reformulation, output: Output, context: Context
) -> Outcome:
    """The outcome with the best point that passes verification, and with no more claimed than holds of it."""
    verdict, bound = outcome.verdict, outcome.bound
    for face, verified, has_failed in output.candidates():
        if has_failed:
            # Whatever was pruned against this point is in doubt too.
            verdict, bound = _numerical_failure("The best point found failed verification."), -math.inf
            continue
        if verified is None:
            stopped = _stopped(context)
            message = f"{stopped.message} There was no time left to verify the best point found."
            verdict = replace(stopped, message=message)
            continue
        z, verification = verified
        cost, is_certified = reformulation.original_cost(face.value), face.solution.bound > -math.inf
        if verdict.proof and not has_cost(problem, z, cost, is_certified, reformulation.program.rounding):
            verdict = _numerical_failure("The objective's terms cancel beyond the digits of a float.")
            bound -= reformulation.program.margin(face.value) * reformulation.cost_unit + cost_rounding(
                problem, z
            )
        if verdict.status is Status.ERROR:
            verdict = _without_proof(verdict)
        if not verification.is_certain:
            status = Status.FEASIBLE if verdict.proof else verdict.status
            verdict = Verdict(
                status, _UNCERTAIN if verdict.proof else f"{verdict.message} {_UNCERTAIN}", imprecise=True
            )
        bound = min(bound, problem.cost_at(z))
        return replace(outcome, verdict=verdict, point=z, verification=verification, bound=bound)
    return replace(outcome, verdict=verdict, bound=bound)


def or_in_hand(outcome: Outcome, problem: Problem, in_hand: Verified | None) -> Outcome:
    """The outcome with a point that was verified before the run, unless it has a proof or a better point."""
    if in_hand is None or outcome.verdict.proof:
        return outcome
    cost, verdict = problem.cost_at(in_hand.point), outcome.verdict
    if outcome.point is not None and problem.cost_at(outcome.point) <= cost:
        return outcome
    if verdict.status is Status.ERROR:
        verdict = _without_proof(verdict)
    if not in_hand.verification.is_certain:
        verdict = replace(verdict, message=f"{verdict.message} {_UNCERTAIN}", imprecise=True)
    point, verification = in_hand
    return replace(
        outcome, verdict=verdict, point=point, verification=verification, bound=min(outcome.bound, cost)
    )


def _without_proof(failure: Verdict) -> Verdict:
    message = f"A verified point, without a proof. {failure.message}"
    return replace(failure, status=Status.FEASIBLE, message=message)


def _conclude(method: Method, solver: Solver) -> Verdict:
    context = solver.context
    try:
        return method(solver)
    except (NoOptimum, GapReached) as end:
        return end.verdict
    except OutOfNodes:
        return verdicts.NODE_LIMIT
    except Stopped:
        return _stopped(context)
    except KeyboardInterrupt:
        context.stop()
        return verdicts.INTERRUPTED
    except NumericalError as error:
        if context.interrupted:
            return verdicts.INTERRUPTED
        if isinstance(error, BackendError):
            return Verdict(Status.ERROR, f"{error} Leave backend= out to use HiGHS.")
        return _numerical_failure(str(error))


def _stopped(context: Context) -> Verdict:
    return verdicts.INTERRUPTED if context.interrupted else verdicts.TIME_LIMIT


def _numerical_failure(cause: str) -> Verdict:
    return Verdict(Status.ERROR, f"Numerical failure: {cause}", imprecise=True)

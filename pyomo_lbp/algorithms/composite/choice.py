"""What the two solvers run on a program."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial

from pyomo_lbp.algorithms.composite.joined.search import search_joined
from pyomo_lbp.algorithms.composite.parts import solve_by_parts
from pyomo_lbp.algorithms.composite.pessimistic import solve_pessimistic
from pyomo_lbp.algorithms.composite.proposals import offer_proposal, run_with_proposals
from pyomo_lbp.algorithms.composite.simpler_hulls import with_fewer_sizes, without_tying_rows
from pyomo_lbp.algorithms.outcome.verdict import Status, Verdict
from pyomo_lbp.algorithms.scheduling.scheduler import run_alone, run_rivals
from pyomo_lbp.algorithms.scheduling.solver import LocalSteps, Solver, name_of
from pyomo_lbp.algorithms.scheduling.task import Routine, Steps, Unsuitable, completed
from pyomo_lbp.errors import NumericalError


def global_method(solver: Solver) -> Verdict:
    """What `lbp_global` runs."""
    if not solver.settings.heuristics:
        return completed(global_steps(solver))
    return run_with_proposals(
        solver, Routine("", global_steps(solver), solver.context), partial(offer_proposal, solver)
    )


def global_steps(solver: Solver) -> Steps[Verdict]:
    """The same in steps."""
    if solver.program.pessimistic:
        return (yield from solve_pessimistic(solver, global_steps))
    solver.solve_relaxation()
    return (yield from _after_relaxation(solver))


def _after_relaxation(solver: Solver) -> Steps[Verdict]:
    """The start and the opening, and then the independent parts, the method asked for, or the rivals."""
    kind, asked = solver.kind, solver.settings.method
    if not isinstance(solver.settings.start, str):
        with suppress(NumericalError):
            kind.offer_decision(solver, solver.settings.start)
    with _going_on_without(name_of(kind.opening), solver):
        # A proof from the opening is one of the general search. Under another method it only finds points.
        if (verdict := kind.opening(solver)) and asked in ("auto", "branch"):
            return verdict
    with _going_on_without("solve each part", solver):
        if verdict := (yield from solve_by_parts(global_steps, solver)):
            return verdict
    if asked != "auto":
        named = {**kind.named, "parts": search_joined(global_steps, is_asked_for=True)}
        method = named.get(asked, lambda _: Unsuitable(f"it does not take {kind.name}"))
        if verdict := (yield from run_alone(solver, method, kind.heuristics)):
            return verdict
    with suppress(NumericalError):
        yield from with_fewer_sizes(solver)
    rivals, heuristics = (*kind.rivals, search_joined(global_steps)), (without_tying_rows, *kind.heuristics)
    return (yield from run_rivals(solver, rivals, heuristics))


@contextmanager
def _going_on_without(method: str, solver: Solver) -> Iterator[None]:
    try:
        yield
    except NumericalError as error:
        solver.report_failure(method, str(error))


def local_method(solver: Solver) -> Verdict:
    """What `lbp_local` runs.

    The user's heuristics are asked at the start and after each descent. Their decisions wait for the first
    descent, so that a poor one cannot lead it to a worse local optimum than it would have found.
    """
    solver.seeks_proof, incumbent, heuristics = False, solver.incumbent, solver.settings.heuristics
    solver.solve_relaxation()
    steps = solver.kind.local_steps_with_integers if solver.has_integers else solver.kind.local_steps
    proposals = [propose(incumbent) for propose in heuristics]
    verdict = _descend_from_starts(solver, steps)
    if (first := solver.settings.first_point) and first[1] < incumbent.cutoff:
        offer_proposal(solver, first[0], "first point")
        verdict = steps.descend(solver) if incumbent.faces else verdict
    while heuristics and verdict.status in (Status.LOCAL, Status.FEASIBLE):
        before = incumbent.value
        for z in proposals + [propose(incumbent) for propose in heuristics]:
            if z is not None:
                with suppress(NumericalError):
                    offer_proposal(solver, z)
        if incumbent.value == before:
            break
        proposals, verdict = [], steps.descend(solver)
    return verdict


def _descend_from_starts(solver: Solver, steps: LocalSteps) -> Verdict:
    settings = solver.settings
    if not isinstance(settings.start, str):
        steps.from_point(solver, settings.start)
    elif settings.start == "relaxation":
        steps.from_relaxation(solver)
    elif verdict := steps.by_default(solver, _after_relaxation):
        return verdict
    if not solver.incumbent.faces and (verdict := steps.find_any_point(solver, _after_relaxation)):
        return verdict
    if settings.starts > 1:
        steps.further_starts(solver)
    return steps.descend(solver)

"""The steps of `lbp_local` for LP followers: its starts, Algorithm 1, and steps of the leader's integers."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from functools import partial

import numpy as np

from pyomo_lbp.algorithms.equilibrium.first_steps import first_face
from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.follower.attacks import Attacks
from pyomo_lbp.algorithms.follower.oracle import Oracle
from pyomo_lbp.algorithms.interdiction.walk import Walk
from pyomo_lbp.algorithms.kinds.linear.branching.search import exhausted, search_briefly
from pyomo_lbp.algorithms.kinds.linear.heuristics.given_start import slack_at
from pyomo_lbp.algorithms.kinds.linear.heuristics.penalty_path import penalty_face
from pyomo_lbp.algorithms.kinds.linear.leader_milp import offer_relaxation
from pyomo_lbp.algorithms.kinds.linear.local.degenerate import reach_local_optimum, try_local_optimum
from pyomo_lbp.algorithms.kinds.linear.local.integer_steps import face_with_integers, reach_integer_optimum
from pyomo_lbp.algorithms.kinds.linear.local.multistart import Start, descend_from_random_face, further_starts
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.progress import relative_gap
from pyomo_lbp.algorithms.outcome.share import Share
from pyomo_lbp.algorithms.outcome.verdict import SEARCH_EXHAUSTED, NoOptimum, Status, Verdict
from pyomo_lbp.algorithms.scheduling.solver import LocalSteps, Solver, SteppedMethod
from pyomo_lbp.algorithms.scheduling.task import Routine, Steps, Task, Unsuitable
from pyomo_lbp.algorithms.tree.branch_and_cut import BranchAndCut
from pyomo_lbp.engines.context import Context
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.bilevel import BilevelProgram

# Before a long local proof, this much search goes into finding a better point to prove.
_DETOUR_LPS = 1000

# Within this gap a little more search often ends in a global proof. It gets this work, if that is some LPs.
_CLOSE_GAP, _CLOSING_WORK, _FEWEST_CLOSING_LPS = 0.01, 1.2e6, 60
# A start that runs a global method gives it this much work. More finds better points, later.
# Its MILPs take no LPs, so it also ends after these ticks once it has a point.
_START_WORK, _START_TICKS = 6e7, 8e6
# A further start for an integer leader walks until this many decisions have brought nothing better.
_WALK_PATIENCE = 60


def continuous_steps(by_default: Callable[[Solver, SteppedMethod], Verdict | None]) -> LocalSteps:
    """For a continuous leader: a proved local optimum, and on an easy program a global one."""
    return LocalSteps(_from_point, _from_relaxation, by_default, _find_any_point, _further_faces, _descend)


def integer_leader_steps(attacks: Callable[[BilevelProgram, Context], Attacks | None]) -> LocalSteps:
    """For an integer leader. Its further starts walk over the `attacks`, if there are any."""
    further = partial(_further_starts, start=partial(_start_with_integers, attacks))
    return LocalSteps(offer_face, offer_relaxation, _search_globally, _find_any_point, further, _descend)


def offer_face(solver: Solver, z: Floats) -> None:
    """Steps 1 and 2 from the decision of a point, with its integers held."""
    incumbent, face = solver.incumbent, face_with_integers(solver.polyhedra, z)[1]
    is_bare = bool(incumbent.faces) and not len(incumbent.face.tight)
    if not incumbent.offer(face, "face") and is_bare and face.value < incumbent.value:
        incumbent.adopt(face)  # with squares, a gain below the margin can move the point a long way


def start_with_opening(solver: Solver, _: SteppedMethod) -> Verdict | None:
    """The opening of the global search, which settles an easy program outright."""
    polyhedra, incumbent, search = solver.polyhedra, solver.incumbent, solver.branch_and_cut
    _search_for_a_point(search)
    if not search.finished:
        _name_pairs(solver)
        is_close = relative_gap(incumbent.value, incumbent.bound) <= _CLOSE_GAP
        if is_close and (lps := int(solver.lps_for(_CLOSING_WORK))) >= _FEWEST_CLOSING_LPS:
            search_briefly(search, lps)
    if not search.finished:
        try_local_optimum(polyhedra, incumbent)
        if incumbent.verdict is None:
            search_briefly(search, _DETOUR_LPS)
    return exhausted(search) if search.finished else None


def descend_as_local(solver: Solver) -> Task | Unsuitable:
    """In a global search, do what `lbp_local` does after its start, once that would be over."""
    incumbent, context = solver.incumbent, solver.context

    def steps() -> Steps[None]:
        while not incumbent.faces or (solver.has_integers and context.lps < solver.lps_for(_START_WORK)):
            yield None
        while solver.leader == "hulls":  # whose many small LPs would pay for as many large ones
            yield None
        with context.allowing(context.lps):
            _descend(solver)

    if solver.is_subsolve or not solver.seeks_proof:
        return Unsuitable()
    return Routine("descent", steps(), context, Share(context, 1.0))


def _from_point(solver: Solver, z: Floats) -> None:
    if not solver.incumbent.offer(solver.polyhedra.face_at(z), "face"):
        _follow_penalty(solver, slack_at(solver.polyhedra, z))


def _from_relaxation(solver: Solver) -> None:
    slack = solver.polyhedra.slack(solver.relaxed)
    if not solver.incumbent.offer(first_face(solver.polyhedra, slack), "face"):
        _follow_penalty(solver, slack)


def _follow_penalty(solver: Solver, slack: Floats) -> None:
    """For a start whose face a leader row has emptied."""
    if not solver.incumbent.offer(penalty_face(solver.polyhedra, slack), "penalty"):
        _search_for_a_point(solver.polyhedra.root_search(solver.incumbent))


def _search_globally(solver: Solver, global_steps: SteppedMethod) -> Verdict | None:
    """A short run of the global method."""
    context, last_tick = solver.context, solver.context.ticks + _START_TICKS
    try:
        with context.allowing(solver.lps_for(_START_WORK)), closing(global_steps(solver)) as steps:
            while not (solver.incumbent.faces and context.ticks > last_tick):
                next(steps)
    except StopIteration as end:
        if end.value.proof:
            return end.value
    except NumericalError as error:
        solver.report_failure("global start", str(error))
    solver.incumbent.lead = None
    return None


def _find_any_point(solver: Solver, _: SteppedMethod) -> None:
    _search_for_a_point(solver.branch_and_cut)


def _search_for_a_point(search: BranchAndCut) -> None:
    """Raises NoOptimum if there is none."""
    while not search.incumbent.faces:
        if search.finished:
            raise NoOptimum(exhausted(search))
        search.advance()


def _descend(solver: Solver) -> Verdict:
    if solver.has_integers:
        verdict = reach_integer_optimum(solver.polyhedra, solver.incumbent)
    else:
        _name_pairs(solver)
        verdict = reach_local_optimum(solver.polyhedra, solver.incumbent)
    return SEARCH_EXHAUSTED if solver.incumbent.is_optimal and verdict.status is Status.LOCAL else verdict


def _further_faces(solver: Solver) -> None:
    try_local_optimum(solver.polyhedra, solver.incumbent)
    _further_starts(solver, descend_from_random_face)


def _further_starts(solver: Solver, start: Start) -> None:
    incumbent, settings = solver.incumbent, solver.settings
    if incumbent.is_optimal:
        return
    arguments = (solver.relaxed, settings.starts - 1, settings.seed, settings.executor)
    with closing(further_starts(solver.polyhedra, start, *arguments)) as attempts:
        for number, attempt in enumerate(attempts, start=2):
            if attempt.verdict is not None and attempt.verdict.status is Status.UNBOUNDED:
                raise NoOptimum(attempt.verdict)
            if attempt.face is not None:
                incumbent.offer(attempt.face, f"start {number}", attempt.verdict)
    solver.context.remaining()  # a start that was cut short makes the response one of the time limit


def _start_with_integers(
    find: Callable[[BilevelProgram, Context], Attacks | None],
    polyhedra: Polyhedra,
    own: Incumbent,
    point: Floats,
    random: np.random.Generator,
) -> None:
    """A walk over the attacks if there are any, and else the rounded point of a random face."""
    attacks = find(polyhedra.program, polyhedra.context)
    if attacks is not None and attacks.is_whole:
        oracle = Oracle(attacks.parametric, polyhedra.backend, polyhedra.context)
        walk = Walk(attacks, oracle, own, seed=int(random.integers(2**31)))
        while walk.idle < _WALK_PATIENCE:
            walk.advance()
    elif (face := polyhedra.random_face(point, random)).solution.optimal:
        own.offer(face_with_integers(polyhedra, face.solution.primal[: polyhedra.program.n])[1], "face")


def _name_pairs(solver: Solver) -> None:
    """Replace a best point that was found without its pairs by its face, for the edge test."""
    polyhedra, incumbent = solver.polyhedra, solver.incumbent
    if incumbent.faces and not len(incumbent.face.tight):
        face = first_face(polyhedra, polyhedra.slack(incumbent.face.solution.primal))
        if not incumbent.offer(face, "face") and face.value <= incumbent.value + incumbent.margin(
            incumbent.value
        ):
            incumbent.adopt(face)

"""The local methods: choose a start, then Algorithm 1, and for an integer leader steps of the integers."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing, suppress
from functools import singledispatch

import numpy as np

from pyomo_lbp.algorithms.equilibrium.first_steps import first_face
from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.follower.attacks import find_attacks
from pyomo_lbp.algorithms.follower.oracle import Oracle
from pyomo_lbp.algorithms.interdiction.walk import Walk
from pyomo_lbp.algorithms.kinds.linear.branching.search import exhausted, root_search, search_briefly
from pyomo_lbp.algorithms.kinds.linear.heuristics.given_start import face_at, slack_at
from pyomo_lbp.algorithms.kinds.linear.heuristics.penalty_path import penalty_face
from pyomo_lbp.algorithms.kinds.linear.heuristics.random_starts import random_face
from pyomo_lbp.algorithms.kinds.linear.leader_milp import offer_relaxation
from pyomo_lbp.algorithms.kinds.linear.local.degenerate import reach_local_optimum, try_local_optimum
from pyomo_lbp.algorithms.kinds.linear.local.integer_steps import face_with_integers, reach_integer_optimum
from pyomo_lbp.algorithms.kinds.linear.local.multistart import Start, descend_from_random_face, further_starts
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.progress import relative_gap
from pyomo_lbp.algorithms.outcome.verdict import SEARCH_EXHAUSTED, Proved, Status, Verdict
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.algorithms.tree.branch_and_cut import BranchAndCut
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import Floats

# Before a long local proof, this much search goes into finding a better point to prove.
_DETOUR_LPS = 1000

# Within this gap a little more search often ends in a global proof. It gets this work, if that is some LPs.
_CLOSE_GAP, _CLOSING_WORK, _FEWEST_CLOSING_LPS = 0.01, 1.2e6, 60
# A start that runs a global method gives it this much work. More finds better points, later.
_START_WORK = 6e7
# A further start for an integer leader walks until this many decisions have brought nothing better.
_WALK_PATIENCE = 60


def descend_to_local_optimum(solver: Solver) -> Verdict:
    """For a continuous leader: a proved local optimum, and on an easy program a global one."""
    polyhedra, incumbent, settings = solver.polyhedra, solver.incumbent, solver.settings
    if not isinstance(settings.start, str):
        _plain_start(solver, face_at(polyhedra, settings.start), settings.start)
    elif settings.start == "relaxation":
        _plain_start(solver, first_face(polyhedra, polyhedra.slack(solver.relaxed)))
    else:
        default_start(polyhedra, solver)
    if settings.starts > 1:
        try_local_optimum(polyhedra, incumbent)
        _further_starts(solver, descend_from_random_face)
    verdict = reach_local_optimum(polyhedra, incumbent)
    return SEARCH_EXHAUSTED if incumbent.is_optimal and verdict.status is Status.LOCAL else verdict


def step_to_integer_optimum(solver: Solver, global_method: Callable[[Solver], Verdict]) -> Verdict:
    """For an integer leader. It starts by default with a short run of `global_method`."""
    polyhedra, incumbent, settings = solver.polyhedra, solver.incumbent, solver.settings
    if not isinstance(settings.start, str):
        offer_start(solver, settings.start)
    elif settings.start == "relaxation":
        offer_relaxation(solver)
    else:
        try:
            with solver.context.allowing(solver.lps_for(_START_WORK)):
                if (verdict := global_method(solver)).proof:
                    return verdict
        except NumericalError as error:
            solver.report_failure("global start", str(error))
        incumbent.lead = None
    if not incumbent.faces:
        find_any_point(solver.pair_search)
    if settings.starts > 1:
        _further_starts(solver, _start_with_integers)
    verdict = reach_integer_optimum(polyhedra, incumbent)
    return SEARCH_EXHAUSTED if incumbent.is_optimal else verdict


def descend_as_local(solver: Solver) -> bool:
    """In a global search, do what `lbp_local` does after its start, once that would be over. True if done."""
    polyhedra, incumbent, context = solver.polyhedra, solver.incumbent, solver.context
    if solver.is_subsolve or not solver.seeks_proof:
        return True
    if not incumbent.faces or (solver.has_integers and context.lps < solver.lps_for(_START_WORK)):
        return False
    with context.allowing(context.lps), suppress(NumericalError):
        if solver.has_integers:
            reach_integer_optimum(polyhedra, incumbent)
        else:
            _name_pairs(solver)
            reach_local_optimum(polyhedra, incumbent)
    return True


def offer_start(solver: Solver, z: Floats) -> None:
    """Steps 1 and 2 from the decision of a point, with its integers held."""
    solver.incumbent.offer(face_with_integers(solver.polyhedra, z)[1], "face")


def _further_starts(solver: Solver, start: Start) -> None:
    incumbent, settings = solver.incumbent, solver.settings
    if incumbent.is_optimal:
        return
    arguments = (solver.relaxed, settings.starts - 1, settings.seed, settings.executor)
    with closing(further_starts(solver.polyhedra, start, *arguments)) as attempts:
        for number, attempt in enumerate(attempts, start=2):
            if attempt.verdict is not None and attempt.verdict.status is Status.UNBOUNDED:
                raise Proved(attempt.verdict)
            if attempt.face is not None:
                incumbent.offer(attempt.face, f"start {number}", attempt.verdict)
    solver.context.remaining()  # a start that was cut short makes the response one of the time limit


def _start_with_integers(
    polyhedra: Polyhedra, own: Incumbent, point: Floats, random: np.random.Generator
) -> None:
    """A walk over the attacks if there are any, and else the rounded point of a random face."""
    attacks = find_attacks(polyhedra.program, polyhedra.context)
    if attacks is not None and attacks.is_whole:
        oracle = Oracle(attacks.parametric, polyhedra.backend, polyhedra.context)
        walk = Walk(attacks, oracle, own, seed=int(random.integers(2**31)))
        while walk.idle < _WALK_PATIENCE:
            walk.advance()
    elif (face := random_face(polyhedra, point, random)).solution.optimal:
        own.offer(face_with_integers(polyhedra, face.solution.primal[: polyhedra.program.n])[1], "face")


def _plain_start(solver: Solver, face: Face, start: Floats | None = None) -> None:
    """The face of steps 1 and 2. If a leader row empties it, try P(M), and then search for any point."""
    polyhedra, incumbent = solver.polyhedra, solver.incumbent
    if incumbent.offer(face, "face"):
        return
    slack = polyhedra.slack(solver.relaxed) if start is None else slack_at(polyhedra, start)
    if not incumbent.offer(penalty_face(polyhedra, slack), "penalty"):
        find_any_point(root_search(polyhedra, incumbent))


@singledispatch
def default_start(polyhedra: Polyhedra, solver: Solver) -> None:
    """The opening of the global search, which settles an easy program outright."""
    incumbent, search = solver.incumbent, solver.pair_search
    find_any_point(search)
    if not search.finished:
        _name_pairs(solver)
        is_close = relative_gap(incumbent.value, incumbent.bound) <= _CLOSE_GAP
        if is_close and (lps := int(solver.lps_for(_CLOSING_WORK))) >= _FEWEST_CLOSING_LPS:
            search_briefly(search, lps)
    if not search.finished:
        try_local_optimum(polyhedra, incumbent)
        if incumbent.verdict is None:
            search_briefly(search, _DETOUR_LPS)
    if search.finished:
        raise Proved(exhausted(search))


def _name_pairs(solver: Solver) -> None:
    """Replace a best point that was found without its pairs by its face, for the edge test."""
    polyhedra, incumbent = solver.polyhedra, solver.incumbent
    if incumbent.faces and not len(incumbent.face.tight):
        face = first_face(polyhedra, polyhedra.slack(incumbent.face.solution.primal))
        if not incumbent.offer(face, "face") and face.value <= incumbent.value + incumbent.margin(
            incumbent.value
        ):
            incumbent.adopt(face)


def find_any_point(search: BranchAndCut) -> None:
    """Search until there is a point. Raises Proved if there is none."""
    while not search.incumbent.faces:
        if search.finished:
            raise Proved(exhausted(search))
        search.advance()

"""Points from the program without the rows that tie a follower's periods together, such as ramps.

The periods of that program have hulls. Its follower is another, so its bound says nothing of the program.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from pyomo_lbp.algorithms.composite.subsolve import Subsolve
from pyomo_lbp.algorithms.equilibrium.descent import descend
from pyomo_lbp.algorithms.hulls.task import FEWEST_PAIRS
from pyomo_lbp.algorithms.kinds.linear.local.integer_steps import face_with_integers
from pyomo_lbp.algorithms.kinds.priced.restarts import FIRST_PATH
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.share import Share
from pyomo_lbp.algorithms.outcome.verdict import ONLY_A_POINT, Verdict
from pyomo_lbp.algorithms.scheduling.scheduler import run_alone
from pyomo_lbp.algorithms.scheduling.solver import Settings, Solver
from pyomo_lbp.algorithms.scheduling.task import Routine, Steps, Task, Unsuitable
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import Floats, Indices, Mask, sums
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.periods import TYING, Members, period_labels
from pyomo_lbp.reformulations.base import Selection

# It gets this share of the work, after so many ticks.
_SHARE, _DELAY = 0.5, 5e5
# From this size on, a search soon stalls on its large LPs, and so the heuristic starts with these ticks.
_LARGE, _CREDIT = 100_000, 3e7


def without_tying_rows(solver: Solver) -> Task | Unsuitable:
    """The heuristic."""
    suits = "hulls" in solver.kind.named and len(solver.polyhedra.pairs) >= FEWEST_PAIRS
    if not suits or not solver.seeks_proof:
        return Unsuitable()
    delay = _DELAY if solver.program.size < _LARGE else -_CREDIT / _SHARE
    return Routine("untied", _steps(solver), solver.context, Share(solver.context, _SHARE, delay))


def _steps(solver: Solver) -> Steps[None]:
    program, context, believed = solver.program, solver.context, solver.context.believed
    if solver.leader == "hulls" or (members := _untied(program, solver.polyhedra.seen)) is None:
        return
    caller = Solver(
        program,
        solver.kind,
        Settings(solver.backend, executor=solver.settings.executor),
        context,
        Incumbent(program.margin),
    )
    caller.seeks_proof = False
    inner = Subsolve(caller, Selection(program, members))
    steps = inner.steps(_by_hulls)
    for _ in steps:
        context.believed = believed  # no claim rests on this
        yield None
        believed = context.believed
    context.believed = believed
    if inner.point is not None:
        _offer_nearby(solver, inner.point)


def _offer_nearby(solver: Solver, z: Floats) -> None:
    """The true response may cost far more, so it descends before it is compared with the best point."""
    program, own = solver.program, Incumbent(solver.program.margin)
    held, face = face_with_integers(solver.polyhedra, z)
    with suppress(NumericalError):
        own.offer(face, "face")
        if own.faces:
            descend(held, own)
        own.offer(held.penalty_path(held.slack(program.activities(z)), *FIRST_PATH), "penalty")
    if own.faces:
        solver.incumbent.offer(own.face, "heuristic")


def _by_hulls(solver: Solver) -> Steps[Verdict]:
    solver.solve_relaxation()
    return (yield from run_alone(solver, solver.kind.named["hulls"])) or ONLY_A_POINT


def _untied(program: BilevelProgram, seen: Mask) -> Indices | None:
    """All columns and rows but those that tie, and the multipliers and duals that go with those."""
    n, size, (one, other) = program.n, len(program.lower), program.bonds
    reaches = (
        np.append(np.zeros(n), sums(program.entry_rows, 1.0 * seen[program.matrix.indices], size - n)) > 0
    )
    # A price reaches a follower's column through a row that is bonded to that.
    reaches[other[reaches[one]]] = True
    is_row = np.arange(size) >= n
    members = Members(program.followed, (reaches & program.followed,), program.followed & is_row)
    labels = period_labels(program.matrix, members, (program.lower == program.upper)[n:], must_tie=True)
    if labels is None or not (labels == TYING).any():
        return None
    is_kept = labels != TYING
    is_kept[one[~is_kept[other]]] = False
    # A row of the leader that has lost all its columns defined a dual.
    is_kept[n:] &= sums(program.entry_rows, 1.0 * is_kept[program.matrix.indices], size - n) > 0
    return np.flatnonzero(is_kept)

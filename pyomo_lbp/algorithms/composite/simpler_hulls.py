"""Points from the hulls of a simpler program, whose bound says nothing of the real one.

It lacks the rows that tie a follower's periods together, such as ramps. Or it lacks the sizes that the best
point uses least, so that each follower sees fewer directions and has far fewer pieces.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from pyomo_lbp.algorithms.composite.subsolve import Subsolve
from pyomo_lbp.algorithms.equilibrium.descent import descend
from pyomo_lbp.algorithms.hulls.task import FEWEST_PAIRS, sees_few
from pyomo_lbp.algorithms.kinds.linear.local.integer_steps import face_with_integers
from pyomo_lbp.algorithms.kinds.priced.restarts import FIRST_PATH
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.share import Share
from pyomo_lbp.algorithms.outcome.verdict import ONLY_A_POINT, Verdict
from pyomo_lbp.algorithms.scheduling.scheduler import run_alone
from pyomo_lbp.algorithms.scheduling.solver import Settings, Solver
from pyomo_lbp.algorithms.scheduling.task import Routine, Steps, Task, Unsuitable
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import LEAST_MISS, Floats, Indices, Mask, sums
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.intervals import propagate
from pyomo_lbp.program.periods import TYING, Members, period_labels
from pyomo_lbp.reformulations.base import Selection

# It gets this share of the work, after so many ticks.
_SHARE, _DELAY = 0.5, 5e5
# From this size on, a search soon stalls on its large LPs, and so the heuristic starts with these ticks.
_LARGE, _CREDIT = 100_000, 3e7
# A column that no follower sees counts as a size if it is in so many rows. One in so many is kept, up to the
# last number. Each that is kept multiplies the pieces.
_ROWS_OF_A_SIZE, _ONE_IN, _MOST_SIZES = 8, 3, 2


def without_tying_rows(solver: Solver) -> Task | Unsuitable:
    """The heuristic."""
    suits = "hulls" in solver.kind.named and len(solver.polyhedra.pairs) >= FEWEST_PAIRS
    # Where the followers see few variables, the search over their ranges finds the points.
    if not suits or not solver.seeks_proof or sees_few(solver):
        return Unsuitable()
    delay = _DELAY if solver.program.size < _LARGE else -_CREDIT / _SHARE
    return Routine("untied", _steps(solver), solver.context, Share(solver.context, _SHARE, delay))


def _steps(solver: Solver) -> Steps[None]:
    if solver.leader != "hulls" and (members := _untied(solver.program, solver.polyhedra.seen)) is not None:
        yield from _offer_from(solver, members)


def with_fewer_sizes(solver: Solver) -> Steps[None]:
    """For a large program, whose own hulls would be long in coming, or could not be built."""
    program, incumbent, n = solver.program, solver.incumbent, solver.program.n
    is_large = "hulls" in solver.kind.named and program.size >= _LARGE
    if not (is_large and solver.seeks_proof and incumbent.faces):
        return
    seen, most = solver.polyhedra.seen & program.moves, program.upper[:n]
    is_busy = np.bincount(program.matrix.indices, minlength=n) >= _ROWS_OF_A_SIZE
    may_vanish = (program.lower[:n] == 0) & (most > 0) & (most < np.inf)
    sizes = np.flatnonzero(program.decided & ~seen & is_busy & may_vanish)
    if not (kept := min(len(sizes) // _ONE_IN, _MOST_SIZES)):
        return
    use = incumbent.face.solution.primal[sizes] / most[sizes]
    is_dropped = np.isin(np.arange(n), sizes[use.argsort(kind="stable")[:-kept]])
    box = np.array(propagate(program.with_fixed(is_dropped, np.zeros(n)), rounds=3))[:, :n]
    is_zero = program.decided & (np.abs(box) <= LEAST_MISS).all(axis=0)
    if np.count_nonzero(seen) > np.count_nonzero(is_zero & seen) >= np.count_nonzero(seen) / 2:
        yield from _offer_from(solver, np.setdiff1d(np.arange(len(program.lower)), np.flatnonzero(is_zero)))


def _offer_from(solver: Solver, members: Indices) -> Steps[None]:
    program, context, believed = solver.program, solver.context, solver.context.believed
    settings = Settings(solver.backend, executor=solver.settings.executor)
    caller = Solver(program, solver.kind, settings, context, Incumbent(program.margin))
    caller.seeks_proof = False
    inner = Subsolve(caller, Selection(program, members))
    for _ in inner.steps(_by_hulls):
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

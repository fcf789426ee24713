"""Local optima with integer leader variables.

Such a point is a local optimum with the integers held, and no change of one integer by 1, with the other
leader variables held, is better.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_lbp.algorithms.equilibrium.first_steps import first_face
from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.frame.face import Face
from pyomo_lbp.algorithms.frame.incumbent import Incumbent
from pyomo_lbp.algorithms.frame.verdict import UNBOUNDED, Proved, Status, Verdict
from pyomo_lbp.algorithms.heuristics.given_start import slack_at
from pyomo_lbp.algorithms.local.degenerate import reach_local_optimum
from pyomo_lbp.algorithms.structure.reduction import Reduction
from pyomo_lbp.algorithms.structure.responses import Response, Responses
from pyomo_lbp.lp.clock import Clock
from pyomo_lbp.lp.interface import Backend
from pyomo_lbp.program.arrays import Floats, Mask
from pyomo_lbp.program.bilevel import BilevelProgram

NO_STEP = Verdict(
    Status.LOCAL,
    "Local optimum: no bilevel-feasible point nearby is better, and none that changes one integer by 1.",
    "Theorem 3.4 with the integers held, and each step of one integer",
)
# A step that gains is doubled up to this often, so that a wide range takes few LPs.
_MOST_STRIDES = 20


def reach_integer_optimum(polyhedra: Polyhedra, incumbent: Incumbent) -> Verdict:
    """Improve the continuous variables and step the integers in turn, until neither gains."""
    program = polyhedra.program
    # Letting the leader's other variables follow a step makes for a stronger optimum, and costs nothing.
    steps = IntegerSteps(
        program, program.linking | program.integer, polyhedra.backend, polyhedra.clock, _MOST_STRIDES
    )
    moving = (program.lower < program.upper)[: program.n]
    has_endless_integer = np.isinf(program.upper - program.lower)[: program.n][program.integer].any()
    while True:
        if (program.linking & moving & ~program.integer).any():
            _descend_with_integers_held(polyhedra, incumbent)
        if not steps.improve(incumbent, incumbent.face.solution.primal[: program.n]):
            return NO_STEP
        if has_endless_integer:
            _require_bounded(polyhedra, incumbent)


def face_with_integers(polyhedra: Polyhedra, z: Floats) -> tuple[Polyhedra, Face]:
    """The polyhedra with the integers of `z` rounded and held, and steps 1 and 2 from `z` in them."""
    program = polyhedra.program
    z = np.clip(
        np.where(program.integer, np.rint(z), z), program.lower[: program.n], program.upper[: program.n]
    )
    held = polyhedra.restricted(program.with_fixed(program.integer, z))
    return held, first_face(held, slack_at(held, z))


def _require_bounded(polyhedra: Polyhedra, incumbent: Incumbent) -> None:
    """Raise Proved if the steps are on a face where they could go on for ever."""
    _, face = face_with_integers(polyhedra, incumbent.face.solution.primal[: polyhedra.program.n])
    # With rational data, an unbounded face that holds one integer point holds a ray of them.
    if face.value < math.inf and polyhedra.face(face.tight).value == -math.inf:
        raise Proved(UNBOUNDED)


def _descend_with_integers_held(polyhedra: Polyhedra, incumbent: Incumbent) -> None:
    z = incumbent.face.solution.primal[: polyhedra.program.n]
    held, face = face_with_integers(polyhedra, z)
    own = Incumbent(incumbent.margin)
    own.offer(face, "face")
    own.offer(Face.of_point(polyhedra.program, z), "face")  # in case a leader row spoilt that face
    try:
        reach_local_optimum(held, own)
    finally:
        if not incumbent.offer(own.face, "release"):
            incumbent.adopt(own.face)  # as good, and the one that the proof is about


class IntegerSteps:
    """Tries each change of one integer by 1, with the other `held` columns kept and the rest chosen anew."""

    def __init__(
        self, program: BilevelProgram, held: Mask, backend: Backend, clock: Clock, most_strides: int = 1
    ) -> None:
        self._most_strides = most_strides
        self._reduction = Reduction(program, held)
        self._responses = Responses(self._reduction, backend, clock)
        self._turn = 0

    def improve(self, incumbent: Incumbent, z: Floats) -> bool:
        """Offer the first better decision at or one step from that of `z`. False if there is none."""
        reduction, program = self._reduction, self._reduction.program
        held, integer = reduction.held, program.integer[reduction.held]
        x = np.where(integer, np.rint(z[held]), z[held])
        # A point from elsewhere may miss a row by its tolerance, and its neighbours may then do the same.
        missed, here = np.maximum(reduction.overdraft(x), 0.0), self._responses.to(x)
        if self._offer(incumbent, x, here):
            return True
        unnoticed = reduction.unnoticed(x, here.best) if here.best is not None else (integer & False,) * 2
        steps = [
            (column, step)
            for step, quiet, fits in zip(
                (-1, 1), unnoticed, (x > program.lower[held], x < program.upper[held]), strict=True
            )
            for column in np.flatnonzero(
                integer & fits & ~(quiet & (step * program.cost[held] >= 0))
            ).tolist()
        ]
        # Going on from where the last call stopped spares the steps that have only just failed.
        for column, step in sorted(steps, key=lambda move: (move[0] - self._turn) % len(x)):
            if self._stride(incumbent, x, column, step, missed):
                self._turn = column + 1
                return True
        return False

    def _stride(self, incumbent: Incumbent, x: Floats, column: int, step: int, missed: Floats) -> bool:
        """Take a step if it gains, and then ever longer ones while they do."""
        reduction, moved, taken = self._reduction, x.copy(), 0
        program, quantity = reduction.program, reduction.held[column]
        while taken < self._most_strides:
            moved[column] += step * 2**taken
            is_inside = program.lower[quantity] <= moved[column] <= program.upper[quantity]
            if not is_inside or (reduction.overdraft(moved) > missed).any():
                break
            if not self._offer(incumbent, moved, self._responses.to(moved, incumbent.cutoff)):
                break
            taken += 1
        return taken > 0

    def _offer(self, incumbent: Incumbent, x: Floats, response: Response) -> bool:
        return response.value < incumbent.cutoff and incumbent.offer(
            self._responses.face(x, response), "step"
        )

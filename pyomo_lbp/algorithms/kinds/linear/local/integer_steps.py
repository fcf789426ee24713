"""Local optima with integer leader variables.

Such a point is a local optimum with the integers held, and no change of one integer by 1, with the other
leader variables held, is better.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.follower.oracle import Oracle, Response
from pyomo_lbp.algorithms.follower.parametric import ParametricLp
from pyomo_lbp.algorithms.kinds.linear.local.degenerate import reach_local_optimum
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import UNBOUNDED, NoOptimum, Status, Verdict
from pyomo_lbp.program.arrays import Floats, Mask
from pyomo_lbp.program.bilevel import BilevelProgram

NO_STEP = Verdict(
    Status.LOCAL,
    "Local optimum: no bilevel-feasible point nearby is better, and none that changes one integer by 1.",
    "Theorem 3.4 with the integers held, and each step of one integer",
)
# A step that gains is doubled up to this often, so that a wide range takes few LPs.
MOST_STRIDES = 20


def reach_integer_optimum(polyhedra: Polyhedra, incumbent: Incumbent) -> Verdict:
    """Improve the continuous variables and step the integers in turn, until neither gains."""
    program = polyhedra.program
    # Letting the leader's other variables follow a step makes for a stronger optimum, and costs nothing.
    steps = polyhedra.integer_steps(program.linking | program.integer, MOST_STRIDES)
    moving = program.moves
    has_endless_integer = np.isinf(program.upper - program.lower)[: program.n][program.integer].any()
    while True:
        if (steps.held & moving & ~program.integer).any():
            _descend_with_integers_held(polyhedra, incumbent)
        if not steps.improve(incumbent, incumbent.face.solution.primal[: program.n]):
            return NO_STEP
        if has_endless_integer:
            _require_bounded(polyhedra, incumbent)


def face_with_integers(polyhedra: Polyhedra, z: Floats) -> tuple[Polyhedra, Face]:
    """The polyhedra with the integers of `z` rounded and held, and steps 1 and 2 from `z` in them."""
    z = polyhedra.program.rounded(z)
    held = polyhedra.with_integers(z)
    return held, held.face_at(z)


def _require_bounded(polyhedra: Polyhedra, incumbent: Incumbent) -> None:
    """Raise NoOptimum if the steps are on a face where they could go on for ever."""
    _, face = face_with_integers(polyhedra, incumbent.face.solution.primal[: polyhedra.program.n])
    # With rational data, an unbounded face that holds one integer point holds a ray of them.
    if face.value < math.inf and polyhedra.face(face.tight).value == -math.inf:
        raise NoOptimum(UNBOUNDED)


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


class IntegerSteps(ABC):
    """Tries each change of one integer by 1, with the other held columns kept and the rest chosen anew."""

    def __init__(self, program: BilevelProgram, held: Mask, most_strides: int) -> None:
        self._program, self.held, self._most_strides, self._turn = program, held, most_strides, 0
        self._stepping = program.integer.copy()
        self._stepping[program.digits.column] = False

    def improve(self, incumbent: Incumbent, z: Floats) -> bool:
        """Offer the first better decision at or one step from that of `z`. False if there is none."""
        program, n = self._program, self._program.n
        z, before = np.where(program.integer, np.rint(z), z), incumbent.value
        idle = self._start(incumbent, z)
        if incumbent.value < before:
            return True
        fits = np.array([z > program.lower[:n], z < program.upper[:n]])
        steps = [(column, 2 * up - 1) for up, column in np.argwhere(self._stepping & fits & ~idle).tolist()]
        # Going on from where the last call stopped spares the steps that have only just failed.
        for column, step in sorted(steps, key=lambda move: (move[0] - self._turn) % n):
            if self._stride(incumbent, z, column, step):
                self._turn = column + 1
                return True
        return False

    def _stride(self, incumbent: Incumbent, z: Floats, column: int, step: int) -> bool:
        """Take a step if it gains, and then ever longer ones while they do."""
        program, moved, taken = self._program, z.copy(), 0
        while taken < self._most_strides:
            moved[column] += step * 2**taken
            if not program.lower[column] <= moved[column] <= program.upper[column]:
                break
            if not self._offer(incumbent, program.digits.spelt(moved)):
                break
            taken += 1
        return taken > 0

    @abstractmethod
    def _start(self, incumbent: Incumbent, z: Floats) -> Mask:
        """Offer the decision itself. Return the steps down and the steps up that are sure to gain nothing."""

    @abstractmethod
    def _offer(self, incumbent: Incumbent, z: Floats) -> bool:
        """Offer a decision, and say whether it was better."""


class _ParametricSteps(IntegerSteps):
    def __init__(self, polyhedra: Polyhedra, held: Mask, most_strides: int) -> None:
        super().__init__(polyhedra.program, held, most_strides)
        self._parametric = ParametricLp(polyhedra.program, held)
        self._oracle = Oracle(self._parametric, polyhedra.backend, polyhedra.context)

    def _start(self, incumbent: Incumbent, z: Floats) -> Mask:
        program, parametric, x = self._program, self._parametric, z[self._parametric.held]
        # A point from elsewhere may miss a row by its tolerance, and its neighbours may then do the same.
        self._missed, here = np.maximum(parametric.overdraft(x), 0.0), self._oracle.best(x)
        self._take(incumbent, x, here)
        idle = np.zeros((2, program.n), dtype=bool)
        if here.activities is not None:
            idle[:, parametric.held] = parametric.unnoticed(x, here.activities)
        idle[:, program.digits.integer] = False  # the rows hold an integer's digits, which move with it
        return idle & (np.outer((-1, 1), program.cost) >= 0)

    def _offer(self, incumbent: Incumbent, z: Floats) -> bool:
        x = z[self._parametric.held]
        is_admitted = (self._parametric.overdraft(x) <= self._missed).all()
        return bool(is_admitted) and self._take(incumbent, x, self._oracle.best(x, incumbent.cutoff))

    def _take(self, incumbent: Incumbent, x: Floats, response: Response) -> bool:
        is_better = response.value < incumbent.cutoff
        return is_better and incumbent.offer(self._oracle.face(x, response), "step")


def integer_steps(polyhedra: Polyhedra, held: Mask, most_strides: int = 1) -> IntegerSteps:
    """The steps that keep the `held` columns."""
    return _ParametricSteps(polyhedra, held, most_strides)

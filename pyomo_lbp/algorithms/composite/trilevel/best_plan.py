"""The plan with the least proved ceiling on its worst case."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_lbp.algorithms.composite.trilevel.recourse import Evaluation, Recourse
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.verdict import INFIMUM_TOLERANCE, NoOptimum, Status, Verdict
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.trilevel import TrilevelProgram

UNBOUNDED = Verdict(
    Status.UNBOUNDED,
    "Unbounded: the leader's objective improves without end, even in the worst case. Add bounds.",
    "Column-and-constraint generation",
)
# In margins: a scenario is worse if it costs so much more, and the bounds have met at the second distance.
_STEP, MET = 20, 100


def step_at(program: TrilevelProgram, cost: float) -> float:
    """How much more a scenario has to cost, near a plan's whole cost, to count as worse."""
    return _STEP * program.margin(cost) if math.isfinite(cost) else 0.0


def jump_allowance(program: TrilevelProgram, cost: float) -> float:
    """How far below a plan's worst case a scenario may stay, for the sake of its margin from a jump."""
    return INFIMUM_TOLERANCE / 2 * program.objective_size(cost) if program.may_jump else 0.0


class BestPlan:
    """The incumbent's face is valued at the `ceiling`. Its `point` costs as much only if that `is_attained`.

    Where a worst case may have no scenario, a point within `INFIMUM_TOLERANCE` counts as attaining it. The
    face is then valued at that point, and the `ceiling` stays true.

    If the plans were searched in a program that `is_changed`, their responses are found again in this one.
    """

    def __init__(self, program: TrilevelProgram, is_changed: bool, solver: Solver) -> None:
        self._program, self._incumbent = program, solver.incumbent
        self._recourse = Recourse(program, solver.backend, solver.context) if is_changed else None
        self.point: Floats = np.zeros(0)
        self.ceiling, self._value, self.is_attained = math.inf, math.inf, False

    def offer(self, worst: Evaluation, ceiling: float) -> None:
        """Take a plan that always has recourse, by its worst scenario found and a second-stage ceiling."""
        program = self._program
        if ceiling == -math.inf:
            raise NoOptimum(UNBOUNDED)
        if not math.isfinite(worst.cost):
            return
        paid = program.plan_cost(worst.point)
        is_exact = bool(ceiling <= worst.cost + 3 * step_at(program, paid + worst.cost))
        is_attained = is_exact or bool(ceiling <= worst.cost + jump_allowance(program, paid + worst.cost))
        value = paid + (worst.cost if is_attained else ceiling)
        # Of two plans with one ceiling, the better known wins, or else the later, which has survived more.
        allowed = MET * program.margin(value) * (is_attained - self.is_attained) if value < math.inf else 0.0
        if value <= self._value + allowed:
            point = worst.point if self._recourse is None else self._recourse.at(worst.point).point
            face = Face.of_point(program, point)
            self._incumbent.adopt(replace(face, solution=replace(face.solution, value=value)))
            self.point, self._value, self.is_attained = point, value, is_attained
            self.ceiling = value if is_exact else paid + ceiling

    @property
    def is_approached(self) -> bool:
        """Whether the point counts as the worst case, though the ceiling lies a little above it."""
        return self.ceiling > self._value

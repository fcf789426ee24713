"""The followers' response to a decision, and what it is worth to the leader."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_lbp.algorithms.follower.reduction import Reduction
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.certificates import Accuracy, Solution, resolving
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.lp.context import Context
from pyomo_lbp.lp.interface import Backend
from pyomo_lbp.program.arrays import ROUNDING, Floats
from pyomo_lbp.program.bilevel import BilevelProgram


class Response(NamedTuple):
    """`value` is the leader's cost and `best` the activities at it; past a cutoff, only a bound and None."""

    answer: Solution
    value: float
    best: Floats | None


@dataclass
class _ShiftedMargin:
    """The program's margin for an LP that sees only the free columns' cost. `held` is the rest of it."""

    program: BilevelProgram
    held: float = 0.0

    def __call__(self, cost: float) -> float:
        return self.program.margin(cost + self.held)


class Responses:
    """Two hot LPs over a Reduction: the followers' own, and the leader's choice among their optima."""

    def __init__(self, reduction: Reduction, backend: Backend, context: Context) -> None:
        self.reduction, self.backend, self.context = reduction, backend, context
        program = reduction.program
        self.follower_cost, self._leader_cost = (
            program.follower_cost[reduction.free],
            program.cost[reduction.free],
        )
        self._held_cost = program.cost[reduction.held]
        accuracy = Accuracy(program.least_miss, resolving(self.follower_cost))
        self.followers = LinearProgram(reduction.matrix, backend, context, accuracy)
        accuracy = Accuracy(program.least_miss, resolving(program.cost))
        self._margin = _ShiftedMargin(program)
        self._leader = LinearProgram(reduction.matrix, backend, context, accuracy, self._margin)

    def some_answer(self, rhs: Floats) -> Solution:
        """A point that meets a demand of the moving sides, and that the backend takes for the optimum."""
        return self.followers.find_point(self.follower_cost, *self.reduction.follower_limits(rhs))

    def to(self, x: Floats, cutoff: float = math.inf) -> Response:
        """The followers' optimum, and the leader's best among their optima if that costs less than `cutoff`.

        The rows on held columns alone are not looked at.
        """
        lower, upper = self._limits(x)
        answer = self.followers.solve_for_duals(self.follower_cost, lower, upper)
        if not answer.optimal:
            return Response(answer, math.inf, None)
        # The optima are the points at which every constraint with a dual stays at its side.
        optima = np.where(answer.dual < 0, upper, lower), np.where(answer.dual > 0, lower, upper)
        limits = self.reduction.with_leader_sides(x, *optima)
        value, best = self._bound(x, limits, cutoff) if cutoff < math.inf else -math.inf, None
        if value < cutoff:
            self._margin.held = float(self._held_cost @ x)
            found = self._leader.solve_for_output(self._leader_cost, *limits)
            value, best = found.value + self._margin.held, found.primal if found.optimal else None
        if value == math.inf and not self.reduction.has_leader_sides:
            raise NumericalError("The followers' optima were lost in rounding.")
        return Response(answer, value, best)

    def relaxed_bound(self, x: Floats, cutoff: float) -> float:
        """A bound on the leader's cost if it could choose any feasible response."""
        return self._bound(x, self.reduction.with_leader_sides(x, *self._limits(x)), cutoff)

    def ideal(self, x: Floats) -> Solution:
        """A guess at the feasible response that the leader would choose."""
        return self._leader.guess(self._leader_cost, *self.reduction.with_leader_sides(x, *self._limits(x)))

    def offer(self, incumbent: Incumbent, x: Floats, response: Response, event: str) -> bool:
        """Offer the response to a decision, if the rows on held columns admit it."""
        if response.answer.value == math.inf:
            self.note_infeasible_decision(incumbent, x)
        is_better = response.value < incumbent.cutoff and self.reduction.admits(x)
        return is_better and incumbent.offer(self.face(x, response), event)

    def note_infeasible_decision(self, incumbent: Incumbent, x: Floats) -> None:
        """Record a decision that leaves the followers infeasible, if the leader could make it."""
        if incumbent.infeasible_decision is None and self.reduction.admits(x):
            incumbent.infeasible_decision = self.reduction.point(x, np.zeros(len(self.reduction.free)))

    def face(self, x: Floats, response: Response) -> Face:
        """A response that is below its cutoff, in the form that an incumbent takes."""
        if response.best is None:
            return Face.unbounded()
        return Face.of_point(self.reduction.program, self.reduction.point(x, response.best))

    def _limits(self, x: Floats) -> tuple[Floats, Floats]:
        return self.reduction.follower_limits(self.reduction.moving.rhs(x))

    def _bound(self, x: Floats, limits: tuple[Floats, Floats], cutoff: float) -> float:
        self._margin.held = float(self._held_cost @ x)
        rounding = ROUNDING * float(np.abs(self._held_cost) @ np.abs(x))
        found = self._leader.find_bound(self._leader_cost, *limits, cutoff - self._margin.held + rounding)
        return found.bound + self._margin.held - rounding

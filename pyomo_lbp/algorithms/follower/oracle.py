"""The follower oracle: the value function at a decision, and the best and the worst optimal response."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_lbp.algorithms.follower.parametric import ParametricLp
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend, Limits
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.certificates import Accuracy, Solution, resolving
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import ROUNDING, Floats, Matrix
from pyomo_lbp.program.bilevel import BilevelProgram

_LOST = "The followers' optima were lost in rounding."


@dataclass(slots=True)
class Optima:
    """The optimal responses to the decision `x`. They lie within `limits`, and `solution` is one of them.

    Its value is the value function: +inf if the followers are infeasible, and -inf if they are unbounded.
    """

    x: Floats
    solution: Solution
    limits: Limits


class Response(NamedTuple):
    """The leader's cost and the activities at its best; past a cutoff, only a bound and None.

    `optimum` is any one of the followers' optima.
    """

    optimum: Solution
    value: float
    activities: Floats | None


@dataclass
class _ShiftedMargin:
    """The program's margin for an LP that sees only the free columns' cost. `held` is the rest of it."""

    program: BilevelProgram
    held: float = 0.0

    def __call__(self, cost: float) -> float:
        return self.program.margin(cost + self.held)


class Responder(ABC):
    """What the oracle of every kind of program does: it answers a decision.

    A decision is the values of a ParametricLp's held columns, and a response is the activities of its LP. The
    rows on held columns alone are not looked at, except by `offer`.
    """

    def __init__(self, parametric: ParametricLp, backend: Backend, context: Context) -> None:
        self.parametric, self.backend, self.context = parametric, backend, context

    @abstractmethod
    def best(self, x: Floats, cutoff: float = math.inf) -> Response:
        """The optimistic response: the leader's best among the optima, if that costs less than `cutoff`."""

    def offer(self, incumbent: Incumbent, x: Floats, response: Response, event: str) -> bool:
        """Offer the response to a decision, if the rows on held columns admit it."""
        if response.optimum.value == math.inf:
            self.note_infeasible_decision(incumbent, x)
        is_better = response.value < incumbent.cutoff and self.parametric.admits(x)
        return is_better and incumbent.offer(self.face(x, response), event)

    def note_infeasible_decision(self, incumbent: Incumbent, x: Floats) -> None:
        """Record a decision that leaves the followers infeasible, if the leader could make it."""
        if incumbent.infeasible_decision is None and self.parametric.admits(x):
            incumbent.infeasible_decision = self.parametric.point(x, np.zeros(len(self.parametric.free)))

    def face(self, x: Floats, response: Response) -> Face:
        """A response that is below its cutoff, in the form that an incumbent takes."""
        if response.activities is None:
            return Face.unbounded()
        return Face.of_point(self.parametric.program, self.parametric.point(x, response.activities))


class Oracle(Responder):
    """For followers whose costs are fixed, so that their optima can be told without the leader's prices.

    These are LPs. Followers with integers override `optima` and the choices among them.
    """

    def __init__(self, parametric: ParametricLp, backend: Backend, context: Context) -> None:
        super().__init__(parametric, backend, context)
        program = parametric.program
        self.follower_cost = program.follower_cost[parametric.free]
        self._leader_cost, self._held_cost = program.cost[parametric.free], program.cost[parametric.held]
        # The followers and the leader each have an LP, so that neither spoils the other's hot start.
        accuracy = Accuracy(program.least_miss, resolving(self.follower_cost))
        self._followers = LinearProgram(parametric.matrix, backend, context, accuracy)
        accuracy = Accuracy(program.least_miss, resolving(program.cost))
        self._margin = _ShiftedMargin(program)
        self._leader = LinearProgram(parametric.matrix, backend, context, accuracy, self._margin)

    def optima(self, x: Floats, cost: Floats | None = None) -> Optima:
        """Solve the followers, under their own costs unless the decision has changed those to `cost`."""
        lower, upper = self._limits(x)
        solution = self._followers.solve_for_duals(self.follower_cost if cost is None else cost, lower, upper)
        return Optima(
            x, solution, on_sides(solution.dual, lower, upper) if solution.optimal else (lower, upper)
        )

    def best(self, x: Floats, cutoff: float = math.inf) -> Response:
        optima = self.optima(x)
        if not optima.solution.optimal:
            return Response(optima.solution, math.inf, None)
        response = self._best_among(optima, cutoff)
        if response.value == math.inf and not self.parametric.has_leader_sides:
            raise NumericalError(_LOST)
        return response

    def worst(self, optima: Optima, harm: Floats) -> Solution:
        """The pessimistic response: the optimum with the greatest harm·y. Its value is minus that."""
        found = self._least_among(optima, -harm)
        if found.value == math.inf:
            raise NumericalError(_LOST)
        return found

    def some_response(self, rhs: Floats, will_do: Callable[[Floats], bool] = lambda _: True) -> Solution:
        """A point that meets the moving sides' `rhs`: one that `will_do`, or the backend's optimum."""
        return self._followers.find_point(self.follower_cost, *self.parametric.follower_limits(rhs))

    def has_response(self, rhs: Floats) -> bool:
        """Whether there is such a point, with integers relaxed."""
        lower, upper = self.parametric.follower_limits(rhs)
        zeros = np.zeros(len(self.parametric.free))
        idle = np.clip(zeros, lower[: len(zeros)], upper[: len(zeros)])
        activities = np.append(idle, self.parametric.matrix @ idle)
        if ((lower <= activities) & (activities <= upper)).all():
            return True
        return self._followers.find_point(zeros, lower, upper).value < math.inf

    def relaxed_bound(self, x: Floats, cutoff: float) -> float:
        """A bound on the leader's cost if it could choose any feasible response."""
        return self._bound(x, self.parametric.with_leader_sides(x, *self._limits(x)), cutoff)

    def ideal(self, x: Floats) -> Solution:
        """A guess at the feasible response that the leader would choose."""
        return self._leader.guess(self._leader_cost, *self.parametric.with_leader_sides(x, *self._limits(x)))

    def _best_among(self, optima: Optima, cutoff: float) -> Response:
        """The leader's best within the limits of the optima, and within its own rows."""
        x, limits = optima.x, self.parametric.with_leader_sides(optima.x, *optima.limits)
        if cutoff < math.inf and (bound := self._bound(x, limits, cutoff)) >= cutoff:
            return Response(optima.solution, bound, None)
        self._margin.held = float(self._held_cost @ x)
        found = self._leader.solve_for_output(self._leader_cost, *limits)
        return Response(
            optima.solution, found.value + self._margin.held, found.primal if found.optimal else None
        )

    def _least_among(self, optima: Optima, cost: Floats) -> Solution:
        return self._ties.solve_for_output(cost, *optima.limits)

    @cached_property
    def _ties(self) -> LinearProgram:
        return self._lp_for_ties(self.parametric.matrix)

    def _lp_for_ties(self, matrix: Matrix) -> LinearProgram:
        """An LP that resolves the least of both levels' costs, whatever the leader's constant."""
        program = self.parametric.program
        accuracy = Accuracy(program.least_miss, min(resolving(self.follower_cost), resolving(program.cost)))
        finest = min(program.margin(-program.constant), accuracy.dual)
        return LinearProgram(
            matrix, self.backend, self.context, accuracy, lambda value: finest + 1e-9 * abs(value)
        )

    def _limits(self, x: Floats) -> Limits:
        return self.parametric.follower_limits(self.parametric.moving.rhs(x))

    def _bound(self, x: Floats, limits: Limits, cutoff: float) -> float:
        self._margin.held = float(self._held_cost @ x)
        rounding = ROUNDING * float(np.abs(self._held_cost) @ np.abs(x))
        found = self._leader.find_bound(self._leader_cost, *limits, cutoff - self._margin.held + rounding)
        return found.bound + self._margin.held - rounding


def on_sides(dual: Floats, lower: Floats, upper: Floats) -> Limits:
    """The limits of an LP's optimal face, on which every constraint with a dual stays at its side."""
    return np.where(dual < 0, upper, lower), np.where(dual > 0, lower, upper)


OracleKind = Callable[[ParametricLp, Backend, Context], Responder]

"""The follower's LP at a plan and a scenario, and the bounds on the second stage that a few such LPs give."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_lbp.algorithms.composite.trilevel.scenario_set import ScenarioSet
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend, Limits
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.certificates import Accuracy, Solution, resolving
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.lp.checked_milp import CheckedMilp, confirmed_milp
from pyomo_lbp.program.arrays import FORGIVEN, ROUNDING, Floats, rows_of, sums
from pyomo_lbp.program.intervals import row_ranges
from pyomo_lbp.program.trilevel import TrilevelProgram
from pyomo_lbp.reformulations.trilevel import elastic


class Evaluation(NamedTuple):
    """The second stage's `cost` at the plan and the scenario of `point`, which also has the response.

    It is +inf without recourse, and -inf if the follower is unbounded. At any plan z, with this scenario,
    the cost is at least `floor + slope·(z - point)`. Without recourse, the total violation is. With
    integer recourse that holds at the plan of `point` alone, and the slope only guides the adversary.
    """

    cost: float
    point: Floats
    floor: float
    slope: Floats

    @property
    def harm(self) -> tuple[float, float]:
        """A key that is greater for the worse scenario."""
        return self.cost, self.floor


def worst_of(found: list[Evaluation]) -> Evaluation:
    """The first of those with the greatest harm."""
    return max(found, key=lambda one: one.harm)


class Recourse:
    """An LP or a MILP over the follower's rows, with the leader's and the adversary's columns fixed."""

    def __init__(self, program: TrilevelProgram, backend: Backend, context: Context) -> None:
        self.program, self._backend, self._context, n = program, backend, context, program.n
        rows = np.flatnonzero(program.followed[n:])
        self._members, self._is_held = np.append(np.arange(n), n + rows), ~program.followed[:n]
        accuracy = Accuracy(program.least_miss, resolving(program.cost))
        self._lp = LinearProgram(rows_of(program.matrix, rows), backend, context, accuracy)

    @cached_property
    def elastic(self) -> Recourse:
        """The same for the least total violation."""
        return Recourse(elastic(self.program), self._backend, self._context)

    def at(self, z: Floats) -> Evaluation:
        """The best response to the plan and the scenario of `z`."""
        n, prices = self.program.n, self.program.prices
        found = self._respond(z)
        if found.value == math.inf:
            missed = self.elastic._respond(self.elastic.widened(z))
            if not missed.optimal:  # the bounds of a column cross
                return Evaluation(math.inf, z, 1.0, np.zeros(n))
            return Evaluation(math.inf, z, missed.bound, missed.dual[:n] * self._is_held)
        if found.value == -math.inf:
            return Evaluation(-math.inf, z, -math.inf, np.zeros(n))
        point = np.where(self._is_held, z, found.primal[:n])
        paid = sums(prices.first, prices.coefficient * point[prices.second], n)
        return Evaluation(found.value, point, found.bound, found.dual[:n] * self._is_held + paid)

    def reduced_costs(self, z: Floats) -> Floats:
        """The size of each column's at the best response, or infinity without one."""
        found = self._solve(z)
        return np.abs(found.dual[: self.program.n]) if found.optimal else np.full(self.program.n, np.inf)

    def widened(self, z: Floats) -> Floats:
        """A point of a program with fewer columns."""
        return np.append(z, np.zeros(self.program.n - len(z)))

    def ceiling(self, z: Floats, scenarios: ScenarioSet) -> float:
        """A bound on the second stage's cost at a plan. If it is finite, all scenarios have recourse."""
        least = math.inf
        for way in (self._by_one_response, self._by_simplex)[: 1 if self.program.prices else 2]:
            try:
                least = min(least, way(z, scenarios))
            except NumericalError:
                continue
        return least

    def _respond(self, z: Floats) -> Solution:
        """With integers, the duals are the mean of those with the integers held and with them relaxed."""
        program, relaxed = self.program, self._solve(z)
        if not program.has_integer_recourse or relaxed.value == math.inf:
            return relaxed
        cost, limits = program.second_stage_cost(z) * relaxed.optimal, np.array(self._limits(z))
        # Where the master takes cuts, they rest on this optimum.
        solve = confirmed_milp if len(program.blocking) or not len(program.links) else CheckedMilp
        found = solve(self._lp, program.integer & ~self._is_held, cost, limits).solution
        if not (found.optimal and relaxed.optimal):
            return relaxed if found.optimal else found
        least = found.value - FORGIVEN * float(np.abs(cost) @ np.abs(found.primal[: program.n]))
        return Solution(found.value, found.primal, (found.dual + relaxed.dual) / 2, least)

    def _solve(self, z: Floats) -> Solution:
        return self._lp.solve(self.program.second_stage_cost(z), *self._limits(z))

    def _limits(self, z: Floats) -> Limits:
        held = self.program.with_fixed(self._is_held, z)
        return held.lower[self._members], held.upper[self._members]

    def _by_one_response(self, z: Floats, scenarios: ScenarioSet) -> float:
        """The worst cost of a response that withstands the adversary's whole box at once."""
        program, n, prices = self.program, self.program.n, self.program.prices
        is_moving = program.adversarial[:n] & program.linking
        box = (np.where(is_moving, side[:n], 0.0) for side in (program.lower, program.upper))
        least, most = (side[self._members[n:] - n] for side in row_ranges(program, *box))
        lower, upper = self._limits(np.where(is_moving, 0.0, z))
        lower[n:], upper[n:] = lower[n:] - least, upper[n:] - most
        cost, believed = program.second_stage_cost(z), self._context.believed
        if program.has_integer_recourse:
            found = CheckedMilp(
                self._lp, program.integer & ~self._is_held, cost, np.array([lower, upper])
            ).solution
            self._context.believed = believed  # any response will do
        else:
            found = self._lp.find_point(cost, lower, upper)
        if not found.optimal:
            return math.inf
        y = found.primal[:n] * ~self._is_held
        gain = program.cost + sums(prices.first, prices.coefficient * y[prices.second], n)
        return _rounded_up(program.cost * y) + scenarios.most_gain(z, gain)

    def _by_simplex(self, z: Floats, scenarios: ScenarioSet) -> float:
        """The cost is convex in the scenario, so its values at the corners of a larger simplex bound it.

        The simplex has one corner where the adversary is idle, and the others as far along each of its
        columns as there is recourse. The follower's integers stay as they are in `z`.
        """
        if self.program.has_integer_recourse:
            held = Recourse(self.program.with_recourse_held(z), self._backend, self._context)
            return held._by_simplex(z, scenarios)
        program, (idle, way) = self.program, scenarios.idle(z)
        columns = np.flatnonzero(way * program.linking)
        origin = self._solve(idle)
        if not origin.optimal:
            return math.inf
        rate, farthest, share = np.zeros(program.n), [], 0.0
        for count, j in enumerate(columns.tolist(), start=1):
            lower, upper = self._limits(idle)
            (upper if way[j] > 0 else lower)[j] += (
                way[j] * len(columns) * (program.upper[j] - program.lower[j])
            )
            far = self._lp.find_point(-way[j] * np.eye(1, program.n, j)[0], lower, upper)
            if not far.optimal or far.primal[j] == idle[j]:
                return math.inf
            rate[j] = 1 / (far.primal[j] - idle[j])
            farthest.append(far.primal[: program.n])
            # The share of the simplex that the scenarios fill only grows, so a few looks give up early.
            is_due = count.bit_count() == 1 or count == len(columns)
            if is_due and (share := scenarios.most_gain(z, rate) - float(rate @ idle)) > 1 + FORGIVEN:
                return math.inf
        cost = program.second_stage_cost(idle)
        gain = cost * ~program.linking
        for j, end in zip(columns.tolist(), farthest, strict=True):
            # A nearer corner will do if there is room to spare, and costs less.
            near = idle.copy()
            near[j] += np.clip(share * (1 + FORGIVEN), 1e-3, 1.0) / rate[j]
            found = self._lp.find_point(cost, *self._limits(near))
            corner = found.primal[: program.n] if found.optimal else end
            gain[j] = (_rounded_up(cost * corner) - origin.value) / (corner[j] - idle[j])
        return (
            origin.value
            + scenarios.most_gain(z, gain)
            - float((gain * program.adversarial[: program.n]) @ idle)
        )


def second_stage_floor(program: TrilevelProgram, backend: Backend, context: Context) -> float:
    """A bound on the second stage's cost at every plan and scenario, or -inf."""
    n, prices = program.n, program.prices
    ends = np.sort(
        [prices.coefficient * side[prices.first] for side in (program.lower, program.upper)], axis=0
    )
    cheapest, dearest = (sums(prices.second, end, n) for end in ends)
    # A price is lowest where its column is positive, and can gain only as far as that goes the other way.
    below, above = np.minimum(program.lower[:n], 0.0), np.maximum(program.upper[:n], 0.0)
    is_cheap, varies = -below <= above, cheapest < dearest
    constant = (dearest - cheapest)[varies] @ np.maximum(below, -above)[varies]
    cost = np.where(program.planned[:n], 0.0, program.cost + np.where(is_cheap, cheapest, dearest))
    lp = LinearProgram(program.matrix, backend, context, Accuracy(program.least_miss, resolving(cost)))
    least = lp.find_bound(cost, program.lower, program.upper).bound
    return least + float(constant) if least < math.inf else 0.0  # without a point, any bound holds


def _rounded_up(terms: Floats) -> float:
    return float(terms.sum() + ROUNDING * np.abs(terms).sum())

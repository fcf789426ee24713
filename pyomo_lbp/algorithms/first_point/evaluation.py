"""The followers' response to a decision, on the problem as written and with no set-up to speak of.

The programs that the methods solve have a multiplier for each row, or four rows for each product. One LP over
those can take longer than a thousand answers here. Nothing is proved: a point counts once it is verified.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from pyomo_lbp.algorithms.follower.oracle import on_sides
from pyomo_lbp.algorithms.follower.parametric import ParametricLp
from pyomo_lbp.algorithms.kinds.integer.oracle import IntegerOracle
from pyomo_lbp.algorithms.kinds.quadratic.potential import Potential, potential_of
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.lp.certificates import Accuracy, Solution
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.lp.whole_points import WholePoints, whole_points
from pyomo_lbp.program.arrays import Floats, Mask, connected_parts, from_entries, sums, weighted_rows
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.problem import LEADER_COST, Problem, Products
from pyomo_lbp.reformulations.scaling import scale

# Two responses tie if their costs differ by this share of their terms. A row may be missed by the second.
_TIE, _MISS = 1e-10, 1e-8


def decision_of(problem: Problem) -> Mask:
    """The leader's columns that have to be set. LPs choose the others."""
    is_factor = np.isin(np.arange(problem.n), problem.products.first)
    return problem.decided & (problem.seen | problem.integer | is_factor)


class Evaluator:
    """Answers decisions, each from a hot start. `z` is a typical one, from which the units are taken.

    The products in the followers' rows are held at `z`, so with those it suits that decision alone.
    """

    def __init__(self, problem: Problem, z: Floats, context: Context) -> None:
        self._problem, self._context, n = problem, context, problem.n
        self._is_held, self._prices = decision_of(problem), problem.prices
        self._paid = problem.products[problem.products.place == LEADER_COST]
        self._scaled = scale(BilevelProgram.of(problem.held_at(z * problem.decided)))
        program = self._scaled.program
        self._leader = LinearProgram(program.matrix, HighsBackend(), context, Accuracy(program.least_miss))
        self._is_settled = program.integer & program.followed[:n]
        self._is_settled[problem.response_prices.first] = self._is_settled[problem.duals.column] = True
        self._listed: tuple[bytes, WholePoints | None] = (b"", None)

    @property
    def can_answer(self) -> bool:
        """False for a game without a potential."""
        return self._problem.has_separate_lps or self._potential is not None

    def point(self, z: Floats) -> Floats | None:
        """The decision of `z` with a response that keeps to the leader's rows, if one is found."""
        problem, scaled, n = self._problem, self._scaled, self._problem.n
        self._context.remaining()
        self._context.ticks += problem.size / 100 + len(problem.products) / 50
        z = np.where(problem.decided, z, 0.0)
        cost = (problem.follower_cost + _by_second(self._prices, z)) / scaled.multiplier_unit[:n]
        has_integers = len(problem.follower_integers) > 0
        found = self._whole_response(z, cost) if has_integers else self._convex_response(z, cost)
        if not found.optimal:
            return None
        z = scaled.to_original(found.primal)
        if problem.duals:
            rows = n + problem.duals.row
            z[problem.duals.column] = problem.duals.sign * (found.dual * scaled.multiplier_unit)[rows]
        is_settled = self._is_settled | (has_integers & problem.followed[:n])
        chosen: Floats | None = z
        if not (is_settled | self._is_held).all():
            chosen = self._leaders_choice(z, is_settled | self._is_held, found.dual)
        return chosen if chosen is not None and self._meets_rows(chosen) else None

    def _convex_response(self, z: Floats, cost: Floats) -> Solution:
        potential = self._potential
        return (
            Solution(math.nan)
            if potential is None
            else potential.optimum(self._scaled.from_original(z), cost)
        )

    @cached_property
    def _potential(self) -> Potential | None:
        scaled, own = self._scaled, self._problem.response_prices
        rates = own.coefficient * scaled.unit[own.first] / scaled.multiplier_unit[own.second]
        jacobian = from_entries((own.second, own.first, rates), (scaled.program.n,) * 2)
        return potential_of(scaled.program, jacobian, HighsBackend(), self._context)

    def _whole_response(self, z: Floats, cost: Floats) -> Solution:
        parametric = self._parametric
        x = self._scaled.from_original(z)[parametric.held]
        if (listed := self._whole_points(x)) is not None:
            y = _best_of(listed, cost[parametric.free], self._leaders_cost(z)[parametric.free])
        elif (found := self._oracle.optima(x, cost[parametric.free]).solution).optimal:
            y = found.primal
        else:
            return found
        return Solution(0.0, parametric.point(x, y), np.zeros(len(self._problem.lower)))

    @cached_property
    def _parametric(self) -> ParametricLp:
        return ParametricLp(self._scaled.program, ~self._problem.followed[: self._problem.n])

    @cached_property
    def _oracle(self) -> IntegerOracle:
        return IntegerOracle(self._parametric, HighsBackend(), self._context)

    def _whole_points(self, x: Floats) -> WholePoints | None:
        """All the responses, if every follower has only a few."""
        parametric, moving = self._parametric, self._parametric.moving
        if not parametric.program.integer[parametric.free].all():
            return None
        if (key := b"sides" + moving.rhs(x).tobytes()) != self._listed[0]:
            matrix, (lower, upper) = parametric.matrix, parametric.follower_limits(moving.rhs(x))
            has_side = (np.isfinite(lower) | np.isfinite(upper))[matrix.shape[1] :]
            part = connected_parts(matrix, has_side, np.ones(matrix.shape[1], dtype=bool))
            part[matrix.shape[1] :][~has_side] = -1
            listed = whole_points(matrix, lower - _MISS, upper + _MISS, part)
            self._context.ticks += listed.points.nnz / 5
            self._listed = key, listed if np.isin(part[part >= 0], listed.part).all() else None
        return self._listed[1]

    def _leaders_cost(self, z: Floats) -> Floats:
        """With the first factor of each product held. A pessimistic follower's columns count against it."""
        problem, n = self._problem, self._problem.n
        cost = (problem.cost + _by_second(self._paid, z)) * self._scaled.unit[:n] / self._scaled.cost_unit
        return np.where(np.isin(problem.owner[:n], problem.pessimistic), -cost, cost)

    def _leaders_choice(self, z: Floats, is_fixed: Mask, dual: Floats) -> Floats | None:
        """The other columns, among the responses that the followers' duals allow."""
        scaled, program = self._scaled, self._scaled.program
        lower, upper = on_sides(dual * program.followed, program.lower, program.upper)
        fixed = np.flatnonzero(is_fixed)
        lower[fixed] = upper[fixed] = scaled.from_original(z)[fixed]
        found = self._leader.guess(self._leaders_cost(z), lower, upper)
        return np.where(is_fixed, z, scaled.to_original(found.primal)) if found.optimal else None

    def _meets_rows(self, z: Floats) -> bool:
        problem = self._problem
        if problem.followed[problem.n :].all():
            return True
        here, terms = problem.activities(z), self._in_rows
        here += sums(problem.n + terms.place, terms.values(z), len(here))
        missed = np.maximum(problem.lower - here, here - problem.upper)
        return bool((missed <= _MISS * (1 + problem.magnitudes(z)))[~problem.followed].all())

    @cached_property
    def _in_rows(self) -> Products:
        return self._problem.products[self._problem.products.place >= 0]


def _by_second(products: Products, z: Floats) -> Floats:
    """What the products add to the cost of each second factor."""
    return sums(products.second, products.coefficient * z[products.first], len(z))


def _best_of(listed: WholePoints, cost: Floats, tie_cost: Floats) -> Floats:
    """The cheapest point of each part, with ties broken by another cost."""
    points, starts = listed.points, listed.starts
    lengths, costs = np.diff(starts, append=len(listed.part)), points @ cost
    least = np.minimum.reduceat(costs, starts).repeat(lengths)
    is_tie = costs <= least + _TIE * (np.abs(least) + np.abs(cost).max())
    second = np.where(is_tie, points @ tie_cost, np.inf)
    best = np.flatnonzero(second == np.minimum.reduceat(second, starts).repeat(lengths))
    chosen = np.zeros(len(costs))
    chosen[best[best.searchsorted(starts)]] = 1.0
    return weighted_rows(points, chosen)

"""Z and S where the leader sets prices or counts duals, so that it cares about the point of S too."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_lbp.algorithms.equilibrium.polyhedra import ZERO, AnyPolyhedra, Polyhedra
from pyomo_lbp.algorithms.follower.oracle import Oracle
from pyomo_lbp.algorithms.follower.parametric import ParametricLp
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.verdict import NO_KKT_POINT
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend
from pyomo_lbp.lp.certificates import Accuracy, Solution, resolving
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.lp.halves import HalvedProgram
from pyomo_lbp.program.arrays import (
    LEAST_MISS,
    ROUNDING,
    Floats,
    Indices,
    Mask,
    Matrix,
    connected_parts,
    entries_of,
    without_traces,
)
from pyomo_lbp.program.pairs import Pairs, all_pairs
from pyomo_lbp.reformulations.products.multipliers import PricedProgram

# The share by which prices are lowered to break the followers' ties.
_JUST_BELOW = 1e-6


class PricedPolyhedra(Polyhedra):
    """`primal` is one LP over both Z and S, in two halves unless a column or row of the leader joins them.

    A face holds its tight pairs' slacks at zero, and the multipliers of all the others. `dual` is not used.
    """

    IF_EMPTY = NO_KKT_POINT
    program: PricedProgram

    def __init__(
        self, program: PricedProgram, backend: Backend, context: Context, pairs: Pairs | None = None
    ) -> None:
        """Every multiplier is a column that may matter to the leader, so no pair is dropped."""
        super().__init__(program, backend, context, all_pairs(program))
        n = program.n
        # The column of each pair's multiplier.
        self.columns = self.program.first_multiplier + np.arange(len(self.pairs))
        accuracy = Accuracy(
            min(program.least_miss, resolving(program.follower_cost)), resolving(program.cost)
        )
        in_z = Accuracy(min(accuracy.primal, self.program.least_miss_in_z), accuracy.dual)
        accuracy = Accuracy(min(accuracy.primal, self._accuracy_for_costs()), accuracy.dual)
        parts = connected_parts(
            program.matrix, np.ones(len(program.lower) - n, dtype=bool), np.ones(n, dtype=bool)
        )
        # A row of S may hold a price and no multiplier.
        in_s = np.isin(
            parts,
            np.append(parts[self.program.first_multiplier : n], parts[n + self.program.first_dual_row :]),
        )
        self.is_joined = bool((in_s & program.followed).any())
        joined = replace(
            accuracy, finer_rows=self.program.first_dual_row, finer=min(in_z.primal, accuracy.primal)
        )
        self.primal = self._primal(in_s, in_z, accuracy, joined)

    def _primal(self, in_s: Mask, in_z: Accuracy, accuracy: Accuracy, joined: Accuracy) -> LinearProgram:
        matrix, margin = self.program.matrix, self.program.margin
        if self.is_joined:
            return LinearProgram(matrix, self.backend, self.context, joined, margin)
        return HalvedProgram(matrix, ~in_s, self.backend, self.context, (in_z, accuracy), margin)

    def _accuracy_for_costs(self) -> float:
        """The most that a row of S may be off by where it matters more than its terms suggest.

        That is where a price all but cancels the cost, either at its bound or where it cancels another cost.
        It is also where the column is far from zero, so that the error counts many times in the revenue.
        """
        program, n = self.program, self.program.n
        least_value = np.abs(np.clip(0.0, program.lower[:n], program.upper[:n]))
        allowed = LEAST_MISS / np.maximum(least_value, 1.0)
        for side in (program.lower, program.upper):
            net = np.abs(self.follower_cost(np.where(np.isfinite(side), side, 0.0)))
            allowed = np.where(net > 0, np.minimum(allowed, 0.01 * net), allowed)
        row, price, rate = entries_of(self.prices)
        column = np.flatnonzero(program.followed[:n])[row]
        even = program.follower_cost[column] / rate
        order = np.lexsort((even, price))
        gaps = without_traces(np.diff(even[order]), np.abs(even[order[1:]])) * (np.diff(price[order]) == 0)
        near = order[1:][gaps > 0]
        np.minimum.at(allowed, column[near], 0.01 * gaps[gaps > 0] * np.abs(rate[near]))
        costs = np.abs(program.follower_cost)
        return float(np.maximum(allowed, 4 * ROUNDING * costs)[costs > 0].min(initial=math.inf))

    def _build_shared(self) -> None:
        self._oracle, self.prices  # noqa: B018

    @cached_property
    def followers(self) -> Indices:
        """For each constraint, the number of its connected part of the followers."""
        program = self.program
        return connected_parts(program.matrix, program.followed[program.n :], program.followed[: program.n])

    @cached_property
    def weight(self) -> Floats:
        """For each pair, what a unit of its follower's cost is worth to the leader; else a typical value."""
        largest = np.zeros(len(self.followers))
        np.maximum.at(largest, self.followers, np.abs(self.program.weight))
        weight = largest[self.followers[self.pairs.constraint]]
        return np.where(weight > 0, weight, np.median(weight[weight > 0]) if weight.any() else 1.0)

    @cached_property
    def prices(self) -> Matrix:
        """C, with a row for each follower column."""
        program, first = self.program, self.program.first_dual_row
        rows = program.matrix[first : first + np.count_nonzero(program.followed[: program.n])]
        return -rows[:, : self.program.first_multiplier]

    def limits(self, tight: Mask, zero: Mask | None = None) -> tuple[Floats, Floats]:
        """The bounds with the `tight` pairs held at their bounds, and the `zero` multipliers at zero."""
        lower, upper = super().limits(tight)
        if zero is not None:
            upper[self.columns[zero]] = 0.0
        return lower, upper

    def face_limits(self, tight: Mask) -> tuple[Floats, Floats]:
        return self.limits(tight, ~tight)

    def multipliers(self, weight: Floats, zero: Mask) -> Solution:
        cost = np.zeros(self.program.n)
        cost[self.columns] = weight
        return self.in_s(self.primal.find_point(cost, *self.limits(self.none, zero)))

    def multiplier_system(self, zero: Mask) -> tuple[Matrix, Floats, Floats, Indices]:
        return self.program.matrix, *self.limits(self.none, zero), self.columns

    def in_s(self, solution: Solution) -> Solution:
        """A solution over both polyhedra as one over S, whose first columns are the pairs' multipliers."""
        return Solution(solution.value, solution.primal[self.program.first_multiplier :])

    def positive(self, activities: Floats) -> Floats:
        """s at a point, with what may be rounding set to zero."""
        s = activities[self.columns]
        return np.where(s > ZERO, s, 0.0)

    def faces_through(self, face: Face) -> list[Mask]:
        """The tight pairs of the two faces through a face's point that constrain z, and then s, least."""
        point = face.solution.primal
        used = self.positive(point) > 0
        tight = face.tight if len(face.tight) else used
        return [used & tight, (self.slack(point) == 0) | tight]

    @cached_property
    def seen(self) -> Mask:
        """Which of the leader's columns reach a follower, in a row or as a price."""
        seen = self.program.linking.copy()
        seen[self.prices.indices] = True
        return seen & ~self.program.followed[: self.program.n]

    def response(self, z: Floats, columns: Mask | None = None) -> Face:
        """The leader's best among the followers' optima and their multipliers, at the decision of `z`.

        If only some `columns` are held, they must include the `seen` ones and the integers.
        """
        program, pairs, held = self.program, self.pairs, self._held(z, columns)
        parametric = self._oracle.parametric
        optima = self._oracle.optima(z[parametric.held], self.follower_cost(z)[parametric.free])
        if not optima.solution.optimal:
            return Face.empty()
        primal = program.activities(parametric.point(optima.x, optima.solution.primal))
        # Every optimum is complementary to these multipliers, and all multipliers are to this optimum.
        tight = parametric.binding(optima.x, optima.solution.dual)[
            (pairs.sign < 0).astype(int), pairs.constraint
        ]
        loose = (self.slack(primal) > 0) & ~tight
        # A small slack beyond rounding may be real, so its pair has a multiplier only if held tight.
        rounding = 4 * ROUNDING * program.magnitudes(primal[: program.n])[pairs.constraint]
        doubtful = (pairs.slack(primal) > rounding) & ~loose & ~tight
        choices = [(tight, loose | doubtful), *[(tight | doubtful, loose)] * int(doubtful.any())]
        faces = [
            Face(one, self.primal.solve_for_output(program.cost, *held.limits(one, zero)))
            for one, zero in choices
        ]
        best = min(faces, key=lambda face: face.value)
        if not best.solution.optimal:
            return best
        return Face(best.tight | (self.slack(best.solution.primal) == 0), best.solution)

    def some_response(self, z: Floats) -> Face:
        """For heuristics: `response`, or what is much quicker to find and nearly always on the same face."""
        return self.response(z)

    def _held(self: AnyPolyhedra, z: Floats, columns: Mask | None = None) -> AnyPolyhedra:
        program = self.program
        return self.restricted(
            program.with_fixed(program.decided if columns is None else columns, z[: program.n])
        )

    def face_below(self, z: Floats) -> Face:
        """The face of the response to prices just below those of `z`, where ties go to whatever pays most.

        It is one LP over S where `response` and its face are two, and that one is solved from nothing.
        """
        parametric, cost = self._oracle.parametric, self.follower_cost(z * (1 - _JUST_BELOW))
        optima = self._oracle.optima(z[parametric.held], cost[parametric.free])
        if not optima.solution.optimal:
            return Face.empty()
        self.primal.forget_basis()
        point = self.program.activities(parametric.point(optima.x, optima.solution.primal))
        return self.face(self.slack(point) == 0)

    def follower_cost(self, z: Floats) -> Floats:
        """The followers' costs at the prices of `z`."""
        cost, own = self.program.follower_cost.copy(), self.program.followed[: self.program.n]
        x = z[: self.program.first_multiplier]
        cost[own] = without_traces(cost[own] + self.prices @ x, 2 * (abs(self.prices) @ np.abs(x)))
        return cost

    def costs_at(self, point: Floats) -> Floats:
        """The same at a face's point, whose multipliers are optimal for them."""
        return self.follower_cost(point)

    @cached_property
    def _oracle(self) -> Oracle:
        """It sees only the followers' own rows, and so needs no more than their accuracy."""
        program = replace(self.program, least_miss=self.program.least_miss_in_z)
        return Oracle(ParametricLp(program, held=~program.followed[: program.n]), self.backend, self.context)

"""The follower oracle where followers have integer variables."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_lbp.algorithms.follower.oracle import Optima, Oracle, Response, on_sides
from pyomo_lbp.algorithms.follower.reduction import Reduction
from pyomo_lbp.lp.certificates import Solution, forgiven
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.lp.checked_milp import CheckedMilp, follower_lp
from pyomo_lbp.lp.context import Context
from pyomo_lbp.lp.interface import Backend, Limits
from pyomo_lbp.program.arrays import Floats, Mask, columns_of, from_entries, rows_of, stacked
from pyomo_lbp.program.bilevel import LEADER

# Memory for the solved MILPs, in entries. More spares more of them a second solve.
_CACHE_ENTRIES = 2_000_000


def oracle_of(reduction: Reduction, backend: Backend, context: Context) -> Oracle:
    """The kind that suits the followers among the free columns."""
    has_integers = np.isin(reduction.program.follower_integers, reduction.free).any()
    return (IntegerOracle if has_integers else Oracle)(reduction, backend, context)


@dataclass(slots=True)
class IntegerOptima(Optima):
    """The optima are the whole points within `limits` that cost each follower at most its MILP's cap."""

    milps: list[CheckedMilp]

    @property
    def caps(self) -> Floats:
        """For each follower, a cost that its optimum is sure not to exceed."""
        return np.array([milp.cap for milp in self.milps])


class IntegerOracle(Oracle):
    """Solves each follower apart, since independent MILPs multiply the work of a branch and bound.

    `numbers` are the followers that have columns, in the order of their MILPs.
    """

    def __init__(self, reduction: Reduction, backend: Backend, context: Context) -> None:
        super().__init__(reduction, backend, context)
        program, matrix, n = reduction.program, reduction.matrix, len(reduction.free)
        self._integer, owner = program.integer[reduction.free], program.owner[reduction.free]
        lower, upper = reduction.follower_limits(np.zeros(len(reduction.moving)))
        has_side = (np.isfinite(lower) | np.isfinite(upper))[n:]
        owner = np.append(owner, np.where(has_side, owner[matrix.indices[matrix.indptr[:-1]]], LEADER))
        self.numbers = np.unique(owner[owner != LEADER])
        self._milps = [_FollowerMilps(self, owner == number) for number in self.numbers]

    def optima(self, x: Floats, cost: Floats | None = None) -> IntegerOptima:
        assert cost is None, "where a follower has integers, McCormick variables hold the prices"
        limits, y, milps = self._whole(self._limits(x)), np.zeros(len(self._integer)), []
        for follower in self._milps:
            milps.append(milp := follower.solve(limits))
            if not math.isfinite(milp.value):
                return IntegerOptima(x, Solution(milp.value), limits, [])
            y[follower.columns] = milp.y
        solution = Solution(float(self.follower_cost @ y), np.append(y, self.reduction.matrix @ y))
        return IntegerOptima(x, solution, limits, milps)

    def best_with(self, optima: IntegerOptima, y: Floats, cutoff: float = math.inf) -> Response:
        """The leader's best among the optima with the integers of `y`, which takes LPs alone."""
        lower, upper = (side.copy() for side in optima.limits)
        integers = np.flatnonzero(self._integer)
        lower[integers], upper[integers] = (
            np.maximum(lower[integers], y[integers]),
            np.minimum(upper[integers], y[integers]),
        )
        dual = np.zeros(len(lower))
        for follower, milp in zip(self._milps, optima.milps, strict=True):
            found = milp.optima_with(y[follower.columns])
            if found is None:
                return Response(optima.solution, math.inf, None)
            dual[follower.members] = found
        dual[integers] = 0.0
        # No row of costs, which rounding could leave empty or wide: the optima are where the duals say.
        return super()._best_among(Optima(optima.x, optima.solution, on_sides(dual, lower, upper)), cutoff)

    def _best_among(self, optima: Optima, cutoff: float) -> Response:
        assert isinstance(optima, IntegerOptima)
        limits = self._whole(self.reduction.with_leader_sides(optima.x, *optima.limits))
        found = self._least_among(replace(optima, limits=limits), self._leader_cost)
        # If the LP is unbounded, so is the choice at any one optimum that the leader's rows allow.
        if found.value == -math.inf:
            found = self._least_among(replace(optima, limits=limits), 0 * self._leader_cost)
        if not found.optimal:
            return Response(optima.solution, math.inf, None)
        return self.best_with(optima, np.rint(found.primal[: len(self._integer)]), cutoff)

    def _least_among(self, optima: Optima, cost: Floats) -> Solution:
        assert isinstance(optima, IntegerOptima)
        limits = np.hstack([optima.limits, [np.full(len(self._milps), -np.inf), optima.caps]])
        return CheckedMilp(self._ties, self._integer, cost, limits).solution

    @cached_property
    def _ties(self) -> LinearProgram:
        """It has a further row for each follower's cost."""
        own = [follower.columns for follower in self._milps]
        rows, columns = np.repeat(np.arange(len(own)), list(map(len, own))), np.concatenate(own)
        costs = from_entries((rows, columns, self.follower_cost[columns]), (len(own), len(self._integer)))
        return self._lp_for_ties(stacked(self.reduction.matrix, costs))

    def _whole(self, limits: Limits) -> Limits:
        """The limits with whole bounds on the integers. A bound that comes from a row has its rounding."""
        (lower, upper), integers = (side.copy() for side in limits), np.flatnonzero(self._integer)
        for side, outwards in ((lower, -1), (upper, 1)):
            spare = forgiven(np.abs(side[integers]), self.reduction.program.least_miss)
            side[integers] = outwards * np.floor(outwards * side[integers] + spare) + 0.0
        return lower, upper


class _FollowerMilps:
    """One follower's part of the LP, and its MILP under each of the limits that it was given."""

    def __init__(self, oracle: Oracle, is_member: Mask) -> None:
        reduction, n = oracle.reduction, len(oracle.reduction.free)
        self.members, self.columns = np.flatnonzero(is_member), np.flatnonzero(is_member[:n])
        self._cost = oracle.follower_cost[self.columns]
        self._integer = reduction.program.integer[reduction.free[self.columns]]
        matrix = columns_of(rows_of(reduction.matrix, np.flatnonzero(is_member[n:])), self.columns)
        self._lp = follower_lp(matrix, self._cost, reduction.program.least_miss, oracle.context)
        self._solved: dict[bytes, CheckedMilp] = {}

    def solve(self, limits: Limits) -> CheckedMilp:
        own = np.array(limits)[:, self.members] + 0.0
        if (key := own.tobytes()) not in self._solved:
            if len(self._solved) * 3 * own.size > _CACHE_ENTRIES:
                self._solved.clear()
            self._solved[key] = CheckedMilp(self._lp, self._integer, self._cost, own)
        return self._solved[key]

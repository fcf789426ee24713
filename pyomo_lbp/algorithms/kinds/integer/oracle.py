"""The follower oracle where followers have integer variables."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_lbp.algorithms.follower.oracle import Optima, Oracle, Response, on_sides
from pyomo_lbp.algorithms.follower.parametric import ParametricLp
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.verification.jumps import is_clear_of_jumps
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend, Limits
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.certificates import Solution, forgiven
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.lp.checked_milp import CheckedMilp, confirmed_milp, dive, follower_lp
from pyomo_lbp.program.arrays import (
    FORGIVEN,
    ROUNDING,
    Floats,
    Mask,
    columns_of,
    from_entries,
    rows_of,
    stacked,
)
from pyomo_lbp.program.bilevel import LEADER

# So many of the last responses of a follower are tried at each new decision.
_POOL_SIZE = 200
# Memory for the solved MILPs, in entries. More spares more of them a second solve.
_CACHE_ENTRIES = 2_000_000
# With more followers than this, none keeps its LP in HiGHS, where even a tiny one takes 100 kB.
_MOST_HOT = 200


@dataclass(slots=True)
class IntegerOptima(Optima):
    """The optima are the whole points within `limits` that cost each follower at most its cap.

    A cap is a cost that the follower's optimum is sure not to exceed. Without `milps`, the solution is only
    some response, and the caps are its costs.
    """

    milps: list[CheckedMilp]
    caps: Floats


class IntegerOracle(Oracle):
    """Solves each follower apart, since independent MILPs multiply the work of a branch and bound.

    `numbers` are the followers that have columns, in the order of their MILPs.
    """

    def __init__(self, parametric: ParametricLp, backend: Backend, context: Context) -> None:
        super().__init__(parametric, backend, context)
        program, matrix, n = parametric.program, parametric.matrix, len(parametric.free)
        self._integer, owner = program.integer[parametric.free], program.owner[parametric.free]
        lower, upper = parametric.follower_limits(np.zeros(len(parametric.moving)))
        has_side = (np.isfinite(lower) | np.isfinite(upper))[n:]
        owner = np.append(owner, np.where(has_side, owner[matrix.indices[matrix.indptr[:-1]]], LEADER))
        self.numbers = np.unique(owner[owner != LEADER])
        self._milps = [_FollowerMilps(self, owner == number, len(self.numbers)) for number in self.numbers]

    def optima(self, x: Floats, cost: Floats | None = None) -> IntegerOptima:
        return self._optima_within(x, self._limits(x), cost)

    def best(self, x: Floats, cutoff: float = math.inf) -> Response:
        enough = self.no_better(x, cutoff)
        if (
            np.isfinite(enough).any()
            and not (found := self.responses(x, enough)).milps
            and found.solution.optimal
        ):
            return Response(found.solution, cutoff, None)
        return super().best(x, cutoff)

    def offer(self, incumbent: Incumbent, x: Floats, response: Response, event: str) -> bool:
        """A point that is too close to a jump in the response is left out."""
        if response.activities is not None and response.value < incumbent.cutoff:
            z = self.parametric.point(x, response.activities)
            if not is_clear_of_jumps(self.parametric.program, z, self.context):
                return False
        return super().offer(incumbent, x, response, event)

    def no_better(self, x: Floats, cutoff: float) -> Floats:
        """An opposed follower's response below this cost puts the leader's past the cutoff. Else -inf."""
        if self.harm is None or cutoff == math.inf:
            return np.full(len(self._milps), -np.inf)
        held = self._held_cost * x
        return np.array([held.sum() - cutoff - FORGIVEN * (np.abs(held).sum() + abs(cutoff))]) / self.harm

    @cached_property
    def harm(self) -> float | None:
        """What a unit of the only follower's saving costs the leader, if the two are plainly opposed."""
        own, leaders = self.follower_cost, self._leader_cost
        if len(self._milps) != 1 or not own.any():
            return None
        harm = float(-leaders[own != 0][0] / own[own != 0][0])
        return (
            harm if harm > 0 and (np.abs(leaders + harm * own) <= ROUNDING * np.abs(leaders)).all() else None
        )

    def responses(self, x: Floats, enough: Floats) -> IntegerOptima:
        """The optima, unless a follower comes upon a response that costs it less than is `enough`."""
        return self._optima_within(x, self._limits(x), None, enough)

    def _optima_within(
        self, x: Floats, limits: Limits, cost: Floats | None = None, enough: Floats | None = None
    ) -> IntegerOptima:
        cost = self.follower_cost if cost is None else cost
        limits, y, milps = self._whole(limits), np.zeros(len(self._integer)), []
        for k, follower in enumerate(self._milps):
            milps.append(
                milp := follower.solve(
                    limits, cost[follower.columns], -math.inf if enough is None else enough[k]
                )
            )
            if not math.isfinite(milp.value):
                return IntegerOptima(x, Solution(milp.value), limits, [], np.zeros(0))
            y[follower.columns] = milp.y
        solution = Solution(float(cost @ y), np.append(y, self.parametric.matrix @ y))
        caps = [milp.cap for milp in milps]
        return IntegerOptima(
            x, solution, limits, [] if any(one.is_cut_short for one in milps) else milps, np.array(caps)
        )

    def best_with(self, optima: IntegerOptima, y: Floats, cutoff: float = math.inf) -> Response:
        """The leader's best among the optima with the integers of `y`, which takes LPs alone."""
        if (face := self._optima_with(optima, y)) is None:
            return Response(optima.solution, math.inf, None)
        return super()._best_among(face, cutoff)

    def worst(self, optima: Optima, harm: Floats) -> Solution:
        """A MILP chooses the integers. The rest is an LP's, since it would use the room in the caps."""
        assert isinstance(optima, IntegerOptima)
        found = super().worst(optima, harm)
        if not found.optimal:
            return found
        face = self._optima_with(optima, np.rint(found.primal[: len(self._integer)]))
        if face is not None:
            free = np.full(len(self._milps), np.inf)
            exact = self._ties.solve_for_output(-harm, *np.hstack([face.limits, [-free, free]]))
            if exact.optimal:
                return exact
        raise NumericalError("A follower's worst response ties with its optimum only by rounding.")

    def _optima_with(self, optima: IntegerOptima, y: Floats) -> Optima | None:
        lower, upper = (side.copy() for side in optima.limits)
        integers = np.flatnonzero(self._integer)
        lower[integers] = np.maximum(lower[integers], y[integers])
        upper[integers] = np.minimum(upper[integers], y[integers])
        dual = np.zeros(len(lower))
        for follower, milp in zip(self._milps, optima.milps, strict=True):
            found = milp.optima_with(y[follower.columns])
            follower.rest()
            if found is None:
                return None
            dual[follower.members] = found
        dual[integers] = 0.0
        # No row of costs, which rounding could leave empty or wide: the optima are where the duals say.
        return Optima(optima.x, optima.solution, on_sides(dual, lower, upper))

    def some_response(self, rhs: Floats, will_do: Callable[[Floats], bool] = lambda _: True) -> Solution:
        """A dive is tried before the MILPs."""
        limits, y = self._whole(self.parametric.follower_limits(rhs)), np.zeros(len(self._integer))
        for follower in self._milps:
            if (own := follower.dive(limits)) is None:
                break
            y[follower.columns] = own
        else:
            if will_do(activities := np.append(y, self.parametric.matrix @ y)):
                return Solution(float(self.follower_cost @ y), activities)
        return self._optima_within(np.zeros(0), limits).solution

    def _best_among(self, optima: Optima, cutoff: float) -> Response:
        assert isinstance(optima, IntegerOptima)
        held, cost = float(self._held_cost @ optima.x), self._leader_cost
        allowed = replace(
            optima, limits=self._whole(self.parametric.with_leader_sides(optima.x, *optima.limits))
        )
        if cutoff < math.inf:
            bound = self._ties.find_bound(cost, *self._with_caps(allowed)).bound + held - ROUNDING * abs(held)
            if bound >= cutoff:
                return Response(optima.solution, bound, None)
        found = confirmed_milp(self._ties, self._integer, cost, self._with_caps(allowed)).solution
        # If the LP is unbounded, so is the choice at any one optimum that the leader's rows allow.
        chosen = self._least_among(allowed, 0 * cost) if found.value == -math.inf else found
        if not chosen.optimal:
            return Response(optima.solution, math.inf, None)
        response = self.best_with(optima, np.rint(chosen.primal[: len(self._integer)]))
        least = found.value + held
        # A response may tie but for rounding, or the leader may gain without end only as the integers grow.
        if min(response.value, cutoff) > least + (
            self.parametric.program.margin(least) if found.optimal else 0.0
        ):
            raise NumericalError("The leader's best among a follower's optima could not be found.")
        return response

    def _least_among(self, optima: Optima, cost: Floats) -> Solution:
        assert isinstance(optima, IntegerOptima)
        return CheckedMilp(self._ties, self._integer, cost, self._with_caps(optima)).solution

    def _with_caps(self, optima: IntegerOptima) -> Floats:
        return np.hstack([optima.limits, [np.full(len(self._milps), -np.inf), optima.caps]])

    @cached_property
    def _ties(self) -> LinearProgram:
        """It has a further row for each follower's cost."""
        own = [follower.columns for follower in self._milps]
        rows, columns = np.repeat(np.arange(len(own)), list(map(len, own))), np.concatenate(own)
        costs = from_entries((rows, columns, self.follower_cost[columns]), (len(own), len(self._integer)))
        return self._lp_for_ties(stacked(self.parametric.matrix, costs))

    def _whole(self, limits: Limits) -> Limits:
        """The limits with whole bounds on the integers. A bound that comes from a row has its rounding."""
        (lower, upper), integers = (side.copy() for side in limits), np.flatnonzero(self._integer)
        for side, outwards in ((lower, -1), (upper, 1)):
            spare = forgiven(np.abs(side[integers]), self.parametric.program.least_miss)
            side[integers] = outwards * np.floor(outwards * side[integers] + spare) + 0.0
        return lower, upper


class _FollowerMilps:
    """One follower's part of the LP, and its MILP under each of the limits that it was given."""

    def __init__(self, oracle: Oracle, is_member: Mask, followers: int) -> None:
        parametric, n = oracle.parametric, len(oracle.parametric.free)
        self.members, self.columns = np.flatnonzero(is_member), np.flatnonzero(is_member[:n])
        self._cost = oracle.follower_cost[self.columns]
        self._integer = parametric.program.integer[parametric.free[self.columns]]
        matrix = columns_of(rows_of(parametric.matrix, np.flatnonzero(is_member[n:])), self.columns)
        self._lp = follower_lp(matrix, self._cost, parametric.program.least_miss, oracle.context)
        self._followers, self._are_many = followers, followers > _MOST_HOT
        self._solved: dict[bytes, CheckedMilp] = {}
        self._pool, self._pooled = np.full((_POOL_SIZE, len(self.members)), np.nan), 0

    def solve(self, limits: Limits, cost: Floats, enough: float) -> CheckedMilp:
        own = self._own(limits)
        if known := self._solved.get(key := own.tobytes() + cost.tobytes()):
            return known
        if len(self._solved) * 3 * own.size > _CACHE_ENTRIES / (self._followers if self._are_many else 1):
            self._solved.clear()
        milp = CheckedMilp(
            self._lp, self._integer, cost, own, start=self._from_pool(own, cost), enough=enough
        )
        if milp.value == math.inf:  # which rules the decision out, and so is not left to verification
            milp = confirmed_milp(self._lp, self._integer, cost, own, milp)
        elif math.isfinite(milp.value):
            self._pool[self._pooled % _POOL_SIZE] = np.append(milp.y, self._lp.matrix @ milp.y)
            self._pooled += 1
        if not milp.is_cut_short:
            self._solved[key] = milp
        self.rest()
        return milp

    def rest(self) -> None:
        """Say that the LP is not needed until the other followers have had their turn."""
        if self._are_many:
            self._lp.release()

    def _from_pool(self, limits: Floats, cost: Floats) -> Floats | None:
        """The best of the earlier responses that keep to the limits."""
        fitting = self._pool[((limits[0] <= self._pool) & (self._pool <= limits[1])).all(axis=1), : len(cost)]
        return fitting[(fitting @ cost).argmin()] if len(fitting) else None

    def dive(self, limits: Limits) -> Floats | None:
        found = dive(self._lp, self._integer, self._cost, self._own(limits))
        self.rest()
        return found

    def _own(self, limits: Limits) -> Floats:
        return np.array([side[self.members] for side in limits]) + 0.0

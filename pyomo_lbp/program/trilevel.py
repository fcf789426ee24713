"""The linear program of a leader, an adversary and a follower, who decide in that order."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_lbp.program.arrays import FORGIVEN, LEAST_MISS, Floats, Indices, Mask, sums
from pyomo_lbp.program.bilevel import LEADER, BilevelProgram, Kind
from pyomo_lbp.program.problem import FOLLOWER_COST, LEADER_COST, Problem, Products


@dataclass(frozen=True, eq=False, kw_only=True)
class TrilevelProgram(BilevelProgram):
    """The leader minimises cost·z over its *plans*, and the adversary then maximises it over its *scenarios*.

    The follower minimises it again. The `adversarial` columns and rows are the adversary's, though their
    `owner` is the leader. `prices` are further costs, each an adversary's column times a follower's. There
    are prices only if no adversary's column is in a follower's row, and the follower has no integers.
    """

    adversarial: Mask
    prices: Products

    @cached_property
    def planned(self) -> Mask:
        """Which columns and rows are the leader's own."""
        return ~(self.followed | self.adversarial)

    @cached_property
    def plan(self) -> Indices:
        """The leader's columns."""
        return np.flatnonzero(self.planned[: self.n])

    @cached_property
    def scenario(self) -> Indices:
        """The adversary's columns."""
        return np.flatnonzero(self.adversarial[: self.n])

    @cached_property
    def links(self) -> Indices:
        """The leader's columns in the follower's rows."""
        return self.plan[self.linking[self.plan]]

    @cached_property
    def blocking(self) -> Indices:
        """The leader's columns in the adversary's rows. They are binary."""
        columns = self.matrix.indices[self.adversarial[self.n + self.entry_rows]]
        return np.intersect1d(columns, self.plan)

    @property
    def has_integer_recourse(self) -> bool:
        """Whether the follower has integers."""
        return len(self.follower_integers) > 0

    @property
    def has_jumps(self) -> bool:
        """Only the adversary's problem can have them. The worst case is lower semicontinuous in the plan."""
        return False

    @cached_property
    def may_jump(self) -> bool:
        """Whether the adversary's problem has jumps, so that a plan's worst case may have no scenario."""
        return self.has_integer_recourse and bool(self.continuous_links[self.scenario].any())

    @property
    def static(self) -> TrilevelProgram:
        """The program in which the follower's integers, and the rows on those alone, are the leader's."""
        n, owner = self.n, self.owner.copy()
        owner[self.follower_integers] = LEADER
        is_later = (owner != LEADER) | self.adversarial
        owner[n:][sums(self.entry_rows, 1.0 * is_later[self.matrix.indices], len(owner) - n) == 0] = LEADER
        return replace(self, owner=owner, follower_cost=self.follower_cost * (owner != LEADER)[:n])

    def with_recourse_held(self, z: Floats) -> TrilevelProgram:
        """The program in which the follower keeps its integers as in `z`, and so is an LP."""
        return self.with_fixed(self.integer & self.followed[: self.n], z)

    def part(self: Kind, members: Indices) -> Kind:
        """Only rows may be left out."""
        assert isinstance(self, TrilevelProgram)
        return replace(BilevelProgram.part(self, members), adversarial=self.adversarial[members])

    def plan_cost(self, z: Floats) -> float:
        """The part of the cost that the plan alone settles. The rest is that of the *second stage*."""
        return float(self.cost[self.plan] @ z[self.plan])

    def second_stage_cost(self, z: Floats) -> Floats:
        """The cost of each column in the scenario of `z`, and zero for the leader's."""
        prices = self.prices
        paid = sums(prices.second, prices.coefficient * z[prices.first], self.n)
        return np.where(self.planned[: self.n], 0.0, self.cost + paid)

    def sides_at(self, z: Floats, held: Mask) -> tuple[Floats, Floats]:
        """The sides of all columns and rows, with the terms of the `held` columns at `z` moved into them."""
        z = np.where(held, z[: self.n], 0.0)
        terms, traces = self.activities(z), np.minimum(FORGIVEN * self.magnitudes(z), LEAST_MISS)
        terms[: self.n] = traces[: self.n] = 0.0
        # A good plan leaves no room to spare, and its rounding must not leave less.
        lower, upper = (
            np.where(np.abs(side - terms) <= traces, 0.0, side - terms) for side in (self.lower, self.upper)
        )
        return lower, upper

    def at_plan(self, z: Floats) -> Problem:
        """The adversary's bilevel problem, over all columns but the leader's, with their costs negated."""
        lower, upper = self.sides_at(z, self.planned[: self.n])
        members = np.flatnonzero(~self.planned)
        whole = replace(
            Problem.of(self),
            lower=lower,
            upper=upper,
            cost=-self.cost,
            constant=-self.constant - self.plan_cost(z),
        )
        first, second = (
            np.tile(members.searchsorted(one), 2) for one in (self.prices.first, self.prices.second)
        )
        places = np.repeat([LEADER_COST, FOLLOWER_COST], len(self.prices))
        coefficients = np.append(-self.prices.coefficient, self.prices.coefficient)
        return replace(whole.part(members), products=Products(places, first, second, coefficients))

    def with_scenario(self, z: Floats, point: Floats) -> Floats:
        """The plan of `z`, with the other columns from a point of `at_plan`."""
        z = z.copy()
        z[~self.planned[: self.n]] = point
        return self.rounded(z)

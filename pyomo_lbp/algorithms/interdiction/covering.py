"""Branch and cut over binary attacks on an opposed follower, for budgets too deep to enumerate.

The master LP asks for the least use of the budget that satisfies the cuts in `covers.py`. A node whose least
use exceeds the budget holds no better decision.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_lbp.algorithms.follower.attacks import Attacks, is_pure_interdiction
from pyomo_lbp.algorithms.follower.multiplier_bounds import LpMultiplierBounds, MultiplierBounds
from pyomo_lbp.algorithms.follower.oracle import Oracle
from pyomo_lbp.algorithms.interdiction.covers import COVERED, VIOLATED, Covers
from pyomo_lbp.algorithms.interdiction.pool import shortfall
from pyomo_lbp.algorithms.interdiction.spending import find_spending
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.tree.cuts import CutPool, Cuts
from pyomo_lbp.algorithms.tree.search import DepthFirst
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import FORGIVEN, ROUNDING, Floats, Indices, from_dense, sums
from pyomo_lbp.program.intervals import split_integer

# Rounds of cuts at a node, and the cuts taken from the pool in one. More makes fewer but slower nodes.
_ROOT_ROUNDS, _ROUNDS, _CUTS_PER_ROUND = 200, 4, 12
# A count this close to 0 or 1 is taken for it. The decision is then evaluated exactly.
_INTEGRAL = 1e-6


# From a cost and limits to a good feasible response, where the followers are no LP.
Seeker = Callable[[Floats, Floats, Floats], Solution]


@dataclass(slots=True)
class Box:
    """The decisions with counts from `made` to `most`."""

    made: Indices
    most: Indices
    bound: float = -math.inf
    share: float = 1.0


class Covering(DepthFirst[Box]):
    """Depth first, making an attack before leaving it out."""

    def __init__(
        self,
        attacks: Attacks,
        oracle: Oracle,
        multipliers: MultiplierBounds,
        incumbent: Incumbent,
        seek: Seeker | None = None,
    ) -> None:
        super().__init__(incumbent, oracle.context)
        self._attacks, self._oracle, self._multipliers = attacks, oracle, multipliers
        self._covers = Covers(attacks, multipliers)
        row = attacks.budget_rows[0]
        self._usage, self._limit = attacks.usage[row], attacks.budget[row] + attacks.spare[row]
        # A demand to spend the budget would blunt the master. It is met by further attacks instead.
        self._spending = find_spending(attacks)
        left_out = [row, self._spending.row] if self._spending else [row]
        other_rows = from_dense(np.delete(attacks.usage, left_out, axis=0))
        self._master = CutPool(LinearProgram(other_rows, HighsBackend(), self.context))
        self._other_limits = np.delete(attacks.budget + attacks.spare, left_out)
        self._limits = attacks.parametric.follower_limits(attacks.parametric.moving.rhs(attacks.base))
        self._seeker = (
            seek or LinearProgram(attacks.parametric.matrix, HighsBackend(), self.context).find_point
        )
        self._is_root = True
        self.push([Box(np.zeros_like(attacks.most), attacks.most, incumbent.bound)])

    def expand(self, node: Box) -> list[Box]:
        self.context.count_node()
        rounds, self._is_root = _ROOT_ROUNDS if self._is_root else _ROUNDS, False
        while True:
            solution = self._solve_master(node)
            if solution.bound > self._limit:
                return []
            counts = np.clip(solution.primal[: len(node.most)], node.made, node.most)
            is_whole = bool(np.abs(counts - np.rint(counts)).max() <= _INTEGRAL)
            counts = np.rint(counts) if is_whole else counts * (counts > _INTEGRAL)
            cuts = self._covers.violated(counts, self.incumbent.cutoff, _CUTS_PER_ROUND)
            if not len(cuts):
                cuts = self._try(counts) if is_whole else self._seek(counts) if rounds > 0 else cuts
            if not len(cuts) or rounds < -_ROUNDS:
                return self._branch(node, solution, counts)
            self._master.add(Cuts(from_dense(cuts), np.full(len(cuts), COVERED)), solution)
            rounds -= 1

    def _solve_master(self, node: Box) -> Solution:
        lower = np.append(node.made, np.full(len(self._other_limits), -np.inf))
        limits = self._master.limits(lower, np.append(node.most, self._other_limits))
        return self._master.lp.find_bound(self._usage, *limits, cutoff=self._limit + _INTEGRAL)

    def _try(self, counts: Floats) -> Floats:
        """Offer a whole decision, and return the cut of its response if that cuts the decision off."""
        x = self._attacks.decision(self._spending.filled(counts) if self._spending else counts)
        response = self._oracle.best(x, self.incumbent.cutoff)
        self._oracle.offer(self.incumbent, x, response, "decision")
        if response.optimum.optimal:
            self._covers.add(response.optimum.primal, self.incumbent.cutoff)
        return self._covers.violated(counts, self.incumbent.cutoff, _CUTS_PER_ROUND)

    def _seek(self, counts: Floats) -> Floats:
        """A cut for a fractional decision, from a response that pays for each attack in proportion."""
        attacks, sides = self._attacks, self._attacks.parametric.moving
        assert attacks.opposition is not None
        share = counts[attacks.adverse.indices]
        tightened, n = share.nonzero()[0], len(attacks.opposition.harm)
        multipliers, force = self._multipliers.of(tightened), attacks.adverse.data[tightened]
        losses = (multipliers * force)[np.isfinite(multipliers)]
        if len(losses):
            weight = (
                share[tightened] * np.minimum(multipliers, losses.max() / force) * -sides.weight[tightened]
            )
            by_constraint = sums(sides.constraint[tightened], weight, len(self._limits[0]))
            cost = attacks.opposition.harm + by_constraint[:n] + by_constraint[n:] @ attacks.parametric.matrix
            found = self._seeker(cost, *self._limits)
            row = self._covers.add(found.primal, self.incumbent.cutoff) if found.optimal else None
            if row is not None and row @ counts < VIOLATED:
                return row[None]
        return np.zeros((0, len(counts)))

    def _branch(self, node: Box, solution: Solution, counts: Floats) -> list[Box]:
        # An attack whose reduced cost exceeds what is left of the budget stays as it is.
        reduced, left = solution.dual[: len(counts)], self._limit - solution.bound
        decided = np.abs(reduced) * (1 - FORGIVEN) > left + ROUNDING * abs(self._limit)
        made = np.where(decided & (reduced < 0), node.most, node.made)
        most = np.where(decided & (reduced > 0), node.made, node.most)
        free = made < most
        if not free.any():
            self._try(made.astype(float))
            return []
        # The attack with the most budget in doubt, or if all are whole, one that is made.
        doubt = np.minimum(counts, 1 - counts) * (self._usage + _INTEGRAL) + _INTEGRAL * counts
        attack = int(np.where(free, doubt, -1.0).argmax())
        return [
            Box(least, most, node.bound) for least, most in split_integer(np.array([made, most]), attack, 0)
        ]


def multiplier_bounds_of(attacks: Attacks, context: Context) -> LpMultiplierBounds:
    """Those of a pure interdiction with LP followers, in units of the leader's cost."""
    assert attacks.opposition is not None
    return LpMultiplierBounds(attacks.parametric, attacks.opposition.harm, context)


def with_detours(attacks: Attacks, oracle: Oracle) -> LpMultiplierBounds | None:
    """The bounds, for a pure interdiction with a budget, if a first response has a detour for each attack."""
    if not (is_pure_interdiction(attacks) and len(attacks.budget_rows)):
        return None
    multipliers, moving = multiplier_bounds_of(attacks, oracle.context), attacks.parametric.moving
    rhs = moving.rhs(attacks.base)
    feasible = oracle.some_response(rhs)
    if not feasible.optimal:
        return None
    in_the_way = shortfall(attacks, moving.lhs(feasible.primal), rhs, attacks.most).nonzero()[0]
    return (
        multipliers if all(np.isfinite(multipliers.by_detour(side)) for side in in_the_way[:, None]) else None
    )

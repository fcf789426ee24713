"""Search the vertices of a budget set under Tuy's concavity cuts (1964), against opposed followers.

The decisions that do no more harm than the incumbent's are a convex set. If each attack j alone can be taken
to r_j steps from a decision within that set, even past its own bound, a worse decision has
sum(steps_j / r_j) > 1. That needs no bound on the multipliers, and is nearly exact where the harm is nearly
linear.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_lbp.algorithms.budget_sets.vertices import is_unsettled, may_be_partial, try_vertex, vertex_rows
from pyomo_lbp.algorithms.follower.attacks import Attacks
from pyomo_lbp.algorithms.follower.oracle import Oracle
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.tree.search import DepthFirst
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.certificates import Accuracy
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import Floats, Indices, entries_of, from_entries, joined, rows_of

# An attack is taken at most so many times as far as the budget could take all of them together.
_FARTHEST = 1e3
# This stands for 1 / r_j where an attack cannot be taken at all.
_STEEPEST = 1e9
# All rows are kept if there are so few of them, or of the attacks. Each may add a partial attack to a vertex.
_FEW_ROWS, _FEW_ATTACKS = 4, 6
# The share of a node's work that its first child is expected to take.
_FIRST_SHARE = 0.7
# The work of a node apart from its LPs.
_TICKS = 200


@dataclass(slots=True)
class Cone:
    """The decisions with counts from `made` up to `most`. The `partial` attacks lie strictly between.

    A better one has `slopes @ counts > floors` in every row. If `is_cut`, the last row is the cut at `made`.
    """

    made: Indices
    most: Indices
    slopes: Floats
    floors: Floats
    partial: tuple[int, ...] = ()
    is_cut: bool = False
    bound: float = -math.inf
    share: float = 1.0


class ConcavitySearch(DepthFirst[Cone]):
    """Branches on the attack with the least reach. The child without it keeps the cut, and takes no LP."""

    def __init__(self, attacks: Attacks, backend: Backend, incumbent: Incumbent, context: Context) -> None:
        super().__init__(incumbent, context)
        self._attacks, self._rows, count = attacks, vertex_rows(attacks), len(attacks.most)
        self._oracle = Oracle(attacks.parametric, backend, context)
        self._reach = _Reach(attacks, backend, context)
        self._may_be_partial = may_be_partial(attacks, self._rows)
        if len(self._rows) < len(attacks.budget) and (
            len(attacks.budget) <= _FEW_ROWS or count <= _FEW_ATTACKS
        ):
            self._rows = np.arange(len(attacks.budget))
            self._may_be_partial = np.abs(attacks.usage).sum(axis=0) > 0
        self._may_be_partial &= ~attacks.parametric.program.integer[attacks.parametric.held]
        self._usage, self._budget = attacks.usage[self._rows], (attacks.budget + attacks.spare)[self._rows]
        self._is_budget = np.isin(self._rows, attacks.budget_rows)
        self.push([Cone(0 * attacks.most, attacks.most, np.zeros((0, count)), np.zeros(0))])

    def expand(self, node: Cone) -> list[Cone]:
        self.context.count_node()
        self.context.ticks += _TICKS
        self.context.remaining()  # a node that its cuts settle takes no LP, and so would notice no limit
        unspent = self._budget - self._usage @ node.made
        is_overdrawn = (unspent < np.minimum(self._usage, 0.0) @ (node.most - node.made)).any()
        usage, unspent = self._usage[self._is_budget], unspent[self._is_budget]
        if is_overdrawn or (most := self._narrowed(node, usage, unspent)) is None:
            return []
        node, is_open = replace(node, most=most), most > node.made
        is_open[list(node.partial)] = False
        if not is_open.any():
            self._try_vertices(node)
            return []
        # For the last attack, trying each takes no more LPs than a cut would.
        is_last = (2 * usage[:, is_open].min(axis=1) > unspent).any() and not self._may_be_partial.any()
        if not (node.is_cut or is_last):
            return [self._with_cut(node)]
        attack = int(np.where(is_open, node.slopes[-1] if len(node.floors) else 0.0, -np.inf).argmax())
        without, made, partial = most.copy(), node.made.copy(), (*node.partial, attack)
        without[attack], made[attack] = made[attack], made[attack] + 1
        children = [replace(node, most=without), replace(node, made=made, is_cut=False)]
        if self._may_be_partial[attack] and np.linalg.matrix_rank(self._usage[:, partial]) == len(partial):
            children.insert(1, replace(node, partial=partial))
        return children

    def _hand_down(self, node: Cone, children: list[Cone]) -> None:
        """The child that makes the most harmful attack has most of the work."""
        for child in children:
            child.share = node.share * (1 - _FIRST_SHARE) / max(len(children) - 1, 1)
        children[-1].share = node.share * (_FIRST_SHARE if len(children) > 1 else 1.0)

    def _narrowed(self, node: Cone, usages: Floats, unspent: Floats) -> Indices | None:
        """The node's `most` without the attacks that no better decision makes. None if there is no such."""
        is_whole = ~self._may_be_partial | (len(node.partial) == len(self._rows))
        is_whole[list(node.partial)] = False
        left = np.where((usages > unspent[:, None]).any(axis=0) & is_whole, 0, node.most - node.made)
        wanted = node.floors - node.slopes @ node.made
        widest = np.argsort(-np.count_nonzero(usages, axis=1), kind="stable")[:_FEW_ROWS]
        for usage, budget in list(zip(usages[widest], unspent[widest], strict=True)) or [(0.0 * left, 0.0)]:
            most_gain, price = _knapsacks(node.slopes, usage, budget, left)
            if (most_gain <= wanted).any():
                return None
            # One more of an attack costs its reduced cost in each knapsack.
            loss = np.maximum(price[:, None] * usage - node.slopes, 0.0)
            left = np.where((most_gain[:, None] - loss <= wanted[:, None]).any(axis=0) & is_whole, 0, left)
        return (node.made + left).astype(node.most.dtype)

    def _with_cut(self, node: Cone) -> Cone:
        """The node with the cut at its own counts, unless those are beyond the cutoff themselves."""
        attacks, incumbent = self._attacks, self.incumbent
        x = attacks.decision(node.made)
        found = self._oracle.some_response(attacks.parametric.moving.rhs(x))
        if found.optimal and attacks.harm_bound(x, found.primal) < incumbent.cutoff:
            self._oracle.offer(incumbent, x, self._oracle.best(x), "decision")
        if not (found.optimal and attacks.harm_bound(x, found.primal) >= incumbent.cutoff):
            return replace(node, is_cut=True)
        slopes = np.zeros(len(node.made))
        for attack in np.flatnonzero(node.most > node.made).tolist():
            slopes[attack] = 1 / max(self._reach.of(attack, node.made, incumbent.cutoff), 1 / _STEEPEST)
        floors = np.append(node.floors, 1 + slopes @ node.made)
        return replace(node, slopes=np.vstack([node.slopes, slopes]), floors=floors, is_cut=True)

    def _try_vertices(self, node: Cone) -> None:
        """At a vertex, as many rows bind as there are partial attacks."""
        attacks, partial, incumbent = self._attacks, list(node.partial), self.incumbent
        usage, unspent = self._usage[:, partial], attacks.budget[self._rows] - self._usage @ node.made
        for binding in map(list, itertools.combinations(np.flatnonzero(usage.any(axis=1)), len(partial))):
            counts = 1.0 * node.made
            if partial:
                self.context.remaining()
                if np.linalg.matrix_rank(usage[binding]) < len(partial):
                    continue
                counts[partial] = np.linalg.solve(usage[binding], unspent[binding])
                if not ((counts[partial] > 0) & (counts[partial] < 1)).all():
                    continue
            if (node.slopes @ counts > node.floors).all():
                bound = try_vertex(attacks, self._rows, self._oracle, incumbent, counts)
                if is_unsettled(bound, incumbent.cutoff, incumbent):
                    self.abandon(bound)


def _knapsacks(gains: Floats, usage: Floats, budget: float, left: Indices) -> tuple[Floats, Floats]:
    """For each row of gains, the most that fractions of what is `left` can gain, and the budget's dual."""
    rate = np.where(usage > 0, gains / np.where(usage > 0, usage, 1.0), np.inf)
    order = np.argsort(-rate, axis=1)
    is_over = np.cumsum((usage * left)[order], axis=1) > budget
    critical = np.take_along_axis(rate, order, axis=1)[np.arange(len(gains)), is_over.argmax(axis=1)]
    price = np.where(is_over.any(axis=1), critical, 0.0)
    return price * budget + np.maximum(gains - price[:, None] * usage, 0.0) @ left, price


class _Reach:
    """The LP over a response and the counts, with the leader's cost as its last row."""

    def __init__(self, attacks: Attacks, backend: Backend, context: Context) -> None:
        parametric, opposition, moving = attacks.parametric, attacks.opposition, attacks.parametric.moving
        assert opposition is not None
        (m, n), count = parametric.matrix.shape, len(attacks.most)
        own = entries_of(parametric.matrix)
        activities = from_entries(
            joined((np.arange(n), np.arange(n), np.ones(n)), (n + own[0], own[1], own[2])), (n + m, n)
        )
        side, column, value = entries_of(rows_of(activities, moving.constraint))
        moved, attack, change = entries_of(attacks.tightening)
        lower, upper = parametric.follower_limits(np.full(len(moving), -np.inf))
        # A row whose sides all move is there once for each of them.
        is_kept = np.isfinite(lower[n:]) | np.isfinite(upper[n:])
        kept, cost = np.flatnonzero(is_kept), np.append(-opposition.harm, attacks.cost)
        last = len(kept) + len(moving)
        entries = joined(
            entries_of(rows_of(parametric.matrix, kept)),
            (len(kept) + side, column, value * moving.weight[side]),
            (len(kept) + moved, n + attack, -change),
            (np.full(len(cost), last), np.arange(len(cost)), cost),
        )
        matrix = from_entries(entries, (last + 1, n + count))
        accuracy = Accuracy(parametric.program.least_miss)
        self._lp, self._n = LinearProgram(matrix, backend, context, accuracy), n
        self._constant = opposition.constant + float(opposition.held_cost @ attacks.base)
        self._farthest = _FARTHEST * max(attacks.depth, 1)
        zeros, free = np.zeros(count), np.full(len(moving) + 1, np.inf)
        self._lower = np.concatenate([lower[:n], zeros, lower[n + kept], moving.rhs(attacks.base), [0.0]])
        self._upper = np.concatenate([upper[:n], zeros, upper[n + kept], free])

    def of(self, attack: int, made: Indices, cutoff: float) -> float:
        """How many more steps of one attack some response withstands at no less cost than the cutoff."""
        n, lower, upper = self._n, self._lower.copy(), self._upper.copy()
        lower[n : n + len(made)] = upper[n : n + len(made)] = made
        lower[-1], upper[n + attack] = cutoff - self._constant, made[attack] + self._farthest
        try:
            found = self._lp.find_point(-np.eye(1, n + len(made), n + attack)[0], lower, upper)
        except NumericalError:
            return 0.0
        return float(found.primal[n + attack] - made[attack]) if found.optimal else 0.0

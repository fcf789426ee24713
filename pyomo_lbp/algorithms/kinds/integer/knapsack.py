"""Interdiction of one knapsack, bounded by a follower that has to pack online (Weninger and Fukasawa, 2023).

The items are taken by falling profit per weight. Let the two players decide on each in turn, so that the
follower packs an item before it knows which later ones are removed. It then gains no more than in the real
game. With the budget b and the capacity c left at item i, that gain is

    online(i, b, c) = min(online(i+1, b - v_i, c), max(online(i+1, b, c), p_i + online(i+1, b, c - w_i))).

A node has decided on the first i items. If the best packing of those that are left gains K(c) within c, the
follower gains at least max over c of K(c) + online(i, b, C - c). All of this is in whole numbers.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyomo_lbp.algorithms.follower.attacks import Attacks
from pyomo_lbp.algorithms.follower.oracle import Oracle
from pyomo_lbp.algorithms.interdiction.spending import find_spending
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.tree.search import DepthFirst
from pyomo_lbp.program.arrays import EVEN, Floats, Indices, common_unit

# The bytes of the table. Beyond those, its budgets and capacities are coarser, which weakens the bound.
_MOST_BYTES = 180e6
# The most units in the capacity, the budget and all the profits, and the coarsest that a table may be.
_MOST_UNITS, _MOST_PROFIT, _COARSEST = 1e5, 2e9, 0.1
# One step of the search takes up to so many nodes. The work of each, and that for each unit of the capacity.
_NODES, _TICKS, _TICKS_PER_UNIT = 200, 20, 0.004
# The work for each entry of the table.
_TICKS_PER_ENTRY = 0.002


@dataclass(frozen=True, eq=False)
class Knapsack:
    """The items in their order. One that is safe has the `attack` -1, and a `price` over the budget.

    The leader's cost is `constant + unit * profit`. The table has a cell for so many units as `grain` says.
    """

    attack: Indices
    price: Indices
    weight: Indices
    profit: Indices
    budget: int
    capacity: int
    constant: float
    unit: float
    grain: tuple[int, int]


def knapsack_of(attacks: Attacks) -> Knapsack | None:
    """For a packing of binaries in one row, under one budget of free attacks that each remove an item."""
    parametric, opposition, sides = attacks.parametric, attacks.opposition, attacks.parametric.moving
    n, spending = len(parametric.free), find_spending(attacks)
    assert opposition is not None
    if parametric.matrix.shape[0] != 1 or len(attacks.usage) != 1 + bool(spending) or attacks.cost.any():
        return None
    lower, upper = parametric.follower_limits(sides.rhs(attacks.base))
    removed = parametric.follower_limits(sides.rhs(attacks.decision(attacks.most)))[1]
    is_plain = (
        parametric.program.integer[parametric.free].all() and not lower[:n].any() and (upper[:n] == 1).all()
    )
    is_one_each = len(np.unique(sides.constraint)) == len(np.unique(attacks.adverse.indices)) == len(sides)
    if not (opposition.is_exact and is_plain and is_one_each and not removed[sides.constraint].any()):
        return None
    row, items = attacks.budget_rows[0], np.flatnonzero(opposition.harm < 0)
    attack = np.full(n, -1)
    attack[sides.constraint] = np.where(
        attacks.most[attacks.adverse.indices] > 0, attacks.adverse.indices, -1
    )
    attack, room = attack[items], min(upper[n], -lower[n])
    prices = _in_units(attacks.usage[row], attacks.budget[row] + attacks.spare[row], _MOST_UNITS)
    weights = _in_units(np.abs(parametric.matrix.toarray()[0, items]), room, _MOST_UNITS)
    profits = _in_units(-opposition.harm[items], -opposition.harm[items].sum(), _MOST_PROFIT)
    if not (prices and weights and profits):
        return None
    order = np.argsort(weights.values / profits.values, kind="stable")
    price = np.where(attack >= 0, prices.values[attack], prices.limit + 1)
    excess = (
        (len(items) + 1)
        * (prices.limit + 1)
        * (weights.limit + 1)
        * _type_for(profits.limit).itemsize
        / _MOST_BYTES
    )
    grain = (math.ceil(math.sqrt(excess)), math.ceil(excess / math.ceil(math.sqrt(excess))))
    if any(
        one > max(_COARSEST * units.values.mean(), 1)
        for one, units in zip(grain, (prices, weights), strict=True)
    ):
        return None
    constant = opposition.constant + float(opposition.held_cost @ attacks.base)
    columns = attack[order], price[order], weights.values[order], profits.values[order]
    return Knapsack(*columns, prices.limit, weights.limit, constant, profits.unit, grain)


class _InUnits(NamedTuple):
    values: Indices
    limit: int
    unit: float


def _in_units(values: Floats, limit: float, most: float) -> _InUnits | None:
    """Whole multiples of a unit, of which the limit has up to `most`."""
    if not (0 < limit < math.inf and values.any()):
        return None
    if not (unit := common_unit(values[values > 0], max(limit, values.max()) / most)):
        return None
    return _InUnits(np.rint(values / unit).astype(int), math.floor(limit / unit * (1 + EVEN)), unit)


def _type_for(total: int) -> np.dtype[Any]:
    return np.dtype(np.uint16 if total < 2**16 - 1 else np.uint32)


@dataclass(slots=True)
class Prefix:
    """A decision on the items before `item`. `packed` is the best profit from those, for each capacity."""

    item: int
    budget: int
    packed: Indices
    removed: tuple[int, ...]
    bound: float
    share: float = 1.0


class KnapsackSearch(DepthFirst[Prefix]):
    """Depth first over the items, with the child that has the lower bound first."""

    def __init__(self, attacks: Attacks, knapsack: Knapsack, oracle: Oracle, incumbent: Incumbent) -> None:
        super().__init__(incumbent, oracle.context)
        self._attacks, self._knapsack, self._oracle = attacks, knapsack, oracle
        self._type, self._spending = _type_for(int(knapsack.profit.sum())), find_spending(attacks)
        self._left = (knapsack.capacity - np.arange(knapsack.capacity + 1)) // knapsack.grain[1]
        packed = np.zeros(knapsack.capacity + 1, dtype=self._type)
        self.push([Prefix(0, knapsack.budget, packed, (), incumbent.bound)])

    @cached_property
    def _online(self) -> list[Indices]:
        """Prices are rounded down and weights up, so that a coarse table is still a bound."""
        knapsack, (per_budget, per_capacity) = self._knapsack, self._knapsack.grain
        shape = knapsack.budget // per_budget + 1, knapsack.capacity // per_capacity + 1
        tables = [np.zeros(shape, dtype=self._type)]
        for i in reversed(range(len(knapsack.profit))):
            self.context.remaining()
            self.context.ticks += _TICKS_PER_ENTRY * tables[0].size
            later, price = tables[-1], knapsack.price[i] // per_budget
            tables.append(
                table := _with_item(later, -(-knapsack.weight[i] // per_capacity), knapsack.profit[i])
            )
            if knapsack.price[i] <= knapsack.budget:
                np.minimum(table[price:], later[: shape[0] - price], out=table[price:])
        return tables[::-1]

    def expand(self, node: Prefix) -> list[Prefix]:
        """A stretch of the search below the node, since one node is only a few operations on arrays."""
        self.context.count_node()
        self.context.remaining()
        stack, knapsack = [node], self._knapsack
        for _ in range(_NODES):
            if not stack:
                break
            if (here := stack.pop()).bound >= self.incumbent.cutoff:
                continue
            self.context.ticks += _TICKS + _TICKS_PER_UNIT * knapsack.capacity
            if here.item == len(knapsack.profit):
                self._offer(here)
            else:
                stack += sorted(self._children(here), key=lambda child: -child.bound)
        return [here for here in stack if here.bound < self.incumbent.cutoff]

    def _children(self, node: Prefix) -> Iterator[Prefix]:
        knapsack, i = self._knapsack, node.item
        choices = [
            (node.budget, _with_item(node.packed, knapsack.weight[i], knapsack.profit[i]), node.removed)
        ]
        if knapsack.price[i] <= node.budget:
            choices.append(
                (node.budget - knapsack.price[i], node.packed, (*node.removed, knapsack.attack[i]))
            )
        for budget, packed, removed in choices:
            profit = int((packed + self._online[i + 1][budget // knapsack.grain[0]][self._left]).max())
            bound = knapsack.constant + knapsack.unit * profit * (1 - EVEN)
            yield Prefix(i + 1, budget, packed, removed, max(bound, node.bound), node.share / len(choices))

    def _hand_down(self, node: Prefix, children: list[Prefix]) -> None:
        """They have their shares."""

    def _offer(self, leaf: Prefix) -> None:
        counts = np.zeros(len(self._attacks.most))
        counts[list(leaf.removed)] = 1.0
        x = self._attacks.decision(self._spending.filled(counts) if self._spending else counts)
        self._oracle.offer(self.incumbent, x, self._oracle.best(x), "decision")
        if leaf.bound < self.incumbent.cutoff:  # the budget could not be spent
            self.abandon(leaf.bound)


def _with_item(best: Indices, weight: int, profit: int) -> Indices:
    """The best profit for each capacity, which is the last axis, if one more item may be packed."""
    more, room = best.copy(), best.shape[-1] - weight
    if room > 0:
        np.maximum(best[..., weight:], best[..., :room] + int(profit), out=more[..., weight:])
    return more

"""The problem as the user wrote it, which may have products and duals."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pyomo_lbp.program.arrays import (
    NO_INDICES,
    Entries,
    Floats,
    Indices,
    Mask,
    entries_of,
    from_entries,
    joined,
    sums,
    without_traces,
)
from pyomo_lbp.program.bilevel import BilevelProgram

# The places of products that are in no row.
LEADER_COST, FOLLOWER_COST = -1, -2


@dataclass(frozen=True, eq=False)
class Products:
    """Terms `coefficient * z[first] * z[second]`, each in the row `place` or in one of the two costs.

    `first` is a dual if either factor is one, and else a leader's column if either is. A product in a
    follower's cost is a *price*: `coefficient * z[first]` is part of what the owner of `second` pays for one
    more unit of that. So a product of two columns of one follower is listed both ways round, and a square
    doubled.
    """

    place: Indices
    first: Indices
    second: Indices
    coefficient: Floats

    @classmethod
    def none(cls) -> Products:
        """No terms."""
        return cls(NO_INDICES, NO_INDICES, NO_INDICES, np.zeros(0))

    def __len__(self) -> int:
        return len(self.place)

    def __getitem__(self, chosen: Mask | Indices) -> Products:
        return Products(self.place[chosen], self.first[chosen], self.second[chosen], self.coefficient[chosen])

    def joined(self, more: Products) -> Products:
        """These terms, and then those."""
        return Products(*map(np.append, vars(self).values(), vars(more).values()))

    def values(self, z: Floats) -> Floats:
        """Each term at a point."""
        return self.coefficient * z[self.first] * z[self.second]

    def gradient(self, z: Floats) -> Entries:
        """The derivatives of each term by its two factors at a point, as entries in the term's place."""
        by_first = self.place, self.first, self.coefficient * z[self.second]
        by_second = self.place, self.second, self.coefficient * z[self.first]
        return joined(by_first, by_second)


@dataclass(frozen=True, eq=False)
class Duals:
    """Leader columns, each `sign` times the derivative of a follower's cost by the binding side of `row`."""

    column: Indices
    row: Indices
    sign: Floats

    @classmethod
    def none(cls) -> Duals:
        """No columns."""
        return cls(NO_INDICES, NO_INDICES, np.zeros(0))

    def __len__(self) -> int:
        return len(self.column)


@dataclass(frozen=True, eq=False)
class Problem(BilevelProgram):
    """The linear terms, and what is written beside them. Methods get a reformulation without the latter."""

    products: Products = field(default_factory=Products.none)
    duals: Duals = field(default_factory=Duals.none)

    @property
    def is_linear(self) -> bool:
        """Whether there are neither products nor duals, and no follower's row has a rival's column."""
        return not (self.products or self.duals or self.rival_entries.any())

    @property
    def is_linear_at_decision(self) -> bool:
        """Whether it is linear once the leader has decided."""
        return not self.duals and self.has_separate_lps and bool(self.decided[self.products.first].all())

    @cached_property
    def response_prices(self) -> Products:
        """The prices that are followers' columns themselves, as in a quadratic cost or in a game."""
        prices = self.prices
        return prices[self.followed[prices.first]]

    @cached_property
    def has_separate_lps(self) -> bool:
        """Whether each follower's problem is linear, and depends on the leader's columns alone."""
        return not ((self.products and self.response_prices) or self.rival_entries.any())

    @cached_property
    def decided(self) -> Mask:
        decided = ~self.followed[: self.n]
        decided[self.duals.column] = False
        return decided

    @property
    def nonlinear_rows(self) -> Indices:
        return self.products.place[self.products.place >= 0]

    @property
    def protected_rows(self) -> Indices:
        if self.rival_entries.any():  # a rival's rows do not limit what a follower may switch to
            return np.arange(self.matrix.shape[0])
        return np.append(self.duals.row, self.nonlinear_rows)

    @property
    def prices(self) -> Products:
        """The products in the followers' costs."""
        return self.products[self.products.place == FOLLOWER_COST]

    @cached_property
    def seen(self) -> Mask:
        """Which of the leader's columns reach a follower: in a row, in a product there, or as a price."""
        if not self.products:
            return self.linking & self.decided
        reaches = np.isin(self.products.place, [FOLLOWER_COST, *np.flatnonzero(self.followed[self.n :])])
        seen = self.linking.copy()
        seen[self.products.first[reaches]] = seen[self.products.second[reaches]] = True
        return seen & self.decided

    def held_at(self, z: Floats) -> Problem:
        """One without products that agrees with this wherever their first factors are as in `z`.

        A quadratic follower gets its gradient at `z` for its costs.
        """
        if not self.products:
            return self
        terms = self.products
        held = self.with_terms((terms.place, terms.second, terms.coefficient * z[terms.first]))
        prices = self.prices
        paid = sums(prices.second, np.abs(prices.coefficient * z[prices.first]), self.n)
        return replace(
            held, products=Products.none(), follower_cost=without_traces(held.follower_cost, 2 * paid)
        )

    def without_rivals(self) -> Problem:
        """The same with each follower's rows lacking the columns of the others."""
        row, column, value = entries_of(self.matrix)
        return replace(
            self, matrix=from_entries((row, column, value * ~self.rival_entries), self.matrix.shape)
        )

    def row_values(self, z: Floats) -> Floats:
        """The value of each row, products included."""
        in_rows = self.products[self.products.place >= 0]
        return self.matrix @ z + sums(in_rows.place, in_rows.values(z), self.matrix.shape[0])

    def cost_at(self, z: Floats) -> float:
        """The leader's cost, products included."""
        return float(self.cost @ z + self.products.values(z)[self.products.place == LEADER_COST].sum())

"""The linear bilevel program that every algorithm works on."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pyomo_lbp.program.arrays import (
    LEAST_MISS,
    ROUNDING,
    Entries,
    Floats,
    Indices,
    Mask,
    Matrix,
    csr,
    entries_of,
    entry_rows,
    from_dense,
    from_entries,
    joined,
    stacked,
    sums,
    without_traces,
)
from pyomo_lbp.program.products import FOLLOWER_COST, LEADER_COST, Digits, Duals, Multipliers, Products

LEADER = -1
# A point must be better by this share of the objective to count as better.
_RESOLUTION = 1e-9


@dataclass(frozen=True, eq=False)
class BilevelProgram:
    """min cost·z over lower <= (z, matrix z) <= upper, where each follower minimises follower_cost·z.

    Columns and rows are treated alike as *quantities*: `lower`, `upper` and `owner` list the n columns and
    then the m rows. `owner` is LEADER or the number of a follower. Followers share no columns, so one cost
    vector holds all their objectives. `constant` completes the leader's objective, and `least_size` is the
    size that the objective is taken to have where it is near zero. A row that is missed by more than
    `least_miss` is missed in earnest, and not through rounding in the data.

    A program as the user wrote it may have `products` and `duals`. Methods get one without products, which
    may instead have `multipliers`, `digits`, and `stand_ins`: columns that equal a product. The
    followers whose numbers are in `pessimistic` break their ties against the leader.
    """

    matrix: Matrix
    lower: Floats
    upper: Floats
    owner: Indices
    cost: Floats
    follower_cost: Floats
    integer: Mask
    constant: float = 0.0
    least_size: float = 1.0
    least_miss: float = LEAST_MISS
    products: Products = field(default_factory=Products.none)
    duals: Duals = field(default_factory=Duals.none)
    multipliers: Multipliers | None = None
    digits: Digits | None = None
    stand_ins: Indices = field(default_factory=lambda: np.zeros(0, dtype=int))
    pessimistic: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        for array in (self.lower, self.upper, self.owner, self.cost, self.follower_cost, self.integer):
            array.flags.writeable = False

    @property
    def n(self) -> int:
        """The number of columns."""
        return len(self.cost)

    @cached_property
    def followed(self) -> Mask:
        """Which quantities belong to a follower."""
        return self.owner != LEADER

    @cached_property
    def decided(self) -> Mask:
        """Which columns the leader sets. Its others follow from the followers' answer."""
        decided = ~self.followed[: self.n]
        decided[self.duals.column] = decided[self.stand_ins] = False
        if self.multipliers:
            decided[self.multipliers.first_column :] = False
        return decided

    @property
    def is_linear(self) -> bool:
        """Whether there are neither products nor duals."""
        return not (self.products or self.duals or self.multipliers)

    @cached_property
    def follower_integers(self) -> Indices:
        """The followers' integer columns."""
        return np.flatnonzero(self.integer & self.followed[: self.n])

    @cached_property
    def entry_rows(self) -> Indices:
        """The row of each entry of the matrix."""
        return entry_rows(self.matrix)

    @property
    def product_rows(self) -> Indices:
        """The rows that hold a product, of which the matrix has only the linear terms."""
        return self.products.place[self.products.place >= 0]

    @cached_property
    def linking(self) -> Mask:
        """Which columns are the leader's and appear in a follower's row."""
        in_follower_row = np.zeros(self.n, dtype=bool)
        in_follower_row[self.matrix.indices[self.followed[self.n :][self.entry_rows]]] = True
        return in_follower_row & ~self.followed[: self.n]

    @property
    def size(self) -> int:
        """A measure of the work in one LP."""
        return self.matrix.nnz + 10 * len(self.lower) + 1

    def margin(self, cost: float) -> float:
        """The least gain that counts, near a value of cost·z."""
        return _RESOLUTION * (abs(cost + self.constant) + self.least_size) + ROUNDING * abs(cost)

    def quantities(self, z: Floats) -> Floats:
        """The values of the columns and the rows at `z`."""
        return np.concatenate([z, self.matrix @ z])

    def magnitudes(self, z: Floats) -> Floats:
        """The sum of the absolute terms of each quantity, to which its rounding error is proportional."""
        size = np.abs(z)
        terms = np.abs(self.matrix.data) * size[self.matrix.indices]
        return np.concatenate([size, sums(self.entry_rows, terms, self.matrix.shape[0])])

    def inexact_part(self, z: Floats) -> Floats:
        """How much of each value a relative error can apply to.

        That is none of an integer or of a value at its bound, and no more of any than its range is wide.
        """
        lower, upper = self.lower[: self.n], self.upper[: self.n]
        exact = self.integer | (z == lower) | (z == upper)
        return np.where(exact, 0.0, np.minimum(np.abs(z), np.abs(upper - lower)))

    def rounded(self, z: Floats) -> Floats:
        """The point within the columns' bounds, with whole integers and digits that match them."""
        z = np.clip(np.where(self.integer, np.rint(z), z), self.lower[: self.n], self.upper[: self.n])
        return self.digits.spelt(z) if self.digits else z

    def with_leader_row(self, coefficients: Floats, upper: float) -> BilevelProgram:
        """The program with one more leader row, coefficients·z <= upper."""
        return self.with_rows(from_dense(coefficients[None]), np.array([-np.inf]), np.array([upper]))

    def with_columns(
        self, lower: Floats, upper: Floats, owner: Indices, integer: bool = False
    ) -> BilevelProgram:
        """The program with more columns, which have no entries and no cost yet."""
        n, matrix, zeros = self.n, self.matrix, np.zeros(len(lower))
        return replace(
            self,
            matrix=csr(matrix.data, matrix.indices, matrix.indptr, n + len(zeros)),
            lower=np.concatenate([self.lower[:n], lower, self.lower[n:]]),
            upper=np.concatenate([self.upper[:n], upper, self.upper[n:]]),
            owner=np.concatenate([self.owner[:n], owner, self.owner[n:]]),
            cost=np.append(self.cost, zeros),
            follower_cost=np.append(self.follower_cost, zeros),
            integer=np.append(self.integer, np.full(len(zeros), integer)),
        )

    def with_rows(
        self, rows: Matrix, lower: Floats, upper: Floats, owner: Indices | int = LEADER
    ) -> BilevelProgram:
        """The program with more rows."""
        return replace(
            self,
            matrix=stacked(self.matrix, rows),
            lower=np.append(self.lower, lower),
            upper=np.append(self.upper, upper),
            owner=np.append(self.owner, np.broadcast_to(owner, len(lower))),
        )

    def with_terms(self, terms: Entries) -> BilevelProgram:
        """The program with linear terms added, in places as those of `Products`."""
        (m, n), (place, column, coefficient) = self.matrix.shape, terms
        # The two costs are taken as two more rows, which is where their negative places point.
        old = stacked(self.matrix, from_dense(np.array([self.follower_cost, self.cost])))
        whole = from_entries(joined(entries_of(old), (place % (m + 2), column, coefficient)), (m + 2, n))
        follower_cost, cost = whole[m:].toarray()
        return replace(self, matrix=whole[:m], cost=cost, follower_cost=follower_cost)

    def held_at(self, z: Floats) -> BilevelProgram:
        """A linear program that agrees with this one wherever the products' first factors are as in `z`."""
        if not self.products:
            return self
        terms = self.products
        held = self.with_terms((terms.place, terms.second, terms.coefficient * z[terms.first]))
        prices = terms[terms.place == FOLLOWER_COST]
        paid = sums(prices.second, np.abs(prices.coefficient * z[prices.first]), self.n)
        return replace(
            held, products=Products.none(), follower_cost=without_traces(held.follower_cost, 2 * paid)
        )

    def cost_at(self, z: Floats) -> float:
        """The leader's cost, products included."""
        return float(self.cost @ z + self.products.values(z)[self.products.place == LEADER_COST].sum())

    def with_fixed(self, columns: Mask, z: Floats) -> BilevelProgram:
        """The program with the given leader columns held at their values in `z`."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[: self.n][columns] = upper[: self.n][columns] = z[columns]
        return replace(self, lower=lower, upper=upper, integer=self.integer & ~columns)

"""The linear bilevel program that every algorithm works on."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from pyomo_lbp.program.arrays import (
    LEAST_MISS,
    NO_INDICES,
    ROUNDING,
    Entries,
    Floats,
    Indices,
    Mask,
    Matrix,
    columns_of,
    common_unit,
    csr,
    entries_of,
    entry_rows,
    from_dense,
    from_entries,
    joined,
    rows_of,
    stacked,
    sums,
)
from pyomo_lbp.program.digits import Digits

LEADER = -1
# A point must be better by this share of the objective to count as better.
RESOLUTION = 1e-9
# The leader's costs count as whole multiples of a step down to this share of the largest.
_FINEST_STEP = 1e-6
_NO_DIGITS = Digits.none()

Kind = TypeVar("Kind", bound="BilevelProgram")


@dataclass(frozen=True, eq=False)
class BilevelProgram:
    """min cost·z over lower <= (z, matrix z) <= upper, where each follower minimises follower_cost·z.

    The bounds of a column count as a constraint, as a row does. So `lower`, `upper` and `owner` list the n
    columns and then the m rows, and so do the activities at a point.

    `owner` is LEADER or the number of a follower. A column has one owner, so one cost
    vector holds all their objectives. `constant` completes the leader's objective, and `least_size` is the
    size that the objective is taken to have where it is near zero. `unit_size` is the same for a gap, and is
    at most 1 in the user's units. A row that is missed by more than `least_miss` is missed in earnest, and
    not through rounding in the data.

    The followers whose numbers are in `pessimistic` break their ties against the leader.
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
    unit_size: float = 1.0
    least_miss: float = LEAST_MISS
    pessimistic: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        for array in (self.lower, self.upper, self.owner, self.cost, self.follower_cost, self.integer):
            array.flags.writeable = False

    @classmethod
    def of(cls: type[Kind], program: BilevelProgram, **others: Any) -> Kind:
        """The same columns, rows and costs as another kind of program, which needs the `others` too."""
        shared = {field.name: getattr(program, field.name) for field in fields(BilevelProgram)}
        return cls(**shared, **others)

    @cached_property
    def n(self) -> int:
        """The number of columns."""
        return len(self.cost)

    @cached_property
    def followed(self) -> Mask:
        """Which constraints belong to a follower."""
        return self.owner != LEADER

    @cached_property
    def decided(self) -> Mask:
        """Which columns the leader sets. In a subclass it may own others, which follow from the responses."""
        return ~self.followed[: self.n]

    @cached_property
    def moves(self) -> Mask:
        """Which columns are not fixed by their bounds."""
        return (self.lower < self.upper)[: self.n]

    @property
    def digits(self) -> Digits:
        """The binary columns that spell integer ones."""
        return _NO_DIGITS

    @property
    def nonlinear_rows(self) -> Indices:
        """The rows of which the matrix has only a part."""
        return NO_INDICES

    @property
    def protected_rows(self) -> Indices:
        """The rows that must stay as they are, even where others would allow the same points."""
        return NO_INDICES

    @cached_property
    def follower_integers(self) -> Indices:
        """The followers' integer columns."""
        return np.flatnonzero(self.integer & self.followed[: self.n])

    @cached_property
    def entry_rows(self) -> Indices:
        """The row of each entry of the matrix."""
        return entry_rows(self.matrix)

    @cached_property
    def linking(self) -> Mask:
        """Which columns are the leader's and appear in a follower's row."""
        in_follower_row = np.zeros(self.n, dtype=bool)
        in_follower_row[self.matrix.indices[self.followed[self.n :][self.entry_rows]]] = True
        return in_follower_row & ~self.followed[: self.n]

    @cached_property
    def continuous_links(self) -> Mask:
        """Which linking columns can move, and are no integers."""
        return self.linking & self.moves & ~self.integer

    @property
    def has_jumps(self) -> bool:
        """Whether a response with integers can jump as a link moves, so that an infimum may have no point."""
        return bool(len(self.follower_integers) and self.continuous_links.any())

    @cached_property
    def rival_entries(self) -> Mask:
        """Which entries put one follower's column in another's row. That other takes it as given."""
        if self.owner.max(initial=0) == 0:
            return np.zeros(len(self.matrix.data), dtype=bool)
        user, holder = self.owner[self.n + self.entry_rows], self.owner[self.matrix.indices]
        return (user != LEADER) & (holder != LEADER) & (user != holder)

    @property
    def linking_or_integer(self) -> Mask:
        """The leader's columns that a search over its decisions holds."""
        return self.linking | (self.integer & self.decided)

    @property
    def size(self) -> int:
        """A measure of the work in one LP."""
        return self.matrix.nnz + 10 * len(self.lower) + 1

    @property
    def rounding(self) -> float:
        """The share of cost·z that floats may get wrong."""
        return ROUNDING

    @cached_property
    def cost_step(self) -> float:
        """What cost·z is a whole multiple of wherever the integers are whole. Zero if nothing."""
        sizes = np.abs(self.cost[self.cost != 0])
        is_whole = len(sizes) and self.integer[self.cost != 0].all()
        return common_unit(sizes, _FINEST_STEP * sizes.max()) if is_whole else 0.0

    def margin(self, cost: float) -> float:
        """The least gain that counts, near a value of cost·z."""
        return RESOLUTION * (abs(cost + self.constant) + self.least_size) + self.rounding * abs(cost)

    def objective_size(self, cost: float) -> float:
        """What a gap is a share of, near a value of cost·z."""
        return abs(cost + self.constant) + self.unit_size

    def activities(self, z: Floats) -> Floats:
        """The values of the columns and the rows at `z`."""
        return np.concatenate([z, self.matrix @ z])

    def magnitudes(self, z: Floats) -> Floats:
        """The sum of the absolute terms of each constraint, to which its rounding error is proportional."""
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
        return self.digits.spelt(z)

    @property
    def bonds(self) -> tuple[Indices, Indices]:
        """Pairs of constraints that belong together, though no entry of the matrix may join them."""
        return NO_INDICES, NO_INDICES

    def part(self: Kind, members: Indices) -> Kind:
        """The program of some constraints, in their order. Its rows lose their entries in other columns."""
        columns = members[members < self.n]
        return replace(
            self,
            matrix=columns_of(rows_of(self.matrix, members[len(columns) :] - self.n), columns),
            lower=self.lower[members],
            upper=self.upper[members],
            owner=self.owner[members],
            cost=self.cost[columns],
            follower_cost=self.follower_cost[columns],
            integer=self.integer[columns],
        )

    def with_leader_row(self: Kind, coefficients: Floats, upper: float) -> Kind:
        """The program with one more leader row, coefficients·z <= upper."""
        return self.with_rows(from_dense(coefficients[None]), np.array([-np.inf]), np.array([upper]))

    def with_columns(
        self: Kind, lower: Floats, upper: Floats, owner: Indices, integer: Mask | bool = False
    ) -> Kind:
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
        self: Kind, rows: Matrix, lower: Floats, upper: Floats, owner: Indices | int = LEADER
    ) -> Kind:
        """The program with more rows."""
        return replace(
            self,
            matrix=stacked(self.matrix, rows),
            lower=np.append(self.lower, lower),
            upper=np.append(self.upper, upper),
            owner=np.append(self.owner, np.broadcast_to(owner, len(lower))),
        )

    def with_terms(self: Kind, terms: Entries) -> Kind:
        """The program with linear terms added, each in a row, or at -1 and -2 in the two costs."""
        (m, n), (place, column, coefficient) = self.matrix.shape, terms
        # The two costs are taken as two more rows, which is where their negative places point.
        old = stacked(self.matrix, from_dense(np.array([self.follower_cost, self.cost])))
        whole = from_entries(joined(entries_of(old), (place % (m + 2), column, coefficient)), (m + 2, n))
        follower_cost, cost = whole[m:].toarray()
        return replace(self, matrix=whole[:m], cost=cost, follower_cost=follower_cost)

    def with_fixed(self: Kind, columns: Mask, z: Floats) -> Kind:
        """The program with the given leader columns held at their values in `z`."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[: self.n][columns] = upper[: self.n][columns] = z[columns]
        return replace(self, lower=lower, upper=upper, integer=self.integer & ~columns)

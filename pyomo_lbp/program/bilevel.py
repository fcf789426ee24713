"""The linear bilevel program that every algorithm works on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_lbp.program.arrays import (
    LEAST_MISS,
    ROUNDING,
    Floats,
    Indices,
    Mask,
    Matrix,
    entry_rows,
    from_dense,
    stacked,
    sums,
)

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
    def entry_rows(self) -> Indices:
        """The row of each entry of the matrix."""
        return entry_rows(self.matrix)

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

    def with_leader_row(self, coefficients: Floats, upper: float) -> BilevelProgram:
        """The program with one more leader row, coefficients·z <= upper."""
        return replace(
            self,
            matrix=stacked(self.matrix, from_dense(coefficients[None])),
            lower=np.append(self.lower, -np.inf),
            upper=np.append(self.upper, upper),
            owner=np.append(self.owner, LEADER),
        )

    def with_fixed(self, columns: Mask, z: Floats) -> BilevelProgram:
        """The program with the given leader columns held at their values in `z`."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[: self.n][columns] = upper[: self.n][columns] = z[columns]
        return replace(self, lower=lower, upper=upper, integer=self.integer & ~columns)

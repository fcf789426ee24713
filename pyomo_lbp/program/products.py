"""What a program holds beyond linear rows: products and duals as written, and what linearising them adds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_lbp.program.arrays import LEAST_MISS, Floats, Indices, Mask

# The places of products that are in no row.
LEADER_COST, FOLLOWER_COST = -1, -2
_NONE = np.zeros(0, dtype=int)


@dataclass(frozen=True, eq=False)
class Products:
    """Terms `coefficient * z[first] * z[second]`, each in the row `place` or in one of the two costs.

    `first` is a dual if either factor is one, and else a leader's column if either is. A product in a
    follower's cost is a *price*.
    """

    place: Indices
    first: Indices
    second: Indices
    coefficient: Floats

    @classmethod
    def none(cls) -> Products:
        """No terms."""
        return cls(_NONE, _NONE, _NONE, np.zeros(0))

    def __len__(self) -> int:
        return len(self.place)

    def __getitem__(self, chosen: Mask | Indices) -> Products:
        return Products(self.place[chosen], self.first[chosen], self.second[chosen], self.coefficient[chosen])

    def values(self, z: Floats) -> Floats:
        """Each term at a point."""
        return self.coefficient * z[self.first] * z[self.second]


@dataclass(frozen=True, eq=False)
class Duals:
    """Leader columns, each `sign` times the derivative of a follower's cost by the binding side of `row`."""

    column: Indices
    row: Indices
    sign: Floats

    @classmethod
    def none(cls) -> Duals:
        """No columns."""
        return cls(_NONE, _NONE, np.zeros(0))

    def __len__(self) -> int:
        return len(self.column)


@dataclass(frozen=True, eq=False)
class Digits:
    """Binary columns that spell integer ones: `column` is bit number `position` of `z[integer] - least`."""

    column: Indices
    integer: Indices
    least: Floats
    position: Indices

    def spelt(self, z: Floats) -> Floats:
        """The point with its digits set to match its integers."""
        z, excess = z.copy(), np.rint(z[self.integer] - self.least).astype(np.int64)
        z[self.column] = (excess >> self.position) & 1
        return z


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Where a program holds the followers' multipliers as its last columns, and S as rows.

    From `first_column` there is a column for each of `all_pairs` and then for each equality; `quantity` is
    what each belongs to. From `first_row` there is a row G s - C x = d for each follower column, with the
    prices C, and then the row that defines each of the program's duals. `weight` is what one unit of a
    follower's cost is worth to the leader at each quantity, once the leader's products are linear.
    `least_miss_in_z` is the program's `least_miss` without the rows of S.
    """

    first_column: int
    first_row: int
    quantity: Indices
    weight: Floats
    least_miss_in_z: float = LEAST_MISS

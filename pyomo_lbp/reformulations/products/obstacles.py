"""Why a product cannot be made linear or convex, in terms of columns and rows."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto


class Cause(Enum):
    """What stands in the way. The comments say what the obstacle's `culprit` holds."""

    OTHER_KIND = auto()  # the factors are of kinds that no optimality condition multiplies
    UNPAID = auto()  # a leader's column times a follower's that is no price
    NOT_IN_ROW = auto()  # the row whose dual multiplies a column that it does not hold
    MISSING_DUAL = auto()  # a column, a row whose dual is counted but not for it, and the rows between
    UNEQUAL_WEIGHTS = auto()  # the same, where that dual is counted at another weight
    ALSO_A_SIDE = auto()  # a leader's column, and the follower row that it moves
    UNEQUAL_SHARES = auto()  # the factors of a price that is counted at another share, and the rows to it
    NO_DUALS = auto()  # a follower's integer column, which leaves no identities to use
    LEADER_ROW = auto()  # a leader's row, without which the followers' integers could be relaxed
    PRICE_IN_ROW = auto()  # a continuous decision multiplies a column in a follower's row
    QUADRATIC = auto()  # the identities that cancel the product leave a follower's squares
    NOT_CONVEX = auto()  # the two factors of each of the leader's terms that are at fault
    WIDE_LINK = auto()  # a linking integer that is no binary, beside prices over integer followers
    NO_BOUND = auto()  # the column that lacks a bound


@dataclass(eq=False)
class Obstacle(Exception):
    """The product of the columns `term`, in the row or cost `place`, cannot be made linear or convex."""

    place: int
    term: tuple[int, int]
    cause: Cause
    culprit: tuple[int, ...] = ()

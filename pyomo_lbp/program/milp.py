"""A mixed-integer program as arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyomo_lbp.program.arrays import Floats, Mask, Matrix

# The widest ratio of matrix entries, or of costs, and the largest side that a MILP solver's tolerances allow.
_WIDEST = 1e7


@dataclass(frozen=True, eq=False)
class MixedIntegerProgram:
    """min cost·z over lower <= (z, matrix z) <= upper, with some columns integer."""

    matrix: Matrix
    cost: Floats
    lower: Floats
    upper: Floats
    integer: Mask

    @property
    def is_well_scaled(self) -> bool:
        """Whether the numbers are close enough together for a MILP solver's word to count."""
        sides = np.abs(np.concatenate([self.lower, self.upper]))
        ranges = (np.abs(numbers[numbers != 0]) for numbers in (self.matrix.data, self.cost))
        narrow = all(sizes.max(initial=0.0) <= _WIDEST * sizes.min(initial=np.inf) for sizes in ranges)
        return narrow and bool(sides[np.isfinite(sides)].max(initial=0.0) <= _WIDEST)

    def without_huge_sides(self) -> MixedIntegerProgram:
        """A relaxation without the sides that most likely stand for "no limit"."""
        lower, upper = self.lower, self.upper
        return replace(
            self,
            lower=np.where(lower < -_WIDEST, -np.inf, lower),
            upper=np.where(upper > _WIDEST, np.inf, upper),
        )

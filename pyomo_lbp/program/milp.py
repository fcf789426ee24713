"""A mixed-integer program as arrays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_lbp.program.arrays import Floats, Mask, Matrix
from pyomo_lbp.program.bilevel import BilevelProgram

# The widest ratio of matrix entries, or of costs, and the largest side that a MILP solver's tolerances allow.
WIDEST = 1e7


@dataclass(frozen=True, eq=False)
class MixedIntegerProgram:
    """min cost·z over lower <= (z, matrix z) <= upper, with some columns integer."""

    matrix: Matrix
    cost: Floats
    lower: Floats
    upper: Floats
    integer: Mask

    @classmethod
    def of(cls, program: BilevelProgram) -> MixedIntegerProgram:
        """The leader's cost over the rows of both levels."""
        return cls(program.matrix, program.cost, program.lower, program.upper, program.integer)


def is_narrow(numbers: Floats) -> bool:
    """Whether the nonzero numbers are within `WIDEST` of each other."""
    sizes = np.abs(numbers[numbers != 0])
    return bool(sizes.max(initial=0.0) <= WIDEST * sizes.min(initial=np.inf))

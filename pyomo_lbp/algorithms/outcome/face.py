"""The form in which a method offers a point."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.program.arrays import Floats, Mask
from pyomo_lbp.program.bilevel import BilevelProgram


@dataclass(frozen=True, eq=False)
class Face:
    """The face of Z on which the `tight` pairs have no slack, and the leader's best point on it."""

    tight: Mask
    solution: Solution

    @property
    def value(self) -> float:
        """The least cost on the face: +inf if it is empty, -inf if it is unbounded."""
        return self.solution.value

    @classmethod
    def of_point(cls, program: BilevelProgram, z: Floats) -> Face:
        """A bilevel-feasible point that was found without naming its pairs."""
        return cls(np.zeros(0, dtype=bool), Solution(float(program.cost @ z), program.activities(z)))

    @classmethod
    def empty(cls) -> Face:
        """What a way to a face gives where it finds none."""
        return cls(np.zeros(0, dtype=bool), Solution(math.inf))

    @classmethod
    def unbounded(cls) -> Face:
        """Stands for bilevel-feasible points at which the leader's cost falls without end."""
        return cls(np.zeros(0, dtype=bool), Solution(-math.inf))

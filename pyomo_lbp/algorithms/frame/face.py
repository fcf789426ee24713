"""The form in which a method offers a point."""

from __future__ import annotations

from dataclasses import dataclass

from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.program.arrays import Mask


@dataclass(frozen=True, eq=False)
class Face:
    """The face of Z on which the `tight` pairs have no slack, and the leader's best point on it."""

    tight: Mask
    solution: Solution

    @property
    def value(self) -> float:
        """The least cost on the face: +inf if it is empty, -inf if it is unbounded."""
        return self.solution.value

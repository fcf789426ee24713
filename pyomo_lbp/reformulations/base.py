"""What every reformulation has: a program, and the way from it back to the one that it stands for."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from pyomo_lbp.program.arrays import Floats, Indices
from pyomo_lbp.program.bilevel import BilevelProgram


class Reformulation(ABC):
    """`program` has the optima of an *original* program, in other columns, rows or units."""

    program: BilevelProgram
    # What one unit of the program's cost is in the original, and what a cost of zero is there.
    cost_unit: float = 1.0
    cost_offset: float = 0.0

    def original_cost(self, cost: float) -> float:
        """A value of the program's cost·z, as one of the original's."""
        return self.cost_unit * cost + self.cost_offset

    def own_cost(self, cost: float) -> float:
        """The inverse of `original_cost`."""
        return (cost - self.cost_offset) / self.cost_unit

    @abstractmethod
    def to_original(self, z: Floats) -> Floats:
        """The original's columns at a point. Whatever `z` holds behind its own columns is ignored."""

    @abstractmethod
    def from_original(self, z: Floats) -> Floats:
        """A point with the same decision as one of the original."""

    def then(self, later: Reformulation) -> Reformulation:
        """This reformulation, followed by one of its program."""
        return _Chain(self, later)


class Extension(Reformulation):
    """A program whose first columns are the original's, with the same costs. Any others start at zero."""

    def __init__(self, original: BilevelProgram, program: BilevelProgram) -> None:
        self.program, self._columns = program, original.n

    def to_original(self, z: Floats) -> Floats:
        return z[: self._columns]

    def from_original(self, z: Floats) -> Floats:
        return np.append(z, np.zeros(self.program.n - self._columns))


class Selection(Reformulation):
    """Some of the original's columns and rows. Its points are zero in the other columns."""

    def __init__(self, original: BilevelProgram, members: Indices, constant: float | None = None) -> None:
        self.program = replace(
            original.part(members), constant=original.constant if constant is None else constant
        )
        self._columns, self._n = members[: self.program.n], original.n

    def to_original(self, z: Floats) -> Floats:
        whole = np.zeros(self._n)
        whole[self._columns] = z[: self.program.n]
        return whole

    def from_original(self, z: Floats) -> Floats:
        return z[self._columns]


class _Chain(Reformulation):
    def __init__(self, first: Reformulation, second: Reformulation) -> None:
        self.program, self._first, self._second = second.program, first, second
        self.cost_unit = first.cost_unit * second.cost_unit
        self.cost_offset = first.original_cost(second.cost_offset)

    def to_original(self, z: Floats) -> Floats:
        return self._first.to_original(self._second.to_original(z))

    def from_original(self, z: Floats) -> Floats:
        return self._second.from_original(self._first.from_original(z))

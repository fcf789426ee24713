"""The steps that lead from a point of the presolved problem back to the user's variables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pyomo_lbp.program.arrays import Floats, Indices
from pyomo_lbp.program.problem import Problem
from pyomo_lbp.reformulations.base import Reformulation

Factors = Mapping[int, tuple[int, int]]


class Step:
    """What one reduction did to the columns. Both methods change the point in place."""

    def undo(self, z: Floats, factors: Factors) -> None:
        """Give the columns their values from before the reduction."""
        raise NotImplementedError

    def redo(self, z: Floats) -> None:
        """Give them their values from after it, if the columns that remain have changed their meaning."""


@dataclass(slots=True)
class Definition(Step):
    """`column` is a constant plus terms, of which some may be products."""

    column: int
    constant: float
    terms: dict[int, float]

    def undo(self, z: Floats, factors: Factors) -> None:
        def value(column: int) -> float:
            return z[factors[column][0]] * z[factors[column][1]] if column in factors else z[column]

        z[self.column] = self.constant + sum(share * value(other) for other, share in self.terms.items())


@dataclass(slots=True)
class Merger(Step):
    """`kept` stands for itself plus `ratio` times `gone`. The bounds are those that each had alone."""

    kept: int
    gone: int
    ratio: float
    kept_bounds: tuple[float, float]
    gone_bounds: tuple[float, float]

    def undo(self, z: Floats, factors: Factors) -> None:
        least, most = sorted((z[self.kept] - bound) / self.ratio for bound in self.kept_bounds)
        z[self.gone] = min(max(min(max(0.0, least), most), self.gone_bounds[0]), self.gone_bounds[1])
        z[self.kept] -= self.ratio * z[self.gone]

    def redo(self, z: Floats) -> None:
        z[self.kept] += self.ratio * z[self.gone]


@dataclass(slots=True)
class Aggregation(Step):
    """The first of several identical units stands for all. `columns` has a row of follower columns for each.

    A unit is off where its binary has the value `off`.
    """

    binaries: Indices
    columns: Indices
    off: float

    def undo(self, z: Floats, factors: Factors) -> None:
        count = round(abs(z[self.binaries[0]] - self.off))
        sharing, total = max(count, 1), z[self.columns[0]]
        z[self.binaries], z[self.columns] = self.off, 0.0
        z[self.binaries[:count]], z[self.columns[:sharing]] = 1 - self.off, total / sharing

    def redo(self, z: Floats) -> None:
        count, total = (z[self.binaries] - self.off).sum(), z[self.columns].sum(axis=0)
        z[self.binaries], z[self.columns] = self.off, 0.0
        z[self.binaries[0]], z[self.columns[0]] = self.off + count, total


@dataclass(frozen=True, eq=False)
class Round(Reformulation):
    """One round of presolve, which worked on `width` columns and `kept` some. The first `n` were given."""

    program: Problem
    n: int
    width: int
    kept: Indices
    steps: list[Step]
    factors: Factors
    cost_offset: float = 0.0

    def to_original(self, z: Floats) -> Floats:
        whole = np.zeros(self.width)
        whole[self.kept] = z[: len(self.kept)]
        for step in reversed(self.steps):
            step.undo(whole, self.factors)
        return whole[: self.n]

    def from_original(self, z: Floats) -> Floats:
        whole = np.append(z, np.zeros(self.width - self.n))
        for step in self.steps:
            step.redo(whole)
        return whole[self.kept]

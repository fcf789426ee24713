"""The steps that lead from a point of the presolved problem back to the user's variables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pyomo_lbp.program.arrays import Floats, Indices
from pyomo_lbp.program.intervals import HARMLESS
from pyomo_lbp.program.problem import Problem
from pyomo_lbp.reformulations.base import Reformulation

# The share of its terms by which a sum of an LP's values may miss zero.
_TRACE = 1e-14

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
        z[self.column] = _total(self.constant, self.terms, z, factors)


@dataclass(slots=True)
class Slack(Step):
    """`column` is any value within its `bounds` that puts `pivot * column + terms` between the `sides`."""

    column: int
    bounds: tuple[float, float]
    pivot: float
    terms: dict[int, float]
    sides: tuple[float, float]

    def undo(self, z: Floats, factors: Factors) -> None:
        ends = [-_total(-side, self.terms, z, factors) / self.pivot for side in self.sides]
        z[self.column] = _nearest_zero(ends, self.bounds)


@dataclass(slots=True)
class Merger(Step):
    """`kept` stands for itself plus `ratio` times `gone`. The bounds are those that each had alone."""

    kept: int
    gone: int
    ratio: float
    kept_bounds: tuple[float, float]
    gone_bounds: tuple[float, float]

    def undo(self, z: Floats, factors: Factors) -> None:
        ends = [_sum([z[self.kept], -bound]) / self.ratio for bound in self.kept_bounds]
        z[self.gone] = _nearest_zero(ends, self.gone_bounds)
        z[self.kept] = _sum([z[self.kept], -self.ratio * z[self.gone]])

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


def _total(constant: float, terms: dict[int, float], z: Floats, factors: Factors) -> float:
    def value(column: int) -> float:
        return z[factors[column][0]] * z[factors[column][1]] if column in factors else z[column]

    return _sum([constant, *(share * value(column) for column, share in terms.items())])


def _sum(terms: list[float]) -> float:
    """The sum, or zero if it is only a trace of the terms' errors."""
    total = sum(terms)
    return 0.0 if abs(total) <= min(_TRACE * max(map(abs, terms)), HARMLESS) else total


def _nearest_zero(ends: list[float], bounds: tuple[float, float]) -> float:
    """Of the values between both pairs. Where rounding has parted those, the bounds win."""
    return min(max(min(max(0.0, min(ends)), max(ends)), bounds[0]), bounds[1])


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

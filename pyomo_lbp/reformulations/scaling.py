"""Scaling by powers of two, so that one tolerance suits every row and objective."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import singledispatch
from typing import NamedTuple

import numpy as np

from pyomo_lbp.program.arrays import LEAST_MISS, Floats, Indices, with_data
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.reformulations.base import Reformulation

_PASSES = 2
# log2 of the most that the largest number of a row or objective may exceed 1 by after scaling.
_HEADROOM = 17
# A bound this small is what rounding left of a zero.
_NOISE = 1e-13
# In the user's units, so that a large cost that is not paid cannot blunt the comparison of small ones.
_LARGEST_LEAST_SIZE = 100.0


@dataclass(frozen=True, eq=False)
class Scaled(Reformulation):
    """A scaled program, with what one of its units is worth in the original.

    For each column and row, `unit` is its own unit and `follower_unit` that of its follower's objective.
    """

    program: BilevelProgram
    unit: Floats
    follower_unit: Floats
    cost_unit: float = 1.0

    @property
    def multiplier_unit(self) -> Floats:
        """The unit of each constraint's multiplier."""
        return self.follower_unit / self.unit

    def to_original(self, z: Floats) -> Floats:
        return z[: self.program.n] * self.unit[: self.program.n]

    def from_original(self, z: Floats) -> Floats:
        return z / self.unit[: self.program.n]


class Units(NamedTuple):
    """The units of `Scaled`, and the factor that they have in common."""

    unit: Floats
    follower_unit: Floats
    common: float


@singledispatch
def scale(program: BilevelProgram, columns: bool = True) -> Scaled:
    """Centre each row, objective and, with `columns`, continuous column on 1. Nothing is rounded."""
    return in_units(program, centred_units(program, columns))


def centred_units(program: BilevelProgram, columns: bool) -> Units:
    """The units that `scale` chooses."""
    matrix, rows, n = program.matrix, program.entry_rows, program.n
    logs = np.log2(np.abs(matrix.data))
    column: Floats = np.zeros(n)
    # Rows go first, so that the outcome does not depend on how the user scaled them.
    row = centres(logs, rows, matrix.shape[0])
    for _ in range(_PASSES if columns else 0):
        column = -centres(logs - row[rows], matrix.indices, n) * ~program.integer
        row = centres(logs + column[matrix.indices], rows, matrix.shape[0])
    unit = np.exp2(np.rint(np.concatenate([column, row])))
    common = (
        1.0 if program.integer.any() else _common_unit(np.append(program.lower / unit, program.upper / unit))
    )
    unit *= common
    return Units(unit, _objective_units(program.follower_cost * unit[:n], program.owner + 1), common)


def in_units(program: BilevelProgram, units: Units) -> Scaled:
    """The program in the given units, with the leader's objective centred."""
    matrix, n, (unit, follower_unit, common) = program.matrix, program.n, units
    cost = program.cost * unit[:n]
    cost_unit = float(_objective_units(cost, np.zeros(n + 1, dtype=int))[0])
    scaled = replace(
        program,
        matrix=with_data(matrix, matrix.data * unit[matrix.indices] / unit[n + program.entry_rows]),
        lower=program.lower / unit,
        upper=program.upper / unit,
        cost=cost / cost_unit,
        follower_cost=program.follower_cost * unit[:n] / follower_unit[:n],
        constant=program.constant / cost_unit,
        least_size=min(1.0, _LARGEST_LEAST_SIZE / cost_unit),
        unit_size=min(1.0, program.unit_size / cost_unit),
        least_miss=least_miss_of(program, matrix.shape[0], common),
    )
    return Scaled(scaled, unit, follower_unit, cost_unit)


def least_miss_of(program: BilevelProgram, rows: int, unit: float) -> float:
    """Whole numbers were not rounded, and among them a coefficient M makes a miss of 1 / M meaningful.

    Only so many of the first `rows` count.
    """
    sizes, end = np.abs(program.matrix.data[: program.matrix.indptr[rows]]), program.n + rows
    least = 1e-5 * sizes.min(initial=1e300) / sizes.max(initial=1.0) / max(unit, 1.0)
    numbers = (sizes, program.lower[:end], program.upper[:end])
    return least if least < LEAST_MISS and all((np.rint(v) == v).all() for v in numbers) else LEAST_MISS


def centres(logs: Floats, group: Indices, count: int) -> Floats:
    """The midpoint of the smallest and largest of `logs` in each group; 0 for an empty group."""
    low, high = np.full(count, 2000.0), np.full(count, -2000.0)
    np.minimum.at(low, group, logs)
    np.maximum.at(high, group, logs)
    return np.maximum((low + high) / 2, high - _HEADROOM)


def _objective_units(cost: Floats, objective: Indices) -> Floats:
    used = np.flatnonzero(cost)
    middle = centres(np.log2(np.abs(cost[used])), objective[used], objective.max(initial=0) + 1)
    return np.exp2(np.rint(middle))[objective]


def _common_unit(bounds: Floats) -> float:
    """A unit for all constraints when every bound is large, or every bound is small."""
    sizes = np.abs(bounds[np.isfinite(bounds) & (np.abs(bounds) > _NOISE)])
    nearest_to_one = min(max(1.0, sizes.min()), sizes.max()) if len(sizes) else 1.0
    return 2.0 ** round(math.log2(nearest_to_one))

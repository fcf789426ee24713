"""Scaling by powers of two, so that one tolerance suits every row and objective."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyomo_lbp.program.arrays import LEAST_MISS, Floats, Indices, with_data
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.products import Multipliers

_PASSES = 2
# log2 of the most that the largest number of a row or objective may exceed 1 by after scaling.
_HEADROOM = 17
# A bound this small is what rounding left of a zero.
_NOISE = 1e-13
# In the user's units, so that a large cost that is not paid cannot blunt the comparison of small ones.
_LARGEST_LEAST_SIZE = 100.0


@dataclass(frozen=True, eq=False)
class Scaled:
    """A scaled program, with what one of its units is worth in the original.

    For each quantity, `unit` is its own unit and `follower_unit` that of its follower's objective.
    """

    program: BilevelProgram
    unit: Floats
    cost_unit: float
    follower_unit: Floats

    @property
    def multiplier_unit(self) -> Floats:
        """The unit of each quantity's multiplier."""
        return self.follower_unit / self.unit

    def to_original(self, z: Floats) -> Floats:
        """A scaled point in the user's units."""
        return z * self.unit[: len(z)]

    def from_original(self, z: Floats) -> Floats:
        """A point in the user's units, scaled."""
        return z / self.unit[: len(z)]


def scale(program: BilevelProgram, columns: bool = True) -> Scaled:
    """Centre each row, objective and, with `columns`, continuous column on 1. Nothing is rounded."""
    matrix, rows, n = program.matrix, program.entry_rows, program.n
    logs = np.log2(np.abs(matrix.data))
    column: Floats = np.zeros(n)
    # Rows go first, so that the outcome does not depend on how the user scaled them.
    row = _centres(logs, rows, matrix.shape[0])
    for _ in range(_PASSES if columns else 0):
        column = -_centres(logs - row[rows], matrix.indices, n) * ~program.integer
        row = _centres(logs + column[matrix.indices], rows, matrix.shape[0])
    unit = np.exp2(np.rint(np.concatenate([column, row])))
    common = (
        1.0 if program.integer.any() else _common_unit(np.append(program.lower / unit, program.upper / unit))
    )
    unit *= common

    follower_cost = program.follower_cost * unit[:n]
    follower_unit = _objective_units(follower_cost, program.owner + 1)
    multipliers = program.multipliers
    if multipliers:
        _match_multipliers(program, multipliers, unit, follower_unit)
    cost = program.cost * unit[:n]
    cost_unit = float(_objective_units(cost, np.zeros(n + 1, dtype=int))[0])
    if multipliers:
        multipliers = replace(
            multipliers,
            weight=multipliers.weight * follower_unit / cost_unit,
            least_miss_in_z=_least_miss(program, multipliers.first_row, common),
        )
    scaled = replace(
        program,
        matrix=with_data(matrix, matrix.data * unit[matrix.indices] / unit[n + rows]),
        lower=program.lower / unit,
        upper=program.upper / unit,
        cost=cost / cost_unit,
        follower_cost=follower_cost / follower_unit[:n],
        constant=program.constant / cost_unit,
        least_size=min(1.0, _LARGEST_LEAST_SIZE / cost_unit),
        least_miss=_least_miss(program, matrix.shape[0], common),
        multipliers=multipliers,
    )
    return Scaled(scaled, unit, cost_unit, follower_unit)


def _match_multipliers(
    program: BilevelProgram, multipliers: Multipliers, unit: Floats, follower_unit: Floats
) -> None:
    """Change `unit` so that w·s is in the unit of each follower's cost, as it is where S is an LP apart."""
    n, matrix, rows, duals = program.n, program.matrix, program.entry_rows, program.duals
    logs, own = np.log2(np.abs(matrix.data)), np.flatnonzero(program.followed[:n])
    stationary = multipliers.first_row + np.arange(len(own))
    dual_unit = follower_unit / unit
    unit[multipliers.first_column : n], unit[n + stationary] = dual_unit[multipliers.quantity], dual_unit[own]
    unit[duals.column] = dual_unit[n + duals.row]
    # A column that is only a price takes its unit from the costs that it joins, and the leader's rows follow.
    prices = (
        np.isin(rows, stationary) & (program.decided & ~program.linking & ~program.integer)[matrix.indices]
    )
    columns = matrix.indices[prices]
    centres = _centres((logs - np.log2(unit[n + rows]))[prices], columns, n)
    unit[columns] = np.exp2(-np.rint(centres[columns]))
    leaders = ~program.followed[n:]
    leaders[stationary] = False
    centres = _centres(logs + np.log2(unit[matrix.indices]), rows, matrix.shape[0])
    unit[n:][leaders] = np.exp2(np.rint(centres[leaders]))


def _least_miss(program: BilevelProgram, rows: int, unit: float) -> float:
    """Whole numbers were not rounded, and among them a coefficient M makes a miss of 1 / M meaningful.

    Only so many of the first `rows` count.
    """
    sizes, end = np.abs(program.matrix.data[: program.matrix.indptr[rows]]), program.n + rows
    least = 1e-5 * sizes.min(initial=1e300) / sizes.max(initial=1.0) / max(unit, 1.0)
    numbers = (sizes, program.lower[:end], program.upper[:end])
    return least if least < LEAST_MISS and all((np.rint(v) == v).all() for v in numbers) else LEAST_MISS


def _centres(logs: Floats, group: Indices, count: int) -> Floats:
    """The midpoint of the smallest and largest of `logs` in each group; 0 for an empty group."""
    low, high = np.full(count, 2000.0), np.full(count, -2000.0)
    np.minimum.at(low, group, logs)
    np.maximum.at(high, group, logs)
    return np.maximum((low + high) / 2, high - _HEADROOM)


def _objective_units(cost: Floats, objective: Indices) -> Floats:
    used = np.flatnonzero(cost)
    centres = _centres(np.log2(np.abs(cost[used])), objective[used], objective.max(initial=0) + 1)
    return np.exp2(np.rint(centres))[objective]


def _common_unit(bounds: Floats) -> float:
    """A unit for all quantities when every bound is large, or every bound is small."""
    sizes = np.abs(bounds[np.isfinite(bounds) & (np.abs(bounds) > _NOISE)])
    return float(np.exp2(np.rint(np.log2(np.clip(1.0, sizes.min(), sizes.max()))))) if len(sizes) else 1.0

"""A program that has the followers' multipliers as columns, and their dual polyhedron S as rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_lbp.program.arrays import (
    LEAST_MISS,
    Floats,
    Indices,
    Mask,
    entry_rows,
    from_entries,
    joined,
    positions,
)
from pyomo_lbp.program.bilevel import LEADER, BilevelProgram, Kind
from pyomo_lbp.program.pairs import all_pairs, stationarity
from pyomo_lbp.program.problem import Duals, Products
from pyomo_lbp.reformulations.products.mccormick import McCormickProgram
from pyomo_lbp.reformulations.scaling import (
    Scaled,
    Units,
    centred_units,
    centres,
    in_units,
    least_miss_of,
    scale,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class PricedProgram(McCormickProgram):
    """The form in which a leader's prices and duals are linear.

    From `first_multiplier` there is a column for each of `all_pairs` and then for each equality, and
    `multiplied` is the column or row that each belongs to. From `first_dual_row` there is a row G s - C x = d
    for each follower column, with the prices C, and then the row that defines each of the `duals`.

    `weight` is what one unit of a follower's cost is worth to the leader at each column and row.
    `least_miss_in_z` is `least_miss` without the rows of S.
    """

    first_multiplier: int
    first_dual_row: int
    multiplied: Indices
    duals: Duals
    weight: Floats
    least_miss_in_z: float = LEAST_MISS

    @cached_property
    def decided(self) -> Mask:
        decided = ~self.followed[: self.n]
        decided[self.duals.column] = decided[self.mccormick_columns] = decided[self.first_multiplier :] = (
            False
        )
        return decided

    @property
    def protected_rows(self) -> Indices:
        """The multipliers are those of the rows as they are."""
        return np.arange(self.matrix.shape[0])

    @property
    def bonds(self) -> tuple[Indices, Indices]:
        """A multiplier and a dual go with their constraint, and a row of S with its column."""
        n, own = self.n, np.flatnonzero(self.followed[: self.n])
        added = [
            np.arange(self.first_multiplier, n),
            n + self.first_dual_row + np.arange(len(own)),
            self.duals.column,
        ]
        return np.concatenate(added), np.concatenate([self.multiplied, own, n + self.duals.row])

    def part(self: Kind, members: Indices) -> Kind:
        assert isinstance(self, PricedProgram)
        first, n, first_row = members.searchsorted(
            [self.first_multiplier, self.n, self.n + self.first_dual_row]
        ).tolist()
        kept, columns = positions(self.duals.column, members)
        return replace(
            McCormickProgram.part(self, members),
            first_multiplier=first,
            first_dual_row=first_row - n,
            multiplied=members.searchsorted(self.multiplied[members[first:n] - self.first_multiplier]),
            duals=Duals(
                columns, members.searchsorted(self.n + self.duals.row[kept]) - n, self.duals.sign[kept]
            ),
            weight=self.weight[members],
        )


def with_multipliers(program: BilevelProgram) -> PricedProgram:
    """The program with the multipliers and S, if it lacks them."""
    if isinstance(program, PricedProgram):
        return program
    priced = with_prices(McCormickProgram.of(program), Products.none(), Duals.none(), None)
    return replace(priced, least_miss_in_z=program.least_miss)


def with_prices(
    program: McCormickProgram, prices: Products, duals: Duals, weight: Floats | None
) -> PricedProgram:
    """The program with the multipliers, the rows of S under `prices`, and a row that defines each dual."""
    pairs, (m, n) = all_pairs(program), program.matrix.shape
    gradients, costs = stationarity(program, pairs)
    constraint, sign = pairs.multiplied, pairs.multiplier_sign
    lower = np.append(np.zeros(len(pairs)), np.full(len(pairs.equalities), -np.inf))
    whole = program.with_columns(lower, np.full(len(lower), np.inf), np.full(len(lower), LEADER))

    row_of = np.cumsum(program.followed[:n]) - 1
    by_constraint = from_entries((constraint, n + np.arange(len(constraint)), sign), (n + m, whole.n))
    signed = by_constraint[n + duals.row]
    defining = len(costs) + np.arange(len(duals))
    entries = joined(
        (entry_rows(gradients), n + gradients.indices, gradients.data),
        (row_of[prices.second], prices.first, -prices.coefficient),
        (defining, duals.column, -duals.sign),
        (defining[entry_rows(signed)], signed.indices, signed.data),
    )
    sides = np.append(costs, np.zeros(len(duals)))
    whole = whole.with_rows(from_entries(entries, (len(sides), whole.n)), sides, sides)

    weights = np.zeros(len(whole.lower))
    if weight is not None:
        weights[:n], weights[whole.n : whole.n + m] = weight[:n], weight[n:]
    return PricedProgram.of(
        whole,
        binary_digits=program.binary_digits,
        mccormick_columns=program.mccormick_columns,
        first_multiplier=n,
        first_dual_row=m,
        multiplied=np.where(constraint < n, constraint, constraint + len(lower)),
        duals=duals,
        weight=weights,
    )


@scale.register(PricedProgram)
def _scale(program: PricedProgram, columns: bool = True) -> Scaled:
    return priced_in_units(program, priced_units(program, columns))


def priced_units(program: PricedProgram, columns: bool) -> Units:
    """The units that `scale` chooses."""
    units = centred_units(program, columns)
    _match_multipliers(program, units)
    return units


def priced_in_units(program: PricedProgram, units: Units) -> Scaled:
    """The program in the given units, with its weights."""
    scaled = in_units(program, units)
    assert isinstance(scaled.program, PricedProgram)
    weight = program.weight * units.follower_unit / scaled.cost_unit
    in_z = least_miss_of(program, program.first_dual_row, units.common)
    return replace(scaled, program=replace(scaled.program, weight=weight, least_miss_in_z=in_z))


def _match_multipliers(program: PricedProgram, units: Units) -> None:
    """Change the units so that w·s is in that of each follower's cost, as it is where S is an LP apart."""
    n, matrix, rows, duals, unit = program.n, program.matrix, program.entry_rows, program.duals, units.unit
    logs, own = np.log2(np.abs(matrix.data)), np.flatnonzero(program.followed[:n])
    stationary = program.first_dual_row + np.arange(len(own))
    dual_unit = units.follower_unit / unit
    unit[program.first_multiplier : n], unit[n + stationary] = dual_unit[program.multiplied], dual_unit[own]
    unit[duals.column] = dual_unit[n + duals.row]
    # A column that is only a price takes its unit from the costs that it joins, and the leader's rows follow.
    prices = (
        np.isin(rows, stationary) & (program.decided & ~program.linking & ~program.integer)[matrix.indices]
    )
    columns = matrix.indices[prices]
    middle = centres((logs - np.log2(unit[n + rows]))[prices], columns, n)
    unit[columns] = np.exp2(-np.rint(middle[columns]))
    leaders = ~program.followed[n:]
    leaders[stationary] = False
    middle = centres(logs + np.log2(unit[matrix.indices]), rows, matrix.shape[0])
    unit[n:][leaders] = np.exp2(np.rint(middle[leaders]))

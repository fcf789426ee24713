"""The program for a convex leader, and for followers that are quadratic or play a game."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from pyomo_lbp.program.arrays import ROUNDING, Indices, Mask, csr, positions
from pyomo_lbp.program.bilevel import LEADER, Kind
from pyomo_lbp.program.squares import Squares
from pyomo_lbp.reformulations.products.multipliers import PricedProgram, priced_in_units, priced_units
from pyomo_lbp.reformulations.scaling import Scaled, scale

# A square's tangents slow an LP as much as so many entries of the matrix would.
_SIZE_OF_SQUARE = 100
# The terms of a least-squares objective and of its bound add up to about so many times its constant.
_CANCELLING = 32


@dataclass(frozen=True, eq=False, kw_only=True)
class QuadraticPricedProgram(PricedProgram):
    """The KKT conditions stay linear, since the followers' own columns may stand among the prices in S.

    Each of the `square_columns` is the square of one of the `square_rows`, which have no sides. Such a column
    is in no row and has a positive cost, so cost·z is still the leader's objective.
    """

    square_columns: Indices
    square_rows: Indices

    @cached_property
    def decided(self) -> Mask:
        decided = PricedProgram.decided.func(self)  # type: ignore[attr-defined]
        decided[self.square_columns] = False
        return decided

    @property
    def size(self) -> int:
        return super().size + _SIZE_OF_SQUARE * len(self.square_rows)

    @property
    def rounding(self) -> float:
        """A sum of squares near zero is what is left of far larger terms, each of which was rounded."""
        return _CANCELLING * ROUNDING if len(self.square_rows) else ROUNDING

    @property
    def bonds(self) -> tuple[Indices, Indices]:
        """A square also goes with its row."""
        one, other = super().bonds
        return np.append(one, self.square_columns), np.append(other, self.n + self.square_rows)

    def part(self: Kind, members: Indices) -> Kind:
        assert isinstance(self, QuadraticPricedProgram)
        kept, columns = positions(self.square_columns, members)
        part = PricedProgram.part(self, members)
        rows = members.searchsorted(self.n + self.square_rows[kept]) - part.n
        return replace(part, square_columns=columns, square_rows=rows)


def with_square_columns(program: Kind, squares: Squares) -> Kind:
    """The program with a column for each square. They go in before the multipliers, which come last."""
    count = len(squares.weight)
    wider = program.with_columns(np.zeros(count), np.full(count, np.inf), np.full(count, LEADER))
    return replace(wider, cost=np.append(program.cost, squares.weight))


def with_square_rows(program: PricedProgram, squares: Squares) -> QuadraticPricedProgram:
    """The program with the row of each square, given one that has their columns."""
    rows, count, first = squares.rows, len(squares.weight), program.matrix.shape[0]
    free = np.full(count, np.inf)
    whole = program.with_rows(csr(rows.data, rows.indices, rows.indptr, program.n), -free, free)
    whole = replace(whole, weight=np.append(program.weight, np.zeros(count)))
    return QuadraticPricedProgram(
        **{field.name: getattr(whole, field.name) for field in fields(whole)},
        square_columns=program.first_multiplier - count + np.arange(count),
        square_rows=first + np.arange(count),
    )


@scale.register(QuadraticPricedProgram)
def _scale(program: QuadraticPricedProgram, columns: bool = True) -> Scaled:
    units = priced_units(program, columns)
    units.unit[program.square_columns] = units.unit[program.n + program.square_rows] ** 2
    return priced_in_units(program, units)

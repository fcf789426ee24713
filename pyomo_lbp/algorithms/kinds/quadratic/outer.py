"""A MILP whose objective has squares, with tangents in their place."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyomo_lbp.lp.tangents import Tangents
from pyomo_lbp.program.arrays import Floats, entries_of, from_entries, joined, rows_of, stacked
from pyomo_lbp.program.intervals import propagate, row_ranges
from pyomo_lbp.program.milp import MixedIntegerProgram
from pyomo_lbp.reformulations.products.quadratic import QuadraticPricedProgram

# A tangent this close to zero would only add a tiny entry to what the column's bound says.
_NEAR_ZERO = 1e-7


def with_tangents(
    program: QuadraticPricedProgram, milp: MixedIntegerProgram, points: Sequence[Floats]
) -> MixedIntegerProgram:
    """The tangents are spread over each square's range, and touch it at each of the points too."""
    if not len(program.square_rows):
        return milp
    squared = rows_of(program.matrix, program.square_rows)
    least, most = (side[program.square_rows] for side in row_ranges(program, *propagate(program, rounds=3)))
    touching = np.column_stack(
        [Tangents.over(least, most).points, *(squared @ z[: program.n] for z in points)]
    )
    square, number = np.nonzero(np.abs(touching) > _NEAR_ZERO)
    square, at = np.unique(np.column_stack([square, touching[square, number]]), axis=0).T
    square = square.astype(int)
    row, column, value = entries_of(rows_of(squared, square))
    entries = joined(
        (row, column, -2 * at[row] * value), (np.arange(len(at)), program.square_columns[square], 1 + 0 * at)
    )
    return replace(
        milp,
        matrix=stacked(milp.matrix, from_entries(entries, (len(at), len(milp.cost)))),
        lower=np.append(milp.lower, -(at**2)),
        upper=np.append(milp.upper, np.full(len(at), np.inf)),
    )

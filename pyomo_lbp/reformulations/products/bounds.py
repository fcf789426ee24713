"""Bounds that the rows imply, for the factors of a product."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.lp.extents import Extents
from pyomo_lbp.program.arrays import Floats, Indices
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.intervals import propagate

# A bound from this size on is likely to be far from what the rows allow, and strains an LP as a coefficient.
LARGE_BOUND = 1e6
# Tightened bounds are rounded outwards to multiples of this, since they become entries of a matrix.
BOUND_GRID = 2.0**-24
# Without an LP, a bound is passed on through so many rows.
_LONGEST_CHAIN = 30


def derived_bounds(
    program: BilevelProgram,
    is_upper: Indices,
    columns: Indices,
    context: Context,
    most_lps: int | None = None,
) -> Floats:
    """A bound on one side of each column, by propagation or else by an LP. It stops at one that has none."""
    found = np.array(propagate(program, rounds=5))[is_upper, columns]
    missing = np.flatnonzero(np.isinf(found))[:most_lps]
    if not len(missing):
        return found
    extents = Extents(program.matrix, program.lower, program.upper, HighsBackend(), context)
    for k in missing[extents.order(columns[missing])].tolist():
        outwards = 1.0 if is_upper[k] else -1.0
        if (reach := extents.greatest(columns[k], outwards)) == np.inf:
            break
        # Where there is no point, any bound holds.
        found[k] = 0.0 if reach == -np.inf else outwards * reach
    return found


def implied_box(program: BilevelProgram) -> Floats:
    """The lower and the upper bounds that the linear rows give by propagation alone, rounded outwards."""
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[program.n + program.nonlinear_rows], upper[program.n + program.nonlinear_rows] = -np.inf, np.inf
    least, most = propagate(replace(program, lower=lower, upper=upper), rounds=_LONGEST_CHAIN)
    return np.array([np.floor(least / BOUND_GRID), np.ceil(most / BOUND_GRID)]) * BOUND_GRID

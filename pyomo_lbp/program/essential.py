"""Drop the pairs that the followers do not need. The polyhedron Z is never changed."""

from __future__ import annotations

import numpy as np

from pyomo_lbp.program.arrays import Floats, Mask
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.intervals import implied_limits, row_ranges
from pyomo_lbp.program.pairs import Pairs, follower_sides, select_pairs
from pyomo_lbp.program.parallel import parallel_rows

# A side is implied if it is missed by at most this share of itself, as rounded data would miss it.
_ROUNDING = 1e-14
# Or by this much, if that is less.
_MOST_ROUNDING = 1e-12


def essential_pairs(program: BilevelProgram) -> Pairs:
    """The pairs that remain once every inequality that a follower's others imply is dropped.

    Each follower keeps its feasible set for every leader decision within bounds, so the bilevel-feasible
    set is the same. Redundant pairs are degenerate wherever they are tight, and multiply the search.
    """
    n, matrix = program.n, program.matrix
    sides, equal = follower_sides(program)
    tight = np.zeros_like(sides)
    lower, upper = program.lower[:n], program.upper[:n]

    on_leader_only = np.bincount(program.entry_rows, program.followed[matrix.indices], matrix.shape[0]) == 0
    sides[n:][on_leader_only] = False
    equal[n:][on_leader_only] = False
    least, greatest = row_ranges(program, lower, upper)
    sides[n:, 0] &= least < _loosened(program.lower[n:], -1)
    sides[n:, 1] &= greatest > _loosened(program.upper[n:], 1)
    _merge_parallel_rows(program, sides, tight)
    _drop_implied_bounds(program, sides, equal)
    return select_pairs(program, sides, equal, tight)


def _merge_parallel_rows(program: BilevelProgram, sides: Mask, tight: Mask) -> None:
    """Of rows that are multiples of each other keep the tightest two sides; if those meet, both are tight."""
    n, (first, factor) = program.n, parallel_rows(program.matrix)
    shared = np.bincount(first, minlength=len(first))[first] > 1
    if not np.count_nonzero(shared):
        return
    # Each side becomes `direction * first row >= limit`.
    best: dict[tuple[int, int], tuple[float, int, int]] = {}
    for row, side in np.argwhere(sides[n:] & shared[:, None]).tolist():
        direction = 1 if (factor[row] > 0) == (side == 0) else -1
        found = (direction * (program.upper if side else program.lower)[n + row] / factor[row], n + row, side)
        best[first[row], direction] = max(found, best.get((first[row], direction), found))
        sides[n + row, side] = False
    for (row, direction), (limit, constraint, side) in best.items():
        other = best.get((row, -direction))
        sides[constraint, side], tight[constraint, side] = True, other is not None and limit + other[0] >= 0


def _drop_implied_bounds(program: BilevelProgram, sides: Mask, equal: Mask) -> None:
    """Drop bounds that a kept follower row implies, never one on which an earlier drop rests."""
    n, matrix, rows = program.n, program.matrix, program.entry_rows
    columns, starts = matrix.indices, matrix.indptr.tolist()
    limits = implied_limits(program, program.lower[:n], program.upper[:n])
    # Entry 2 j is the lower bound of column j, and entry 2 j + 1 its upper bound.
    dropped, relied_on = np.zeros(2 * n, dtype=bool), np.zeros(2 * n, dtype=bool)
    for row_side in (1, 0):
        if not np.count_nonzero(is_kept := sides[n:, row_side] | equal[n:]):
            continue
        implied_side = ((matrix.data > 0) == bool(row_side)).astype(int)
        candidate = is_kept[rows] & sides[columns, implied_side]
        candidate &= _within_bound(program, limits[row_side], implied_side.astype(bool))
        implied = 2 * columns + implied_side
        for row in dict.fromkeys(rows[candidate].tolist()):
            span = slice(starts[row], starts[row + 1])
            here = implied[span]
            opposite = here ^ 1
            if not np.count_nonzero(dropped[opposite]):
                dropped[here[candidate[span] > relied_on[here]]] = True
                relied_on[opposite] = True
    sides[:n] &= ~dropped.reshape(n, 2)


def _within_bound(program: BilevelProgram, limit: Floats, is_upper: Mask) -> Mask:
    columns = program.matrix.indices
    lower, upper = _loosened(program.lower[: program.n], -1), _loosened(program.upper[: program.n], 1)
    return np.where(is_upper, limit <= upper[columns], limit >= lower[columns])


def _loosened(sides: Floats, outwards: int) -> Floats:
    return sides + outwards * np.minimum(_ROUNDING * np.abs(sides), _MOST_ROUNDING)

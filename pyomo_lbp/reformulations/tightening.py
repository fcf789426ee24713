"""Shrink the big-M of a user's own rows, such as y <= M x, to what the bounds need."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_lbp.program.arrays import Floats, Mask, sums, with_data
from pyomo_lbp.program.bilevel import Kind
from pyomo_lbp.program.intervals import follower_box

# A smaller M than this many times what is needed does no harm, and is left as the user wrote it.
_EXCESS = 1e3
# Each pass shrinks one size of M in a row.
_PASSES = 3


def tighten_links(program: Kind) -> Kind:
    """The program with smaller coefficients on its binaries, and the same sets at integer points.

    If one value of a binary switches a one-sided row off, its coefficient need only be large enough to do
    that. The box that shows it comes from the bounds and the followers' rows, so each follower's feasible set
    stays the same.
    """
    n = program.n
    binary = program.integer & (program.lower[:n] == 0) & (program.upper[:n] == 1)
    if not binary.any():
        return program
    for _ in range(_PASSES):
        program, before = _tightened(program, binary), program
        if program is before:
            break
    return program


def _tightened(program: Kind, binary: Mask) -> Kind:
    """One pass, over the switches of each row: its binaries with about the largest coefficient."""
    n, matrix, rows, m = program.n, program.matrix, program.entry_rows, program.matrix.shape[0]
    has_upper = np.isfinite(program.upper[n:])
    may_change = np.isfinite(program.lower[n:]) != has_upper
    may_change[program.protected_rows] = False
    sizes = np.abs(matrix.data) * (binary[matrix.indices] & may_change[rows])
    largest = np.zeros(m)
    np.maximum.at(largest, rows, sizes)
    is_switch = _EXCESS * sizes > largest[rows]
    # Each row is turned into `rest + switches <= limit`, which is tightest where it is `rest <= binding`.
    sign = np.where(has_upper, 1.0, -1.0)
    switches, rest = sign[rows] * matrix.data * is_switch, sign[rows] * matrix.data * ~is_switch
    # A coefficient far below the row's others would be as hard to work with as one far above them.
    others = sums(rows, np.abs(rest), m)
    if not (_EXCESS * others < largest)[others > 0].any():
        return program
    limit = np.where(largest > 0, np.where(has_upper, program.upper[n:], -program.lower[n:]), 0.0)
    binding = _as_decimal(limit - sums(rows, np.maximum(switches, 0.0), m), np.spacing(np.abs(limit)))

    lower, upper = follower_box(program)
    terms = rest * np.where(rest > 0, upper[matrix.indices], np.where(rest < 0, lower[matrix.indices], 0.0))
    greatest, size = sums(rows, terms, m), sums(rows, np.abs(terms), m)
    needed = np.maximum(greatest - binding + 1e-9 * (size + np.abs(binding)), others)
    excessive = (others > 0) & (_EXCESS * needed < largest)
    if not excessive.any():
        return program

    enough = np.exp2(np.ceil(np.log2(np.where(excessive, needed, 1.0))))[rows]
    smaller = np.where(excessive[rows], np.clip(switches, -enough, enough), switches)
    row, sides = np.flatnonzero(excessive), np.array([program.lower, program.upper])
    sides[has_upper[row].astype(int), n + row] = (sign * (binding + sums(rows, np.maximum(smaller, 0.0), m)))[
        row
    ]
    return replace(
        program, matrix=with_data(matrix, sign[rows] * (rest + smaller)), lower=sides[0], upper=sides[1]
    )


def _as_decimal(values: Floats, error: Floats) -> Floats:
    """The short decimal within the error of each value, if there is one.

    The float 70000000.07 is 7e-9 short of its decimal. Without its big-M, that would be a miss in earnest.
    """
    step = 10.0 ** np.ceil(np.log10(np.maximum(100 * error, 1e-15)))
    decimal = np.rint(values / step) / np.rint(1 / np.minimum(step, 1.0))
    return np.where((step < 1) & (np.abs(decimal - values) <= error), decimal, values)

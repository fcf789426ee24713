"""Shrink the big-M of a user's own rows, such as y <= M x, to what the bounds need."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_lbp.program.arrays import Floats, Indices, Mask, sums, with_data
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.intervals import propagate

# A smaller M than this many times what is needed does no harm, and is left as the user wrote it.
_EXCESS = 1e3


def tighten_links(program: BilevelProgram) -> BilevelProgram:
    """The program with smaller coefficients on the leader's binaries, and the same sets at integer points.

    If one value of a binary switches a one-sided row off, its coefficient need only be large enough to do
    that. The box that shows it comes from the bounds and the followers' other rows, so each follower's
    feasible set stays the same.
    """
    n, matrix, rows = program.n, program.matrix, program.entry_rows
    binary = program.integer & ~program.followed[:n] & (program.lower[:n] == 0) & (program.upper[:n] == 1)
    if program.multipliers or not binary.any():  # multipliers are those of the rows as they are
        return program
    has_lower, has_upper = np.isfinite(program.lower[n:]), np.isfinite(program.upper[n:])
    entries = _largest_of_each_row(program, binary[matrix.indices] & (has_lower != has_upper)[rows])
    row = rows[entries]
    # Each row is turned into `rest + switch * x <= limit`.
    sign = np.where(has_upper, 1.0, -1.0)
    switch = sign[row] * matrix.data[entries]
    limit = np.where(has_upper, program.upper[n:], -program.lower[n:])[row]
    binding = np.where(switch > 0, limit - switch, limit)

    data = sign[rows] * matrix.data
    data[entries] = 0.0
    lower, upper = _box(program, row)
    terms = data * np.where(data > 0, upper[matrix.indices], np.where(data < 0, lower[matrix.indices], 0.0))
    greatest, size = (sums(rows, values, matrix.shape[0])[row] for values in (terms, np.abs(terms)))
    # A coefficient far below the row's others would be as hard to work with as one far above them.
    others = sums(rows, np.abs(data), matrix.shape[0])[row]
    needed = np.maximum(greatest - binding + 1e-9 * (size + np.abs(binding)), others)
    excessive = (needed > 0) & (_EXCESS * needed < np.abs(switch))
    if not excessive.any():
        return program

    entries, row, switch, binding = (values[excessive] for values in (entries, row, switch, binding))
    smaller = np.copysign(np.exp2(np.ceil(np.log2(needed[excessive]))), switch)
    data, sides = matrix.data.copy(), np.array([program.lower, program.upper])
    data[entries] = sign[row] * smaller
    sides[has_upper[row].astype(int), n + row] = sign[row] * (binding + np.maximum(smaller, 0.0))
    return replace(program, matrix=with_data(matrix, data), lower=sides[0], upper=sides[1])


def _largest_of_each_row(program: BilevelProgram, among: Mask) -> Indices:
    entries = np.flatnonzero(among)
    entries = entries[np.argsort(-np.abs(program.matrix.data[entries]), kind="stable")]
    return entries[np.unique(program.entry_rows[entries], return_index=True)[1]]


def _box(program: BilevelProgram, changing: Indices) -> tuple[Floats, Floats]:
    """Bounds on the followers' columns that their rows imply, without the rows that may be changed."""
    n = program.n
    usable = program.followed.copy()
    usable[:n], usable[n + changing] = True, False
    lower, upper = np.where(usable, program.lower, -np.inf), np.where(usable, program.upper, np.inf)
    implied = propagate(replace(program, lower=lower, upper=upper), rounds=2)
    own = program.followed[:n]
    return np.where(own, implied[0], lower[:n]), np.where(own, implied[1], upper[:n])

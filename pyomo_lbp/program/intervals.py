"""Interval arithmetic on the rows of a program."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_lbp.program.arrays import ROUNDING, Floats, sums
from pyomo_lbp.program.bilevel import BilevelProgram

# A sum with less rounding than this is taken as it comes out, so that sides which meet are seen to meet.
HARMLESS = 1e-12


def term_ranges(program: BilevelProgram, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest value of each entry's term a_ij z_j over a box."""
    matrix = program.matrix
    at_lower, at_upper = matrix.data * lower[matrix.indices], matrix.data * upper[matrix.indices]
    positive = matrix.data > 0
    return np.where(positive, at_lower, at_upper), np.where(positive, at_upper, at_lower)


def row_ranges(program: BilevelProgram, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest value of each row over a box."""
    least, greatest = term_ranges(program, lower, upper)
    rows, m = program.entry_rows, program.matrix.shape[0]
    return (
        sums(rows, least, m) - _rounding(sums(rows, np.abs(least), m)),
        sums(rows, greatest, m) + _rounding(sums(rows, np.abs(greatest), m)),
    )


def implied_limits(program: BilevelProgram, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """For each entry, the limits on z_j that its row's lower and its row's upper side imply over a box.

    The limit from a lower side is a lower bound if a_ij > 0 and an upper bound otherwise.
    """
    least, greatest = term_ranges(program, lower, upper)
    row, data = program.n + program.entry_rows, program.matrix.data
    return (
        (program.lower[row] - _sum_of_others(program, greatest, np.inf)) / data,
        (program.upper[row] - _sum_of_others(program, least, -np.inf)) / data,
    )


def propagate(program: BilevelProgram, rounds: int) -> tuple[Floats, Floats]:
    """A box on the columns that contains the polyhedron Z."""
    n, matrix = program.n, program.matrix
    lower, upper = program.lower[:n].copy(), program.upper[:n].copy()
    positive = matrix.data > 0
    for _ in range(rounds):
        from_lower, from_upper = implied_limits(program, lower, upper)
        np.maximum.at(lower, matrix.indices, np.where(positive, from_lower, from_upper))
        np.minimum.at(upper, matrix.indices, np.where(positive, from_upper, from_lower))
    return lower, upper


def follower_box(program: BilevelProgram) -> tuple[Floats, Floats]:
    """The columns' bounds, with those that the followers' own rows imply on their columns."""
    n = program.n
    usable = program.followed.copy()
    usable[:n], usable[n + program.nonlinear_rows] = True, False
    lower, upper = np.where(usable, program.lower, -np.inf), np.where(usable, program.upper, np.inf)
    implied = propagate(replace(program, lower=lower, upper=upper), rounds=2)
    own = program.followed[:n]
    return np.where(own, implied[0], lower[:n]), np.where(own, implied[1], upper[:n])


def _sum_of_others(program: BilevelProgram, terms: Floats, infinity: float) -> Floats:
    """Each entry's row sum without the entry, pushed outwards by its rounding error if that is large."""
    rows, m = program.entry_rows, program.matrix.shape[0]
    infinite = np.isinf(terms)
    has_infinite = np.count_nonzero(infinite)
    finite = np.where(infinite, 0.0, terms) if has_infinite else terms
    others = sums(rows, finite, m)[rows] - finite
    if np.count_nonzero(error := _rounding(sums(rows, np.abs(finite), m))):
        others += math.copysign(1.0, infinity) * error[rows]
    if has_infinite:
        others[np.bincount(rows, infinite, m)[rows] > infinite] = infinity
    return others


def _rounding(terms: Floats) -> Floats:
    """How far to push a sum outwards, given the sum of its absolute terms."""
    error = ROUNDING * terms
    return np.where((error > HARMLESS) & (error < np.inf), error, 0.0)


def split_integer(box: Floats, position: int, value: float) -> tuple[Floats, Floats]:
    """The boxes below and above a value of one integer. Neither is empty, if that integer has a range."""
    below, above = box.copy(), box.copy()
    below[1, position] = min(max(math.floor(value), box[0, position]), box[1, position] - 1)
    above[0, position] = below[1, position] + 1
    return below, above


def nearer_last(box: Floats, position: int, value: float) -> list[Floats]:
    """The same two in the order for a stack, which then goes first to the side that the value is nearer."""
    below, above = split_integer(box, position, value)
    return [above, below] if value - below[1, position] <= 0.5 else [below, above]


def within_gap(box: Floats, reduced: Floats, gap: float) -> Floats:
    """The box of some integers, where each leaves its bound only as far as a gap pays for."""
    lower, upper = box
    with np.errstate(divide="ignore", invalid="ignore"):
        reach = np.floor(gap / np.abs(reduced) * (1 + 1e-6) + 1e-6)
        return np.array(
            [
                np.where(reduced < 0, np.maximum(lower, upper - reach), lower),
                np.where(reduced > 0, np.minimum(upper, lower + reach), upper),
            ]
        )

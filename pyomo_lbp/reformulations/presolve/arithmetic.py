"""Sums and quotients that presolve can vouch for. A reduction that needs any other is not made."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pyomo_lbp.program.arrays import ROUNDING
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.intervals import HARMLESS

# Whole numbers up to the first add up exactly. Others may swamp a small term from the second on.
_LARGEST_WHOLE, _LARGEST = 2.0**52, 1e9
# A sum may be this many times smaller than its terms. More would let its error pass what LPs forgive.
_MOST_CANCELLATION = 1e3
# A coefficient below this share of another is lost in their sum, though it may be all that breaks a tie.
_SLIGHT = 1e-9
# Up to this size, terms that cancel but for their rounding are taken to cancel.
_LARGEST_CANCELLING = 1e6
# Whole numbers that are further apart than this get tighter tolerances, for as long as they stay whole.
_WIDE = 1e3


class Declined(Exception):
    """A reduction is left out, since its rounding could change the problem."""


def must_stay_whole(program: BilevelProgram) -> bool:
    """Whether the rows hold only whole numbers, with a big-M among them."""
    numbers = np.abs(np.concatenate([program.matrix.data, program.lower, program.upper]))
    return bool((np.rint(numbers) == numbers).all() and numbers[numbers < np.inf].max(initial=0.0) > _WIDE)


def add(first: float, second: float) -> float:
    """The sum, which is zero if only rounding is left. Raises Declined if digits that matter are lost."""
    total, size = first + second, max(abs(first), abs(second))
    if size == math.inf or not second or (not first and size < _LARGEST_WHOLE):
        return total
    if size < _LARGEST_WHOLE and first.is_integer() and second.is_integer():
        return total
    if abs(total) <= ROUNDING * size <= ROUNDING * _LARGEST_CANCELLING:
        return 0.0
    if size > min(_MOST_CANCELLATION * abs(total), _LARGEST):
        raise Declined
    return total


def add_coefficients(first: float, second: float) -> float:
    """The same, unless one is so slight beside the other that an LP would take it for rounding."""
    if first and second and min(abs(first), abs(second)) < _SLIGHT * max(abs(first), abs(second)):
        raise Declined
    return add(first, second)


def add_to_constant(constant: float, term: float) -> float:
    """The same for the objective's constant, which may cancel as long as no term is huge."""
    if abs(term) > _LARGEST:
        raise Declined
    return constant + term


def nearly_whole(number: float) -> float:
    """The whole number that a quotient misses only by rounding, or else the quotient."""
    if math.isinf(number):
        return number
    whole = float(round(number))
    return whole if abs(number - whole) <= ROUNDING * abs(whole) else number


def outer_sum(terms: Sequence[float], outwards: int) -> float:
    """A bound on a sum, above it for +1 and below it for -1."""
    return pushed_out(sum(terms, 0.0), sum(map(abs, terms), 0.0), outwards)


def pushed_out(total: float, size: float, outwards: int) -> float:
    """A sum with absolute terms of this size, moved by its rounding error if that is not harmless."""
    error = ROUNDING * size
    is_exact = size <= _LARGEST_CANCELLING and size.is_integer() and total.is_integer()
    return total + outwards * error if HARMLESS < error < math.inf and not is_exact else total


def is_at_most(number: float, limit: float) -> bool:
    """Whether the limit holds, but for the rounding of its last digits."""
    return number <= limit or number - limit <= min(ROUNDING * abs(limit), HARMLESS)

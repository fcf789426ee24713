"""McCormick's planes (1976), for whatever bounds a product.

At a corner (u, v) of the box of x and y, the factors of (x - u)(y - v) each keep one sign. So at two of the
corners s·x·y >= s·(v x + u y - u v), for either sign s. The plane is exact where x = u or y = v.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyomo_lbp.program.arrays import Floats, Mask


class Planes(NamedTuple):
    """`on_first` x + `on_second` y + `constant`, with a row for each corner and a column for each product.

    The first corner has x at its lower bound. Where a plane does not `exist`, its numbers are zero.
    """

    on_first: Floats
    on_second: Floats
    constant: Floats
    exists: Mask


def planes_below(sign: Floats | float, first: Floats, second: Floats, largest: float = math.inf) -> Planes:
    """The two below each sign·x·y. The boxes have their lower and upper bounds as rows.

    A plane needs a corner that is finite, and no further out than `largest`.
    """
    u, v = first, np.where(np.less(sign, 0), second[::-1], second)
    exists = np.isfinite(u) & np.isfinite(v) & (np.maximum(np.abs(u), np.abs(v)) <= largest)
    u, v = np.where(exists, u, 0.0), np.where(exists, v, 0.0)
    return Planes(sign * v, sign * u, -sign * u * v, exists)

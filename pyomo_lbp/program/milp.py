"""A mixed-integer program as arrays."""

from __future__ import annotations

from dataclasses import dataclass

from pyomo_lbp.program.arrays import Floats, Mask, Matrix


@dataclass(frozen=True, eq=False)
class MixedIntegerProgram:
    """min cost·z over lower <= (z, matrix z) <= upper, with some columns integer."""

    matrix: Matrix
    cost: Floats
    lower: Floats
    upper: Floats
    integer: Mask

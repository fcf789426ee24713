"""From a face's point to the values that the user gets."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from pyomo_lbp.algorithms.frame.verification import TOLERANCE, Verification, verify
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.context import Context
from pyomo_lbp.program.arrays import ROUNDING, Floats
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.scaling import Scaled

# A value is cleaned to this many decimals if that moves it by at most this share, and this step.
_CLEAN_DECIMALS, _CLEAN_SHARE, _CLEAN_STEP = 6, 1e-12, 1e-9
# The most that cleaning may move a row or the objective by: well inside what verification allows.
_CLEAN_EFFECT = 1e-7


def verified_point(
    program: BilevelProgram, scaled: Scaled, z: Floats, context: Context
) -> tuple[Floats, Verification] | None:
    """The point with clean values if that passes verification, or else as it is if that does."""
    z = np.minimum(np.maximum(z, program.lower[: program.n]), program.upper[: program.n])
    z = np.where(program.integer, np.rint(z), z) + 0.0
    clean = _cleaned(program, z)
    for candidate in (z,) if clean is z else (clean, z):
        with suppress(NumericalError):
            verification = verify(program, scaled, candidate, context)
            if verification.passed:
                return candidate, verification
    return None


def _cleaned(program: BilevelProgram, z: Floats) -> Floats:
    """4 for 3.999999999999985, unless the rows or the objective would notice."""
    short = np.round(z, _CLEAN_DECIMALS)
    close = (short != z) & (np.abs(short - z) <= np.minimum(_CLEAN_SHARE * np.abs(z), _CLEAN_STEP))
    if not close.any():
        return z
    clean = np.clip(np.where(close, short, z), program.lower[: program.n], program.upper[: program.n])
    moved = max(np.abs(program.matrix @ (clean - z)).max(initial=0.0), abs(program.cost @ (clean - z)))
    moved += np.abs(program.products.values(clean) - program.products.values(z)).sum()
    return clean if moved <= _CLEAN_EFFECT else z


def has_cost(program: BilevelProgram, z: Floats, cost: float) -> bool:
    """Whether the objective at the floats of `z` is the one that was proved, to the digits that we claim."""
    costs = np.append(program.cost, program.products.coefficient)
    smallest = np.abs(costs[costs != 0]).min(initial=math.inf)
    size = max(abs(cost + program.constant), 1.0, smallest)
    return bool(abs(program.cost_at(z) - cost) + ROUNDING * abs(cost) <= TOLERANCE / 2 * size)

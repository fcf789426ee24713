"""The constants of the big-M MILP: derived where that is possible, and marked as proved or not."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.kinds.linear.constants import MARGIN, PRIMAL, derived_constants
from pyomo_lbp.program.arrays import Floats, Mask
from pyomo_lbp.program.milp import WIDEST
from pyomo_lbp.reformulations.scaling import Scaled

# A guessed M is this many times the largest bound (primal) or follower cost (dual) of the scaled program.
_GUESS = 1e3
# MILP solvers refuse, or cannot work with, much larger coefficients.
LARGEST_GUESS = 1e9


@dataclass(frozen=True, eq=False)
class BigM:
    """In the user's units, a row of bounds on the pairs' slacks and a row of bounds on their multipliers."""

    value: Floats
    proved: Mask


def units(polyhedra: Polyhedra, scaled: Scaled) -> Floats:
    """What one scaled unit of each slack and each multiplier is worth to the user."""
    return np.array([scaled.unit, scaled.multiplier_unit])[:, polyhedra.pairs.constraint]


def choose_big_m(polyhedra: Polyhedra, scaled: Scaled, given: Floats, seconds: float | None = None) -> BigM:
    """Fill in the NaN entries of `given`. A constant is proved if it is at least a derived bound.

    An infinite entry is one that is not needed. The LPs get `seconds`, or else a fixed amount of work.
    """
    program, unit = polyhedra.program, units(polyhedra, scaled)
    wanted = given / unit
    derived = derived_constants(polyhedra, wanted, seconds)
    sides = np.abs(np.concatenate([program.lower, program.upper]))
    sizes = [
        sides[_GUESS * sides <= LARGEST_GUESS].max(initial=1.0),
        np.abs(program.follower_cost).max(initial=1.0),
    ]
    guess = np.repeat(_GUESS * np.array(sizes)[:, None], len(polyhedra.pairs), axis=1)
    # The slack of a huge side is itself huge, but that is no reason to guess every other M as large.
    guess[PRIMAL] = np.maximum(guess[PRIMAL], 2 * np.abs(polyhedra.pairs.limit))
    default = np.where(derived <= WIDEST, derived * (1 + MARGIN), guess)
    value = np.where(np.isnan(wanted), default, wanted)
    return BigM(value * unit, (value >= derived * (1 - 1e-12)) & (value <= 2 * WIDEST))

"""The constants of the big-M MILP: derived where that is possible, and marked as proved or not."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass

import numpy as np

from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.trust import WIDEST
from pyomo_lbp.program.arrays import Floats, Mask
from pyomo_lbp.program.intervals import propagate, row_ranges
from pyomo_lbp.reformulations.scaling import Scaled

PRIMAL, DUAL = 0, 1
# A guessed M is this many times the largest bound (primal) or follower cost (dual) of the scaled program.
_GUESS = 1e3
# MILP solvers refuse, or cannot work with, much larger coefficients.
LARGEST_GUESS = 1e9
# The LPs for the constants may touch this many matrix entries in all, and take this share of a time limit.
_ENTRY_BUDGET = 5e7
_TIME_SHARE = 0.25
# A derived M is widened by this share, so that a MILP solver's rounding cannot make it bind.
_MARGIN = 1e-7
# A slack that stays above this share of its side is never zero, and so has no multiplier.
_NEVER_TIGHT = 1e-6


@dataclass(frozen=True, eq=False)
class BigM:
    """In the user's units, a row of bounds on the pairs' slacks and a row of bounds on their multipliers."""

    value: Floats
    proved: Mask


def units(polyhedra: Polyhedra, scaled: Scaled) -> Floats:
    """What one scaled unit of each slack and each multiplier is worth to the user."""
    return np.array([scaled.unit, scaled.multiplier_unit])[:, polyhedra.pairs.constraint]


def choose_big_m(polyhedra: Polyhedra, scaled: Scaled, given: Floats) -> BigM:
    """Fill in the NaN entries of `given`. A constant is proved if it is at least a derived bound.

    An infinite entry is one that is not needed.
    """
    program, unit = polyhedra.program, units(polyhedra, scaled)
    wanted = given / unit
    derived = _derive(polyhedra, wanted)
    sides = np.abs(np.concatenate([program.lower, program.upper]))
    sizes = [
        sides[_GUESS * sides <= LARGEST_GUESS].max(initial=1.0),
        np.abs(program.follower_cost).max(initial=1.0),
    ]
    guess = np.repeat(_GUESS * np.array(sizes)[:, None], len(polyhedra.pairs), axis=1)
    # The slack of a huge side is itself huge, but that is no reason to guess every other M as large.
    guess[PRIMAL] = np.maximum(guess[PRIMAL], 2 * np.abs(polyhedra.pairs.limit))
    default = np.where(derived <= WIDEST, derived * (1 + _MARGIN), guess)
    value = np.where(np.isnan(wanted), default, wanted)
    return BigM(value * unit, (value >= derived * (1 - 1e-12)) & (value <= 2 * WIDEST))


def _derive(polyhedra: Polyhedra, wanted: Floats) -> Floats:
    """Bounds on each slack over Z and each multiplier over S; infinite where none was found."""
    program, pairs, context = polyhedra.program, polyhedra.pairs, polyhedra.context
    box = propagate(program, rounds=5)
    least, greatest = (np.concatenate(side) for side in zip(box, row_ranges(program, *box), strict=True))
    least, greatest = np.maximum(least, program.lower), np.minimum(greatest, program.upper)
    at_least, at_most = np.sort([pairs.slack(least), pairs.slack(greatest)], axis=0)
    never_tight = at_least > _NEVER_TIGHT * (1 + np.abs(pairs.limit))
    derived = np.array([np.maximum(at_most, 0.0), np.where(never_tight, 0.0, np.inf)])

    last_lp = context.lps + _ENTRY_BUDGET / program.size
    deadline = time.monotonic() + _TIME_SHARE * context.remaining()
    for kind, pair in np.argwhere(((derived > WIDEST) | (derived > wanted)) & (wanted != np.inf)).tolist():
        if context.lps > last_lp or time.monotonic() > deadline:
            break
        try:
            found = (
                _largest_slack(polyhedra, pair)
                if kind == PRIMAL
                else _largest_multiplier(polyhedra, pair, never_tight)
            )
        except NumericalError:
            found = math.inf
        derived[kind, pair] = min(derived[kind, pair], max(found, 0.0))
    return derived


def _largest_slack(polyhedra: Polyhedra, pair: int) -> float:
    program, pairs = polyhedra.program, polyhedra.pairs
    weight = np.zeros(len(pairs))
    weight[pair] = -1.0
    least = polyhedra.primal.find_bound(polyhedra.gradient(weight), program.lower, program.upper)
    return -least.bound - pairs.sign[pair] * pairs.limit[pair]


def _largest_multiplier(polyhedra: Polyhedra, pair: int, never_tight: Mask) -> float:
    zero = never_tight.copy()
    # Where this multiplier is positive the pair is tight, so the other side of its row is not.
    zero[polyhedra.pairs.opposite[pair]] = True
    zero[pair] = False
    return polyhedra.largest_multiplier(pair, zero)

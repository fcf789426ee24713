"""The constants of the big-M MILP: derived where that is possible, and marked as proved or not."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.lp.extents import Extents
from pyomo_lbp.program.arrays import Floats, Indices, Mask
from pyomo_lbp.program.intervals import propagate, row_ranges
from pyomo_lbp.program.milp import WIDEST
from pyomo_lbp.reformulations.scaling import Scaled

PRIMAL, DUAL = 0, 1
# A guessed M is this many times the largest bound (primal) or follower cost (dual) of the scaled program.
_GUESS = 1e3
# MILP solvers refuse, or cannot work with, much larger coefficients.
LARGEST_GUESS = 1e9
# The LPs for the constants may take this much work, which is a few seconds, and this share of a time limit.
_TICKS = 6e6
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


def choose_big_m(polyhedra: Polyhedra, scaled: Scaled, given: Floats, seconds: float | None = None) -> BigM:
    """Fill in the NaN entries of `given`. A constant is proved if it is at least a derived bound.

    An infinite entry is one that is not needed. The LPs get `seconds`, or else a fixed amount of work.
    """
    program, unit = polyhedra.program, units(polyhedra, scaled)
    wanted = given / unit
    derived = _derive(polyhedra, wanted, seconds)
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


def _derive(polyhedra: Polyhedra, wanted: Floats, seconds: float | None) -> Floats:
    """Bounds on each slack over Z and each multiplier over S; infinite where none was found."""
    program, pairs, context = polyhedra.program, polyhedra.pairs, polyhedra.context
    box = propagate(program, rounds=5)
    least, greatest = (np.concatenate(side) for side in zip(box, row_ranges(program, *box), strict=True))
    least, greatest = np.maximum(least, program.lower), np.minimum(greatest, program.upper)
    at_least, at_most = np.sort([pairs.slack(least), pairs.slack(greatest)], axis=0)
    never_tight = at_least > _NEVER_TIGHT * (1 + np.abs(pairs.limit))
    derived = np.array([np.maximum(at_most, 0.0), np.where(never_tight, 0.0, np.inf)])

    is_open = ((derived > WIDEST) | (derived > wanted)) & (wanted != np.inf)
    last_tick = context.ticks + _TICKS if seconds is None else math.inf
    with context.within(_TIME_SHARE * context.remaining() if seconds is None else seconds):
        for kind, bounds in (
            (PRIMAL, _slack_bounds(polyhedra, np.flatnonzero(is_open[PRIMAL]))),
            (DUAL, _multiplier_bounds(polyhedra, np.flatnonzero(is_open[DUAL]), never_tight)),
        ):
            for pair, bound in bounds:
                derived[kind, pair] = min(derived[kind, pair], max(bound, 0.0))
                if context.ticks > last_tick:
                    return derived
    return derived


def _slack_bounds(polyhedra: Polyhedra, asked: Indices) -> Iterator[tuple[int, float]]:
    """Each of the pairs with max w_i over Z."""
    program, pairs = polyhedra.program, polyhedra.pairs
    if not len(asked):
        return
    extents = Extents(program.matrix, program.lower, program.upper, polyhedra.backend, polyhedra.context)
    for pair in asked[extents.order(pairs.constraint[asked])].tolist():
        sign = pairs.sign[pair]
        yield pair, extents.greatest(pairs.constraint[pair], sign) - sign * pairs.limit[pair]


def _multiplier_bounds(
    polyhedra: Polyhedra, asked: Indices, never_tight: Mask
) -> Iterator[tuple[int, float]]:
    """Each of the pairs with max s_i over S."""
    if not len(asked):
        return
    matrix, lower, upper, columns = polyhedra.multiplier_system(never_tight)
    extents = Extents(matrix, lower, upper, polyhedra.backend, polyhedra.context)
    for pair in asked[extents.order(columns[asked])].tolist():
        # Where this multiplier is positive the pair is tight, so the other side of its row is not.
        opposite = polyhedra.pairs.opposite[pair]
        yield pair, extents.greatest(columns[pair], 1.0, None if opposite == pair else columns[opposite])

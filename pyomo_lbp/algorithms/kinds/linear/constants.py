"""Proved bounds on the pairs' slacks and multipliers."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.lp.extents import Extents
from pyomo_lbp.program.arrays import Floats, Indices, Mask
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.intervals import propagate, row_ranges
from pyomo_lbp.program.milp import WIDEST
from pyomo_lbp.program.pairs import Pairs

PRIMAL, DUAL = 0, 1
# The LPs for the constants may take this much work, which is a few seconds, and this share of a time limit.
_TICKS = 6e6
_TIME_SHARE = 0.25
# Those for a MILP that is only one of several rivals get less.
_TICKS_FOR_ALL = 1e6
# A derived M is widened by this share, so that a MILP solver's rounding cannot make it bind.
MARGIN = 1e-7
# A slack that stays above this share of its side is never zero, and so has no multiplier.
_NEVER_TIGHT = 1e-6


def derived_constants(polyhedra: Polyhedra, wanted: Floats, seconds: float | None) -> Floats:
    """Bounds on each slack over Z and each multiplier over S; infinite where none was found."""
    context, derived = polyhedra.context, by_intervals(polyhedra.program, polyhedra.pairs)
    is_open = ((derived > WIDEST) | (derived > wanted)) & (wanted != np.inf)
    last_tick = context.ticks + _TICKS if seconds is None else math.inf
    with context.within(_TIME_SHARE * context.remaining() if seconds is None else seconds):
        for _ in _tighten(polyhedra, derived, is_open):
            if context.ticks > last_tick:
                break
    return derived


def all_constants(polyhedra: Polyhedra) -> Floats | None:
    """The same, or None as soon as one is seen to be wanting or the work is spent."""
    context, derived = polyhedra.context, by_intervals(polyhedra.program, polyhedra.pairs)
    last_tick = context.ticks + _TICKS_FOR_ALL
    for bound in _tighten(polyhedra, derived, derived > WIDEST):
        if bound > WIDEST or context.ticks > last_tick:
            return None
    return derived * (1 + MARGIN)


def by_intervals(program: BilevelProgram, pairs: Pairs) -> Floats:
    """Those that take no LP. A slack that is never zero has no multiplier."""
    box = propagate(program, rounds=5)
    least, greatest = (np.concatenate(side) for side in zip(box, row_ranges(program, *box), strict=True))
    least, greatest = np.maximum(least, program.lower), np.minimum(greatest, program.upper)
    at_least, at_most = np.sort([pairs.slack(least), pairs.slack(greatest)], axis=0)
    never_tight = at_least > _NEVER_TIGHT * (1 + np.abs(pairs.limit))
    return np.array([np.maximum(at_most, 0.0), np.where(never_tight, 0.0, np.inf)])


def _tighten(polyhedra: Polyhedra, derived: Floats, is_open: Mask) -> Iterator[float]:
    """Lower each of the open constants by an LP, and yield it."""
    for kind, bounds in (
        (PRIMAL, _slack_bounds(polyhedra, np.flatnonzero(is_open[PRIMAL]))),
        (DUAL, _multiplier_bounds(polyhedra, np.flatnonzero(is_open[DUAL]), derived[DUAL] == 0)),
    ):
        for pair, bound in bounds:
            derived[kind, pair] = min(derived[kind, pair], max(bound, 0.0))
            yield derived[kind, pair]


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

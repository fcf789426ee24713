"""Proved bounds on the pairs' slacks and multipliers."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.lp.extents import Extents
from pyomo_lbp.program.arrays import (
    FORGIVEN,
    Floats,
    Indices,
    Mask,
    Matrix,
    connected_parts,
    from_entries,
    rows_of,
    sums,
)
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.intervals import propagate, row_ranges
from pyomo_lbp.program.milp import WIDEST
from pyomo_lbp.program.pairs import Pairs, all_pairs
from pyomo_lbp.reformulations.products.multipliers import with_multipliers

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

# For the pairs whose multipliers are zero: a matrix and limits that hold all optimal multipliers, and the
# column of each pair's.
System = Callable[[Mask], tuple[Matrix, Floats, Floats, Indices]]


def derived_constants(polyhedra: Polyhedra, wanted: Floats, seconds: float | None) -> Floats:
    """Bounds on each slack over Z and each multiplier over S; infinite where none was found."""
    context, derived = polyhedra.context, by_intervals(polyhedra.program, polyhedra.pairs)
    is_open = ((derived > WIDEST) | (derived > wanted)) & (wanted != np.inf)
    last_tick = context.ticks + _TICKS if seconds is None else math.inf
    with context.within(_TIME_SHARE * context.remaining() if seconds is None else seconds):
        for _ in _tighten(polyhedra, derived, is_open, polyhedra.multiplier_system):
            if context.ticks > last_tick:
                break
    return derived


def all_constants(polyhedra: Polyhedra) -> Floats | None:
    """The same, or None as soon as one is seen to be wanting or the work is spent."""
    context, derived = polyhedra.context, by_intervals(polyhedra.program, polyhedra.pairs)
    last_tick = context.ticks + _TICKS_FOR_ALL
    for bound in _tighten(polyhedra, derived, derived > WIDEST, partial(_with_floors, polyhedra.program)):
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


def _tighten(polyhedra: Polyhedra, derived: Floats, is_open: Mask, system: System) -> Iterator[float]:
    """Lower each of the open constants by an LP, and yield it."""
    for kind, bounds in (
        (PRIMAL, _slack_bounds(polyhedra, np.flatnonzero(is_open[PRIMAL]))),
        (DUAL, _multiplier_bounds(polyhedra, np.flatnonzero(is_open[DUAL]), derived[DUAL] == 0, system)),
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
    polyhedra: Polyhedra, asked: Indices, never_tight: Mask, system: System
) -> Iterator[tuple[int, float]]:
    """Each of the pairs with max s_i over S."""
    if not len(asked):
        return
    matrix, lower, upper, columns = system(never_tight)
    extents = Extents(matrix, lower, upper, polyhedra.backend, polyhedra.context)
    for pair in asked[extents.order(columns[asked])].tolist():
        # Where this multiplier is positive the pair is tight, so the other side of its row is not.
        opposite = polyhedra.pairs.opposite[pair]
        yield pair, extents.greatest(columns[pair], 1.0, None if opposite == pair else columns[opposite])


def _with_floors(program: BilevelProgram, zero: Mask) -> tuple[Matrix, Floats, Floats, Indices]:
    """S, where each follower's dual objective at its tightest sides is at least the least that it can pay.

    That bounds the multipliers if the follower has room in all its rows at every decision (Slater, 1950).
    """
    whole, pairs = with_multipliers(program), all_pairs(program)
    n, first, followed = whole.n, whole.first_multiplier, whole.followed
    box = np.array(propagate(whole, rounds=3))
    is_leaders = ~followed[:n] & (np.arange(n) < first)
    least, greatest = (
        np.append(np.zeros(n), side) for side in row_ranges(whole, *np.where(is_leaders, box, 0.0))
    )
    constraint, part = whole.multiplied, connected_parts(whole.matrix, followed[n:], followed[:n])
    shift = np.where(pairs.multiplier_sign > 0, -least[constraint], greatest[constraint])
    gains = pairs.dual_objective(program) + shift

    own = np.flatnonzero(followed[:n])
    in_s = n + whole.first_dual_row + np.arange(len(own))
    costs = whole.follower_cost[own] - np.array([least[in_s], greatest[in_s]])
    with np.errstate(invalid="ignore"):
        paid = np.nan_to_num(costs[:, None] * box[:, own], nan=0.0, posinf=np.inf, neginf=-np.inf).min(
            axis=(0, 1)
        )
    floors = sums(part[own], paid - FORGIVEN * np.abs(paid), part.max() + 1)
    # A free multiplier's term has no greatest value if its side moves.
    is_endless = ~np.isfinite(gains) | (
        (np.arange(len(gains)) >= len(pairs)) & (least < greatest)[constraint]
    )
    floors[part[constraint[is_endless]]] = -np.inf
    used, columns = np.unique(part[own]), first + np.arange(len(gains))
    entries = part[constraint], columns, np.where(is_endless, 0.0, gains)
    whole = whole.with_rows(
        rows_of(from_entries(entries, (len(floors), n)), used), floors[used], np.full(len(used), np.inf)
    )
    upper = whole.upper.copy()
    upper[columns[: len(pairs)][zero]] = 0.0
    return whole.matrix, whole.lower, upper, columns[: len(pairs)]

"""The check that every point passes before it is returned."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyomo_lbp.algorithms.verification.duals import nearest_duals
from pyomo_lbp.algorithms.verification.followers import best_answers, breaking_even
from pyomo_lbp.lp.certificates import FORGIVEN
from pyomo_lbp.lp.context import Context, Stopped
from pyomo_lbp.program.arrays import ROUNDING, Floats, joined, sums
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.products import FOLLOWER_COST
from pyomo_lbp.reformulations.scaling import Scaled, scale

TOLERANCE = 1e-6
# The share of the tolerance by which a price may be off where it lets an activity break even.
_PRICE_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class Verification:
    """How far a point is from bilevel feasible, in the user's units.

    `violation` has an entry for each column's bounds and each row, and `broken` lists those past tolerance,
    worst first. `follower_gap` is what each follower could still gain: infinite if it is unbounded.
    `duals` are the derivatives of the followers' minimised costs by each quantity's binding bound.
    `follower_optimal` is None if a limit came first. It is not `is_certain` then, nor where it rests on
    HiGHS's word about a badly scaled MILP.
    """

    violation: Floats
    fractionality: Floats
    broken: list[int]
    follower_gap: Floats
    follower_optimal: bool | None
    duals: Floats
    is_certain: bool

    @property
    def passed(self) -> bool:
        """Whether the point is bilevel feasible."""
        return not self.broken and bool(self.follower_optimal)

    def residuals(self) -> dict[str, float]:
        """The largest violation of a row and of a bound, and the largest follower gap."""
        bounds, rows = np.split(self.violation, [len(self.fractionality)])
        largest = {"rows": rows, "bounds": bounds, "follower_gap": self.follower_gap}
        return {name: float(values.max(initial=0.0)) for name, values in largest.items()}


def verify(
    program: BilevelProgram, scaled: Scaled, z: Floats, context: Context, tolerance: float = TOLERANCE
) -> Verification:
    """Check the rows and bounds of the original `program` at `z`, and solve the followers afresh with HiGHS.

    Integer columns count at their rounded values. Each residual is measured against the size of its own
    inexact terms, so that neither scaling a row down nor a big-M can hide an error. Products are taken as
    written, and the program's duals are checked. At a limit, the followers are left undecided.
    """
    n, whole = program.n, np.where(program.integer, np.rint(z), z)
    fractionality, z = np.abs(z - whole), whole
    in_prices, doubt = _inexact_prices(program, z), _doubt_in_prices(program, z, tolerance)
    sizes, in_products = _row_sizes(program, z)
    if program.products:
        program = program.held_at(z)
        scaled = scale(program)
    # The integers' terms go to the right-hand side, where a big-M cancels without swamping the other terms.
    continuous = np.where(program.integer, 0.0, z)
    fixed, values = program.quantities(z - continuous), program.quantities(continuous)
    room = np.array([values - (program.lower - fixed), program.upper - fixed - values])
    violation = np.maximum(-room.min(axis=0), 0.0)
    rounding = ROUNDING * (program.magnitudes(continuous) + in_products)
    sizes = np.maximum(sizes, np.minimum(scaled.unit, 1.0))
    excess = (violation - rounding) / sizes
    excess[:n] = np.maximum(excess[:n], fractionality)

    # A side that the point misses or meets but for rounding is moved to the point.
    room[(room <= rounding) & (excess <= tolerance)] = 0.0
    try:
        gains = _gains(program, scaled, z, room, in_prices, tolerance, context)
        if (
            not gains.are_none
            and doubt.any()
            and (costs := breaking_even(scaled, room, doubt, context)) is not None
        ):
            scaled = scale(even := replace(program, follower_cost=costs))
            if (again := _gains(even, scaled, z, room, in_prices, tolerance, context)).are_none:
                gains = again
        if program.duals and gains.are_none:
            columns = program.duals.column
            duals, missed, share = _checked_duals(scaled, z, gains.duals, room / sizes, tolerance, context)
            gains = gains._replace(duals=duals)
            violation[columns] = np.maximum(violation[columns], missed)
            excess[columns] = np.maximum(excess[columns], share)
    except Stopped:
        gains = _Gains(np.full(1, math.nan), None, np.zeros(len(values)), False)
    return Verification(violation, fractionality, _worst_first(excess, tolerance), *gains)


class _Gains(NamedTuple):
    """The last four fields of a Verification."""

    gap: Floats
    are_none: bool | None
    duals: Floats
    is_certain: bool


def _gains(
    program: BilevelProgram,
    scaled: Scaled,
    z: Floats,
    room: Floats,
    in_prices: Floats,
    tolerance: float,
    context: Context,
) -> _Gains:
    """What each follower could gain. What is allowed is settled in the user's units, not the scaled ones."""
    costs, inexact = program.follower_cost, program.inexact_part(z)
    owner, count = program.owner[: program.n] + 1, program.owner.max(initial=0) + 2
    least_cost = np.ones(count)
    np.minimum.at(least_cost, owner[costs != 0], np.abs(costs[costs != 0]))
    allowed = tolerance * np.maximum(sums(owner, np.abs(costs) * inexact + in_prices, count), least_cost)
    best = best_answers(scaled, program, z, room, allowed[program.owner + 1], context)
    if not math.isfinite(best.value):
        gap = np.full(count - 1, math.inf if best.value < 0 else math.nan)
        return _Gains(gap, False, np.zeros(len(program.lower)), True)
    gap = np.maximum(sums(owner, -costs * best.move, count), 0.0)
    allowed += FORGIVEN * sums(program.owner + 1, np.abs(best.duals) * program.magnitudes(inexact), count)
    are_none = bool((gap <= allowed).all())
    return _Gains(gap[1:], are_none, best.duals, best.is_proved or not are_none)


def _checked_duals(
    scaled: Scaled, z: Floats, known: Floats, room: Floats, tolerance: float, context: Context
) -> tuple[Floats, Floats, Floats]:
    """The optimal duals nearest the point's own, and how far those miss: in their units, and for their size.

    A side that the point only comes near gets a multiplier only if the point's duals need it to.
    """
    duals = scaled.program.duals
    claimed, rows = duals.sign * z[duals.column], scaled.program.n + duals.row
    for near in (FORGIVEN, tolerance):
        found = nearest_duals(
            scaled, (room <= near) | np.array([known > 0, known < 0]), rows, claimed, context
        )
        missed = np.abs(found[rows] - claimed)
        share = missed / np.maximum(np.abs(claimed), scaled.multiplier_unit[rows])
        if share.max() <= tolerance:
            break
    return found, missed, share


def _doubt_in_prices(program: BilevelProgram, z: Floats, tolerance: float) -> Floats:
    """By how much the rounding of the prices can change each column's follower cost."""
    prices = program.products[program.products.place == FOLLOWER_COST]
    errors = _PRICE_SHARE * tolerance * program.inexact_part(z) + FORGIVEN * np.abs(z) * ~program.integer
    doubt = sums(prices.second, np.abs(prices.coefficient) * errors[prices.first], program.n)
    return doubt * (not len(program.follower_integers))


def _worst_first(excess: Floats, tolerance: float) -> list[int]:
    broken = np.flatnonzero(excess > tolerance)
    return broken[np.argsort(-excess[broken])].tolist()


def _inexact_prices(program: BilevelProgram, z: Floats) -> Floats:
    """What an error in the prices can apply to, in each column's follower cost."""
    prices = program.products[program.products.place == FOLLOWER_COST]
    terms = prices.coefficient * program.inexact_part(z)[prices.first] * z[prices.second]
    return sums(prices.second, np.abs(terms), program.n)


def _row_sizes(program: BilevelProgram, z: Floats) -> tuple[Floats, Floats]:
    """What an error in the values can apply to in each quantity, and the size of its inexact products.

    A row with products counts by its gradient, so that terms which cancel do not widen its tolerance.
    """
    terms, inexact = program.products[program.products.place >= 0], program.inexact_part(z)
    if not terms:
        return program.magnitudes(inexact), np.zeros(len(program.lower))
    by_first = terms.place, terms.first, terms.coefficient * z[terms.second]
    by_second = terms.place, terms.second, terms.coefficient * z[terms.first]
    values = np.abs(terms.values(z)) * ~program.integer[terms.first]
    gradient = program.with_terms(joined(by_first, by_second))
    return gradient.magnitudes(inexact), sums(program.n + terms.place, values, len(program.lower))

"""The check that every point passes before it is returned."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyomo_lbp.algorithms.verification.duals import checked_duals
from pyomo_lbp.algorithms.verification.followers import best_responses
from pyomo_lbp.algorithms.verification.prices import breaking_even, doubts_in_prices, inexact_prices
from pyomo_lbp.algorithms.verification.quadratic import quadratic_gaps
from pyomo_lbp.algorithms.verification.ties import is_worst_tie
from pyomo_lbp.engines.context import Context, Stopped
from pyomo_lbp.program.arrays import FORGIVEN, ROUNDING, Floats, sums
from pyomo_lbp.program.problem import Problem
from pyomo_lbp.reformulations.scaling import Scaled, scale

TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Verification:
    """How far a point is from bilevel feasible, in the user's units.

    `violation` has an entry for each column's bounds and each row, and `broken` lists those past tolerance,
    worst first. `follower_gap` is what each follower could still gain: infinite if it is unbounded.
    `duals` are the derivatives of the followers' minimised costs by each constraint's binding bound.
    `follower_optimal` is None if a limit came first. It is not `is_certain` then, nor where it rests on
    a solver's word about a badly scaled MILP. `has_worse_tie` is looked at only where that was asked for.
    """

    violation: Floats
    fractionality: Floats
    broken: list[int]
    follower_gap: Floats
    follower_optimal: bool | None
    duals: Floats
    is_certain: bool
    has_worse_tie: bool = False

    @property
    def passed(self) -> bool:
        """Whether the point is bilevel feasible."""
        return not self.broken and bool(self.follower_optimal) and not self.has_worse_tie

    def residuals(self) -> dict[str, float]:
        """The largest violation of a row and of a bound, and the largest follower gap."""
        bounds, rows = np.split(self.violation, [len(self.fractionality)])
        largest = {"rows": rows, "bounds": bounds, "follower_gap": self.follower_gap}
        return {name: float(values.max(initial=0.0)) for name, values in largest.items()}


def verify(
    problem: Problem,
    scaled: Scaled,
    z: Floats,
    context: Context,
    tolerance: float = TOLERANCE,
    with_ties: bool = False,
) -> Verification:
    """Check the rows and bounds of the original `problem` at `z`, and solve the followers afresh.

    Integer columns count at their rounded values. Each residual is measured against the size of its own
    inexact terms, so that neither scaling a row down nor a big-M can hide an error. Products are taken as
    written, and the problem's duals are checked. A convex follower is at its optimum exactly if it is so
    under its gradient there, which tests its coordinates and not only its cost. At a limit, the followers are
    left undecided. `with_ties` also holds a pessimistic follower to the worst of its optimal responses.
    """
    n, whole = problem.n, np.where(problem.integer, np.rint(z), z)
    fractionality, z = np.abs(z - whole), whole
    in_prices, doubts = inexact_prices(problem, z), doubts_in_prices(problem, z, scaled.unit, tolerance)
    sizes, in_products = _row_sizes(problem, z)
    written = problem
    if problem.products:
        problem = problem.held_at(z)
        scaled = scale(problem)
    # The integers' terms go to the right-hand side, where a big-M cancels without swamping the other terms.
    continuous = np.where(problem.integer, 0.0, z)
    fixed, values = problem.activities(z - continuous), problem.activities(continuous)
    slacks = np.array([values - (problem.lower - fixed), problem.upper - fixed - values])
    violation = np.maximum(-slacks.min(axis=0), 0.0)
    rounding = ROUNDING * (problem.magnitudes(continuous) + in_products)
    sizes = np.maximum(sizes, np.minimum(scaled.unit, 1.0))
    excess = (violation - rounding) / sizes
    excess[:n] = np.maximum(excess[:n], fractionality)

    # A side that the point misses or meets but for rounding is moved to the point.
    slacks[(slacks <= rounding) & (excess <= tolerance)] = 0.0
    if problem.rival_entries.any():  # each follower moves alone, so the others' terms are in its slacks
        scaled = scale(problem := problem.without_rivals())
    has_worse_tie = False
    try:
        gains = _gains(problem, scaled, z, slacks, in_prices, tolerance, context)
        for doubt in doubts:
            if not gains.are_none and (costs := breaking_even(scaled, slacks, doubt, context)) is not None:
                nearby = scale(even := replace(problem, follower_cost=costs))
                if (again := _gains(even, nearby, z, slacks, in_prices, tolerance, context)).are_none:
                    gains, scaled = again, nearby
        if written.response_prices and not gains.are_none:
            gains = gains._replace(gap=quadratic_gaps(written.response_prices, scaled, slacks, context))
        if problem.duals and gains.are_none:
            columns = problem.duals.column
            duals, missed, share = checked_duals(
                problem.duals, scaled, z, gains.duals, slacks / sizes, tolerance, context
            )
            gains = gains._replace(duals=duals)
            violation[columns] = np.maximum(violation[columns], missed)
            excess[columns] = np.maximum(excess[columns], share)
        if with_ties and problem.pessimistic and gains.are_none:
            is_worst = is_worst_tie(scaled, z, slacks, gains.duals, tolerance, context)
            has_worse_tie = is_worst is False
            gains = gains._replace(is_certain=gains.is_certain and is_worst is not None)
    except Stopped:
        gains = _Gains(np.full(1, math.nan), None, np.zeros(len(values)), False)
    return Verification(violation, fractionality, _worst_first(excess, tolerance), *gains, has_worse_tie)


class _Gains(NamedTuple):
    """The fields of a Verification that are about the followers' optimality."""

    gap: Floats
    are_none: bool | None
    duals: Floats
    is_certain: bool


def _gains(
    problem: Problem,
    scaled: Scaled,
    z: Floats,
    slacks: Floats,
    in_prices: Floats,
    tolerance: float,
    context: Context,
) -> _Gains:
    """What each follower could gain. What is allowed is settled in the user's units, not the scaled ones."""
    costs, inexact = problem.follower_cost, problem.inexact_part(z)
    owner, count = problem.owner[: problem.n] + 1, problem.owner.max(initial=0) + 2
    least_cost = np.ones(count)
    np.minimum.at(least_cost, owner[costs != 0], np.abs(costs[costs != 0]))
    allowed = tolerance * np.maximum(sums(owner, np.abs(costs) * inexact + in_prices, count), least_cost)
    best = best_responses(scaled, problem, z, slacks, allowed[problem.owner + 1], context)
    if not math.isfinite(best.value):
        gap = np.full(count - 1, math.inf if best.value < 0 else math.nan)
        return _Gains(gap, False, np.zeros(len(problem.lower)), True)
    gap = np.maximum(sums(owner, -costs * best.move, count), 0.0)
    allowed += FORGIVEN * sums(problem.owner + 1, np.abs(best.duals) * problem.magnitudes(inexact), count)
    are_none = bool((gap <= allowed).all())
    return _Gains(gap[1:], are_none, best.duals, best.is_proved or not are_none)


def _worst_first(excess: Floats, tolerance: float) -> list[int]:
    broken = np.flatnonzero(excess > tolerance)
    return broken[np.argsort(-excess[broken])].tolist()


def _row_sizes(problem: Problem, z: Floats) -> tuple[Floats, Floats]:
    """What an error in the values can apply to in each constraint, and the size of its inexact products.

    A row with products counts by its gradient, so that terms which cancel do not widen its tolerance.
    """
    terms, inexact = problem.products[problem.products.place >= 0], problem.inexact_part(z)
    if not terms:
        return problem.magnitudes(inexact), np.zeros(len(problem.lower))
    values = np.abs(terms.values(z)) * ~problem.integer[terms.first]
    gradient = problem.with_terms(terms.gradient(z))
    return gradient.magnitudes(inexact), sums(problem.n + terms.place, values, len(problem.lower))

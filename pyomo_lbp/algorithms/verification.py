"""The check that every point passes before it is returned."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pyomo_lbp.lp.clock import Clock
from pyomo_lbp.lp.highs import HighsBackend
from pyomo_lbp.program.arrays import Floats, sums
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.scaling import Scaled

TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Verification:
    """How far a point is from bilevel feasible, in the user's units.

    `violation` has an entry for each column's bounds and each row, and `broken` lists those past tolerance,
    worst first. `follower_gap` is what each follower could still gain: infinite if it is unbounded.
    `duals` are the derivatives of the followers' minimised costs by each quantity's binding bound.
    """

    violation: Floats
    fractionality: Floats
    broken: list[int]
    follower_gap: Floats
    follower_optimal: bool
    duals: Floats

    @property
    def passed(self) -> bool:
        """Whether the point is bilevel feasible."""
        return not self.broken and self.follower_optimal

    def residuals(self) -> dict[str, float]:
        """The largest violation of a row and of a bound, and the largest follower gap."""
        bounds, rows = np.split(self.violation, [len(self.fractionality)])
        largest = {"rows": rows, "bounds": bounds, "follower_gap": self.follower_gap}
        return {name: float(values.max(initial=0.0)) for name, values in largest.items()}


def verify(
    program: BilevelProgram, scaled: Scaled, z: Floats, clock: Clock, tolerance: float = TOLERANCE
) -> Verification:
    """Check the rows and bounds of the original `program` at `z`, and solve the followers afresh with HiGHS.

    Each residual is measured against the size of its own terms, so that scaling a row or an objective down
    cannot hide an error. The work is added to `clock`, whose limits do not apply.
    """
    n, values = program.n, program.quantities(z)
    violation = np.maximum(np.maximum(program.lower - values, values - program.upper), 0.0)
    least_size = np.minimum(scaled.unit, 1.0)
    excess = violation / np.maximum(program.magnitudes(z), least_size)
    fractionality = np.where(program.integer, np.abs(z - np.rint(z)), 0.0)
    excess[:n] = np.maximum(excess[:n], fractionality)
    broken = np.flatnonzero(excess > tolerance)

    # Rounding may leave the follower's rows infeasible by a hair, so they give way to the point at hand.
    forgiven = np.where(excess <= tolerance, values, np.nan)
    lower = np.where(program.followed, np.fmin(program.lower, forgiven), -np.inf)
    upper = np.where(program.followed, np.fmax(program.upper, forgiven), np.inf)
    leaders = np.flatnonzero(~program.followed[:n])
    lower[leaders] = upper[leaders] = z[leaders]
    own_clock = Clock()
    fresh = HighsBackend().linear_program(scaled.program.matrix, own_clock)
    answer = fresh.solve(scaled.program.follower_cost, lower / scaled.unit, upper / scaled.unit)
    clock.add(own_clock)

    owner, count = program.owner[:n] + 1, program.owner.max(initial=0) + 2
    if answer.optimal and answer.dual is not None:
        costs = program.follower_cost
        gap = np.maximum(sums(owner, costs * (z - scaled.to_original(answer.primal[:n])), count), 0.0)
        least_cost = np.ones(count)
        np.minimum.at(least_cost, owner[costs != 0], np.abs(costs[costs != 0]))
        optimal = bool(
            (gap <= tolerance * np.maximum(sums(owner, np.abs(costs * z), count), least_cost)).all()
        )
        duals = np.where(program.followed, answer.dual * scaled.multiplier_unit, 0.0)
    else:
        gap = np.full(count, math.inf if answer.value < 0 else math.nan)
        optimal, duals = False, np.zeros(len(values))
    worst_first = broken[np.argsort(-excess[broken])].tolist()
    return Verification(violation, fractionality, worst_first, gap[1:], optimal, duals)

"""When a MILP solver's word counts. It gives no certificate, so its bound has to pass three tests.

1. The MILP's numbers are close enough together for the solver's tolerances.
2. No point that LPs have checked costs less than the bound.
3. A second solve, from scratch and with another seed, finds nothing below it.

For the leader's MILP, `confirmed` makes that solve at once. A follower's bound never prunes: if it is wrong,
a point is offered that the follower would not choose. So its second solve is left to that point's
verification.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_lbp.engines.milp import Emphasis, Ending, MilpOptions, MixedIntegerSolution
from pyomo_lbp.program.milp import WIDEST, MixedIntegerProgram, is_narrow

BADLY_SCALED = "its numbers are too far apart"
SECOND_SEED = 1


class Claim(NamedTuple):
    """A solver's word that no point costs less than `bound`, and why it does not count, if it does not."""

    bound: float
    doubt: str | None = None


def judged(
    milp: MixedIntegerProgram, solution: MixedIntegerSolution, least: float, ceiling: float = math.inf
) -> Claim:
    """The first two tests, for a solve that looked only below `ceiling`.

    `least` is the cost of the best checked point, plus what tolerances allow. A claim that fails the second
    test has no bound. One that fails only the first keeps it, as a hint.
    """
    if solution.ending not in (Ending.SOLVED, Ending.INFEASIBLE):
        return Claim(-math.inf, "it gave no optimum")
    bound = min(solution.bound, ceiling) if solution.ending is Ending.SOLVED else ceiling
    if bound > least:
        return Claim(-math.inf, "its bound is beyond a feasible point")
    return Claim(bound, None if is_well_scaled(milp) else BADLY_SCALED)


def second_solve(cutoff: float) -> MilpOptions:
    """The options for the third test. The cutoff may be any from the bound that is to be confirmed."""
    return MilpOptions(
        cutoff=cutoff, emphasis=Emphasis.PROOF, has_presolve=False, has_heuristics=False, seed=SECOND_SEED
    )


def confirmed(milp: MixedIntegerProgram, bound: float, allowed: float, second: MixedIntegerSolution) -> Claim:
    """The third test. The point of the `second` solve may be `allowed` below the bound."""
    has_ended = second.ending in (Ending.SOLVED, Ending.INFEASIBLE)
    if has_ended and (second.point is None or milp.cost @ second.point >= bound - allowed):
        return Claim(bound)
    return Claim(-math.inf, "a second solve did not confirm the first")


def is_well_scaled(milp: MixedIntegerProgram) -> bool:
    """The first test."""
    sides = np.abs(np.concatenate([milp.lower, milp.upper]))
    narrow = is_narrow(milp.matrix.data) and is_narrow(milp.cost)
    return narrow and bool(sides[np.isfinite(sides)].max(initial=0.0) <= WIDEST)


def without_huge_sides(milp: MixedIntegerProgram) -> MixedIntegerProgram:
    """A relaxation without the sides that would fail that test, and most likely stand for "no limit"."""
    lower, upper = milp.lower, milp.upper
    return replace(
        milp, lower=np.where(lower < -WIDEST, -np.inf, lower), upper=np.where(upper > WIDEST, np.inf, upper)
    )

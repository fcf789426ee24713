"""The check that every point passes before it is returned."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pyomo_lbp.algorithms.frame.dual_check import nearest_duals
from pyomo_lbp.algorithms.frame.mixed_integer import solve_with_integers
from pyomo_lbp.lp.certificates import FORGIVEN, Accuracy, Solution, resolving
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.lp.context import Context, Stopped
from pyomo_lbp.lp.highs import HighsBackend
from pyomo_lbp.program.arrays import ROUNDING, Floats, sums
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.products import LEADER_COST
from pyomo_lbp.program.scaling import Scaled, scale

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
    program: BilevelProgram, scaled: Scaled, z: Floats, context: Context, tolerance: float = TOLERANCE
) -> Verification:
    """Check the rows and bounds of the original `program` at `z`, and solve the followers afresh with HiGHS.

    Integer columns count at their rounded values. Each residual is measured against the size of its own
    inexact terms, so that neither scaling a row down nor a big-M can hide an error. The work is added to
    `context`, whose limits do not apply. Products are taken as written, and the program's duals are checked.
    """
    n, whole = program.n, np.where(program.integer, np.rint(z), z)
    fractionality, z = np.abs(z - whole), whole
    in_products = _inexact_products(program, z)
    if program.products:
        program = program.held_at(z)
        scaled = scale(program)
    # The integers' terms go to the right-hand side, where a big-M cancels without swamping the other terms.
    continuous = np.where(program.integer, 0.0, z)
    fixed, values = program.quantities(z - continuous), program.quantities(continuous)
    room = np.array([values - (program.lower - fixed), program.upper - fixed - values])
    violation, rounding = np.maximum(-room.min(axis=0), 0.0), ROUNDING * program.magnitudes(continuous)
    inexact = program.inexact_part(z)
    sizes = program.magnitudes(inexact) + in_products * (np.arange(len(values)) >= n)
    excess = (violation - rounding) / np.maximum(sizes, np.minimum(scaled.unit, 1.0))
    excess[:n] = np.maximum(excess[:n], fractionality)

    # A side that the point misses or meets but for rounding is moved to the point.
    room[(room <= rounding) & (excess <= tolerance)] = 0.0
    move = _best_move(scaled, room, context)
    owner, count = program.owner[:n] + 1, program.owner.max(initial=0) + 2
    if not move.optimal:
        gap = np.full(count - 1, math.inf if move.value < 0 else math.nan)
        return Verification(
            violation, fractionality, _worst_first(excess, tolerance), gap, False, np.zeros(len(values))
        )
    costs, duals = program.follower_cost, np.where(program.followed, move.dual * scaled.multiplier_unit, 0.0)
    gap = np.maximum(sums(owner, -costs * scaled.to_original(move.primal[:n]), count), 0.0)
    least_cost = np.ones(count)
    np.minimum.at(least_cost, owner[costs != 0], np.abs(costs[costs != 0]))
    allowed = tolerance * np.maximum(
        sums(owner, np.abs(costs) * inexact + in_products[:n], count), least_cost
    )
    allowed += FORGIVEN * sums(program.owner + 1, np.abs(duals) * program.magnitudes(inexact), count)
    is_optimal = bool((gap <= allowed).all())
    if program.duals and is_optimal:
        claimed, rows = program.duals.sign * z[program.duals.column], n + program.duals.row
        resting = room <= tolerance * np.maximum(sizes, np.minimum(scaled.unit, 1.0))
        duals = nearest_duals(scaled, resting | np.array([duals > 0, duals < 0]), rows, claimed, context)
        missed, columns = np.abs(duals[rows] - claimed), program.duals.column
        violation[columns] = np.maximum(violation[columns], missed)
        size = np.maximum(np.abs(claimed), scaled.multiplier_unit[rows])
        excess[columns] = np.maximum(excess[columns], missed / size)
    return Verification(violation, fractionality, _worst_first(excess, tolerance), gap[1:], is_optimal, duals)


def _worst_first(excess: Floats, tolerance: float) -> list[int]:
    broken = np.flatnonzero(excess > tolerance)
    return broken[np.argsort(-excess[broken])].tolist()


def _inexact_products(program: BilevelProgram, z: Floats) -> Floats:
    """What an error in the first factors can apply to: in each column's follower cost, and in each row."""
    products = program.products[program.products.place != LEADER_COST]
    if not products:
        return np.zeros(len(program.lower))
    terms = np.abs(products.coefficient * program.inexact_part(z)[products.first] * z[products.second])
    quantity = np.where(products.place < 0, products.second, program.n + products.place)
    return sums(quantity, terms, len(program.lower))


def _best_move(scaled: Scaled, room: Floats, context: Context) -> Solution:
    """The followers' best move from the point, given the room below and above each quantity. It is scaled."""
    program, own_context = scaled.program, Context()
    unowned = np.where(np.arange(len(program.lower)) < program.n, 0.0, np.inf)
    below, above = np.where(program.followed, room / scaled.unit, unowned)
    accuracy = Accuracy(dual=resolving(program.follower_cost))
    fresh = LinearProgram(program.matrix, HighsBackend(), own_context, accuracy)
    integer = program.integer & program.followed[: program.n]
    try:
        move = solve_with_integers(fresh, integer, program.follower_cost, -below, above, seed=1)
    except Stopped:  # this context has no limit, so a MILP heard Ctrl-C
        raise KeyboardInterrupt from None
    context.add(own_context)
    return move

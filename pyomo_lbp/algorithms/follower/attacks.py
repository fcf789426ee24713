"""The leader's decisions as attacks: steps away from a base decision at which the budget is least used.

Whether x = 1 means open or closed, and on which side a budget is written, makes no difference after this.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_lbp.algorithms.follower.opposition import Opposition, find_opposition
from pyomo_lbp.algorithms.follower.parametric import ParametricLp
from pyomo_lbp.engines.context import Context
from pyomo_lbp.lp.certificates import forgiven
from pyomo_lbp.program.arrays import (
    ROUNDING,
    Floats,
    Indices,
    Mask,
    Matrix,
    entries_of,
    shifted,
    transposed,
    with_data,
)
from pyomo_lbp.program.bilevel import BilevelProgram

# The rows on the decisions alone are kept dense, so there cannot be very many.
_MOST_ENTRIES = 500_000
# An integer with a wider range is better halved, as the pair search does, than stepped through.
_MOST_STEPS = 100
# A continuous leader may have one budget. This allows for a few rows that define its objective.
_MOST_LEADER_ROWS = 8
# Counting further would only make an astronomical number larger.
_DEEPEST_COUNTED = 64


@dataclass(frozen=True, eq=False)
class Attacks:
    """A decision is `base + step * counts`, with each count from 0 to `most`.

    For integer columns a step is 1 or -1. For continuous ones it is their whole range, and counts may be
    fractions. `usage · counts <= budget` are the rows on the decisions alone. `tightening` is what each
    attack adds to the right-hand side of each of the followers' moving sides, and `cost` what it costs the
    leader itself. Unless it `acts_through_rows` alone, it may also change the followers' costs or duals.
    """

    parametric: ParametricLp
    opposition: Opposition | None
    is_whole: bool
    base: Floats
    step: Floats
    most: Indices
    usage: Floats
    budget: Floats
    tightening: Matrix
    cost: Floats
    acts_through_rows: bool = True

    def decision(self, counts: Floats | Indices) -> Floats:
        """The values of the held columns."""
        return self.base + self.step * counts

    def counts(self, x: Floats) -> Floats:
        """The inverse of `decision`."""
        return (x - self.base) / self.step

    @cached_property
    def only_shrink(self) -> bool:
        """Whether no attack loosens any side, the followers' or the leader's."""
        leaders = self.parametric.leaders_moving.shift
        return self.acts_through_rows and bool(
            (self.tightening.data >= 0).all() and (leaders.data * self.step[leaders.indices] >= 0).all()
        )

    @property
    def switches_off(self) -> bool:
        """Whether an attack tightens one constraint and loosens another, as tripping a line does."""
        sides, attack, change = entries_of(self.tightening)
        place = self.parametric.moving.constraint[sides].astype(np.int64) * len(self.most) + attack
        only_loosens = (change < 0) & ~np.isin(place, place[change > 0])
        return bool(np.isin(attack[only_loosens], attack[change > 0]).any())

    @cached_property
    def adverse(self) -> Matrix:
        """The part of `tightening` that tightens."""
        return with_data(self.tightening, np.maximum(self.tightening.data, 0.0))

    @cached_property
    def adverse_by_attack(self) -> Matrix:
        """Its transpose."""
        return transposed(self.adverse)

    @cached_property
    def spare(self) -> Floats:
        """By how much each budget may be overdrawn through rounding."""
        return forgiven(np.abs(self.budget), self.parametric.program.least_miss)

    @cached_property
    def budget_rows(self) -> Indices:
        """The rows that no attack eases."""
        return np.flatnonzero((self.usage >= 0).all(axis=1) & self.usage.any(axis=1))

    @cached_property
    def counts_attacks(self) -> Mask:
        """Which rows allow a whole number of attacks, as all those in them use the same but for the sign."""
        sizes = np.abs(self.usage)
        unit = sizes.max(axis=1, initial=0.0)
        count = np.rint(self.budget / np.where(unit > 0, unit, 1.0))[:, None]
        is_even = np.abs(count * sizes - self.budget[:, None]) <= self.spare[:, None]
        return ((sizes == 0) | (is_even & (sizes >= (1 - ROUNDING) * unit[:, None]))).all(axis=1)

    @cached_property
    def depth(self) -> int:
        """The most attacks that any one budget pays for, the last perhaps in part."""
        depth = int(self.most.sum())
        for row in self.budget_rows:
            spent = np.cumsum(np.sort(np.repeat(self.usage[row], self.most)))
            whole = int(np.searchsorted(spent, self.budget[row] + self.spare[row], side="right"))
            in_part = (
                not self.is_whole
                and self.budget[row] - (spent[whole - 1] if whole else 0.0) > self.spare[row]
            )
            depth = min(depth, whole + in_part)
        return depth

    @property
    def has_budget(self) -> bool:
        """Whether the leader cannot make every attack."""
        return self.depth < int(self.most.sum())

    @cached_property
    def decisions(self) -> float:
        """An upper estimate of the number of decisions within the budget."""
        steps = int(self.most.sum())
        by_depth = sum(math.comb(steps, k) for k in range(min(self.depth, _DEEPEST_COUNTED) + 1))
        return float(min(by_depth, math.prod((self.most.astype(int) + 1).tolist()), 10**300))

    def harm_bound(self, x: Floats, response: Floats) -> float:
        """With opposed objectives, a bound on the leader's cost at `x` from a feasible response."""
        opposition = self.opposition
        assert opposition is not None
        terms = np.concatenate(
            (opposition.held_cost * x, -opposition.harm * response[: len(opposition.harm)])
        )
        return opposition.constant + float(terms.sum() - ROUNDING * np.abs(terms).sum())


def find_attacks(program: BilevelProgram, context: Context) -> Attacks | None:
    """The attacks, if the linking columns are bounded, and are all integer or all continuous."""
    held = program.linking_or_integer
    if (is_whole := _are_whole(program, held)) is None:
        return None
    leader_rows = np.count_nonzero(~program.followed[program.n :])
    if not is_whole and leader_rows > _MOST_LEADER_ROWS:
        return None
    opposition = find_opposition(program, held, context)
    if not is_whole and opposition is None and leader_rows != 1:
        return None  # neither a proof nor the beam could use them
    return _attacks(program, held, is_whole, opposition)


def no_attacks(program: BilevelProgram, context: Context) -> None:
    """For a leader with prices or duals, where a response to one decision says nothing of another."""


def whole_decisions(program: BilevelProgram, held: Mask) -> Attacks | None:
    """Bounded integers as attacks, where they may change more than the followers' rows."""
    attacks = _attacks(program, held, True, None) if _are_whole(program, held) else None
    return attacks and replace(attacks, acts_through_rows=False)


def opposed_vertices(program: BilevelProgram, context: Context) -> Attacks | None:
    """All the columns of a plainly opposed leader as attacks, whether continuous or binary, under any rows.

    A count between 0 and 1 is no decision if its column is binary.
    """
    n, held = program.n, ~program.followed[: program.n]
    width, is_paid = (program.upper - program.lower)[:n], ~held & (program.follower_cost != 0)
    if not (held.any() and (width[held] >= 0).all() and np.isfinite(width[held]).all()):
        return None
    if (width[program.integer] > 1).any() or (program.cost * program.follower_cost >= 0)[is_paid].any():
        return None
    opposition = find_opposition(program, held, context)
    return _attacks(program, held, False, opposition) if opposition and opposition.is_exact else None


def turned_to_the_budget(attacks: Attacks) -> Attacks | None:
    """The same decisions, with each attack in the direction that spends, even where that loosens a side."""
    program = attacks.parametric.program
    held = np.isin(np.arange(program.n), attacks.parametric.held)
    return _attacks(program, held, attacks.is_whole, attacks.opposition, keeps_budget=True)


def fault_in_links(program: BilevelProgram, held: Mask) -> str | None:
    """Why the held columns make no attacks, as a clause."""
    width = (program.upper - program.lower)[: program.n][held]
    integer = program.integer[held][width > 0]
    if not len(integer) or (width < 0).any():
        return "the leader has no choice that reaches a follower"
    if not np.isfinite(width).all():
        return "a leader variable that is integer, or that a follower sees, has no finite bounds"
    if integer.any() != integer.all():
        return "the followers see a continuous variable of a leader that also has integers"
    if integer[0] and width.max() > _MOST_STEPS:
        return f"an integer of the leader has a range of over {_MOST_STEPS}"
    return None


def _are_whole(program: BilevelProgram, held: Mask) -> bool | None:
    """Whether the held columns that can move are all integer or none is. None if they make no attacks."""
    return None if fault_in_links(program, held) else bool(program.integer[held & program.moves].any())


def _attacks(
    program: BilevelProgram,
    held: Mask,
    is_whole: bool,
    opposition: Opposition | None,
    keeps_budget: bool = False,
) -> Attacks | None:
    parametric = ParametricLp(program, held)
    if math.prod(parametric.own_rows.shape) > _MOST_ENTRIES:
        return None
    lower, upper = program.lower[parametric.held], program.upper[parametric.held]
    rows, width = parametric.own_rows.toarray(), upper - lower
    upwards = _goes_upwards(parametric, rows, lower, upper, keeps_budget)
    base = np.where(upwards, lower, upper)
    step = np.where(upwards, 1.0, -1.0) * (1.0 if is_whole else np.where(width > 0, width, 1.0))
    most = (width if is_whole else width > 0).astype(np.int8)
    step_taken, shift = step * (most > 0), parametric.moving.shift
    cost = (program.cost[held] if opposition is None else opposition.held_cost) * step_taken
    usage, budget = rows * step_taken, shifted(parametric.own_limits, rows @ base)
    tightening = with_data(shift, shift.data * step_taken[shift.indices])
    return Attacks(parametric, opposition, is_whole, base, step, most, usage, budget, tightening, cost)


def _goes_upwards(
    parametric: ParametricLp, rows: Floats, lower: Floats, upper: Floats, keeps_budget: bool
) -> Mask:
    """For each column, whether an attack raises it: the way that only tightens, or else spends."""
    shift, count = parametric.moving.shift, len(lower)
    tightens, loosens = (
        np.bincount(shift.indices, way, count) > 0 for way in (shift.data > 0, shift.data < 0)
    )
    # Of the two sides of an equality, the budget is the one that the middle of the box overdraws.
    overdrawn = rows @ ((lower + upper) / 2) > parametric.own_limits
    spending = np.sign(rows[overdrawn] if overdrawn.any() else rows).sum(axis=0)
    # Where some attack does both, the attacks cannot be made to shrink, and the budget is what can be kept.
    follows_budget = (keeps_budget or (tightens & loosens).any()) & (spending != 0)
    return np.where((tightens != loosens) & ~follows_budget, tightens, spending >= 0)


def is_pure_interdiction(attacks: Attacks) -> bool:
    """Whether binary attacks only shrink the sets of opposed followers, with one attack on each side."""
    simple = (attacks.most <= 1).all() and (np.diff(attacks.adverse.indptr) == 1).all()
    return bool(attacks.is_whole and attacks.opposition is not None and attacks.only_shrink and simple)

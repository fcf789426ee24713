"""A cheap search for a decision that leaves a follower infeasible, where that would suit the leader best.

Such decisions are not allowed, so an attacker's optimum leaves them out. The decisions at which an LP has a
point form a convex set. So if there is a decision outside it, there is an extreme one.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from itertools import count

import numpy as np

from pyomo_lbp.algorithms.follower.opposition import find_opposition
from pyomo_lbp.algorithms.follower.oracle import Oracle
from pyomo_lbp.algorithms.follower.parametric import ParametricLp
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.lp.certificates import Accuracy
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import Floats, Mask, sums, transposed, with_data
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.intervals import row_ranges
from pyomo_lbp.program.problem import FOLLOWER_COST, LEADER_COST, Problem

# The leader counts as opposed if this share of its costs on the followers' columns is.
_OPPOSED_SHARE = 0.9
# The search gets this many LPs, or as many as touch this many entries. More would slow short solves.
_MOST_LPS, _WORK = 100, 2e6
# A decision that can go this far, in the scaled program, has no limit but the followers' rows. Those are then
# meant to limit it, as in most textbook examples.
_FAR = 1e6
# Up to this size, an LP looks for opposed objectives behind the equalities.
_LARGEST_REWRITTEN = 1e5
_WHOLE = 1e-6


def may_be_attacker(written: Problem, in_followers_objectives: Mask) -> bool:
    """Whether the leader, as the user wrote it, could be after a worst case.

    It is not if it mostly wants what the followers want. Nor is it if its decisions have costs of their own
    and no budget: it then weighs two goals, and the followers' rows are meant to limit it.
    """
    n, matrix = written.n, written.matrix
    sizes = np.abs(written.cost)
    if 2 * sizes.dot(written.cost * written.follower_cost > 0) > sizes.dot(written.followed[:n]):
        return False
    if not sizes.dot(written.seen & ~in_followers_objectives):
        return True
    rows = matrix.shape[0]
    decisions, responses = (
        sums(written.entry_rows, 1.0 * columns[matrix.indices], rows)
        for columns in (written.seen, written.followed[:n])
    )
    return bool(((decisions > 1) & (responses == 0) & ~written.followed[n:]).any())


def is_opposed(program: Problem, context: Context) -> bool:
    """Whether the leader gains by what costs the followers most, as an attacker or a worst case does."""
    n, products = program.n, program.products
    products = products[program.integer[products.first] & program.followed[products.second]]

    def with_switches_on(costs: Floats, place: int) -> Floats:
        terms = products[products.place == place]
        return (costs + sums(terms.second, terms.coefficient, n)) * program.followed[:n]

    own = with_switches_on(program.cost, LEADER_COST)
    followers = with_switches_on(program.follower_cost, FOLLOWER_COST)
    against = own * followers < 0
    own, followers = np.abs(own), np.abs(followers)
    if against.any() and own[against].sum() >= _OPPOSED_SHARE * own.sum():
        return bool(
            followers[against].max() == followers.max() or 2 * followers[against].sum() >= followers.sum()
        )
    if not program.is_linear or program.size > _LARGEST_REWRITTEN:
        return False
    opposition = find_opposition(program, program.linking_or_integer, context)
    return opposition is not None and bool(opposition.harm.any())


def find_infeasible_decision(program: BilevelProgram, context: Context) -> Floats | None:
    """A point of the scaled, linear program whose decision has no response, if one is easily found."""
    if _may_always_idle(program):
        return None
    with context.allowing(min(_MOST_LPS, max(_WORK / program.size, 2))):
        return _Probe(program, context).run()
    return None


def _may_always_idle(program: BilevelProgram) -> bool:
    """Whether the followers' least activity is feasible at every decision, as it is for a packing."""
    n, followed = program.n, program.followed
    lower, upper = program.lower[:n], program.upper[:n]
    idle = np.minimum(np.maximum(lower, 0.0), upper)
    least, greatest = row_ranges(
        program, np.where(followed[:n], idle, lower), np.where(followed[:n], idle, upper)
    )
    return bool(((program.lower[n:] <= least) & (greatest <= program.upper[n:]))[followed[n:]].all())


class _Probe:
    """Tries the decisions that most tighten one part of the followers' rows after another."""

    def __init__(self, program: BilevelProgram, context: Context) -> None:
        self._program, self._context = program, context
        self._parametric = ParametricLp(program, program.decided)
        self._accuracy = Accuracy(program.least_miss)
        self._oracle = Oracle(self._parametric, HighsBackend(), context)
        self._integers = np.flatnonzero(program.integer[self._parametric.held])

    def run(self) -> Floats | None:
        """The first such decision. It goes on until the context's allowance ends it."""
        parametric, moving = self._parametric, self._parametric.moving
        lower, upper = self._limits[:, : len(parametric.held)]
        hardest = with_data(moving.shift, np.maximum(moving.shift.data, 0.0)) @ upper
        hardest += with_data(moving.shift, np.minimum(moving.shift.data, 0.0)) @ lower
        if self._oracle.has_response(moving.limit + hardest):  # one response serves all decisions
            return None
        tried: set[bytes] = set()
        for idle, direction in enumerate(self._directions()):
            x = self._farthest(direction)
            if x is not None and x.tobytes() not in tried:
                tried.add(x.tobytes())
                if not self._oracle.has_response(moving.rhs(x)):
                    return parametric.point(x, np.zeros(len(parametric.free)))
            if idle > len(moving) + 10 * len(tried):  # the same few keep coming up
                break
        return None

    @cached_property
    def _limits(self) -> Floats:
        """Those of the held columns, and of the rows on them alone."""
        program, parametric = self._program, self._parametric
        box = np.array([program.lower, program.upper])[:, parametric.held]
        rows = [np.full(len(parametric.own_limits), -np.inf), parametric.own_limits]
        return np.hstack([np.clip(box, np.minimum(box[1], 0.0) - _FAR, np.maximum(box[0], 0.0) + _FAR), rows])

    @cached_property
    def _decisions(self) -> LinearProgram:
        return LinearProgram(self._parametric.own_rows, HighsBackend(), self._context, self._accuracy)

    def _directions(self) -> Iterator[Floats]:
        """Weights on the held columns: for all sides, for those around one row, and at random, in turn."""
        parametric, shift = self._parametric, self._parametric.moving.shift
        random, width = np.random.default_rng(0), len(parametric.free)
        (sides, held), by_column = shift.shape, transposed(shift)
        yield from (by_column @ np.ones(sides), np.ones(held), -np.ones(held))
        constraint, matrix = parametric.moving.constraint, parametric.matrix
        # Rows with few entries are the easiest to cut off.
        rows = np.argsort(np.diff(matrix.indptr), kind="stable").tolist()
        for turn in count():
            if turn < len(rows):
                row, around = rows[turn], np.zeros(width + len(rows))
                around[matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]]] = around[width + row] = 1
                if (weights := by_column @ around[constraint]).any():
                    yield weights
            if turn % 2 == 0 or turn >= len(rows):
                yield by_column @ random.random(sides) ** 4

    def _farthest(self, direction: Floats) -> Floats | None:
        """A decision that goes far in a direction: the LP's, with one integer rounded after another."""
        limits = self._limits.copy()
        while (x := self._vertex(direction, limits)) is not None:
            if np.abs(x[direction != 0]).max(initial=0.0) >= _FAR:
                return None
            fractional = self._integers[np.abs(x - np.rint(x))[self._integers] > _WHOLE]
            if not len(fractional):
                x[self._integers] = np.rint(x[self._integers])
                return x + 0.0 if self._parametric.admits(x) else None
            limits, column = limits.copy(), fractional[0]
            limits[:, column] = np.floor(x[column]) if direction[column] >= 0 else np.ceil(x[column])
        return None

    def _vertex(self, direction: Floats, limits: Floats) -> Floats | None:
        lower, upper = limits
        if len(self._parametric.own_limits):
            found = self._decisions.find_point(-direction, lower, upper)
            return found.primal[: len(direction)].copy() if found.optimal else None
        # A box needs no solver, but uses up the allowance all the same, since nothing else ends the search.
        self._context.count_lp()
        corner = np.where(direction > 0, upper, np.where(direction < 0, lower, np.clip(0.0, lower, upper)))
        return corner if (lower <= upper).all() else None

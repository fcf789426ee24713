"""A follower's MILP. Checked LPs solve it if it is small, or if the MILP solver's word does not count."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_lbp.engines.context import Context, Stopped
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.engines.milp import Emphasis, Ending, MilpOptions
from pyomo_lbp.engines.milp_run import solve_milp
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.certificates import Accuracy, Solution, resolving
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.lp.exact import ExactMatrix, to_exact, to_floats
from pyomo_lbp.lp.trust import SECOND_SEED, Claim, judged, without_huge_sides
from pyomo_lbp.program.arrays import FORGIVEN, ROUNDING, Floats, Mask, Matrix
from pyomo_lbp.program.intervals import nearer_last, within_gap
from pyomo_lbp.program.milp import MixedIntegerProgram

_OPTIONS = MilpOptions(gap=0.0, emphasis=Emphasis.SMALL)
# For a second try if a point fails its check, as it may where a large coefficient multiplies an integer.
_CAREFUL = replace(_OPTIONS, tolerance=1e-10, has_presolve=False)
# How far the MILP solver's bound may trail its point once that is rounded, as a share of the value.
_SHORTFALL = 1e-6
# With so few integers, so many nodes of our own mostly end sooner than the MILP solver starts.
_FEW_INTEGERS, _FIRST_NODES = 12, 30
# The nodes of our own where the MILP solver's word does not count: if its response holds, if not, and in
# verification. With fewer a search is quicker, but more of its points fail or stay unproved.
_CONFIRMING_NODES, _NODES, _VERIFYING_NODES = 100, 2000, 20_000
# An LP that needs refinement takes about as long as so many nodes.
_REFINED_NODES = 5
# The cost is taken from a nearby origin if its terms are this many times its least coefficient.
_LARGE_TERMS = 1e8
# A dive takes up to this many LPs. After each it rounds the fractions that are this share of the largest.
_DIVE_LPS, _DIVE_SHARE = 40, 0.99
# With so many integers that have a reduced cost, a first MILP frees only the second number of them.
# That MILP ends after the third number of nodes.
_MANY_INTEGERS, _CORE, _CORE_NODES = 400, 60, 100


def follower_lp(matrix: Matrix, cost: Floats, least_miss: float, context: Context) -> LinearProgram:
    """An LP in which even the least of the costs has its say."""
    finest = resolving(cost)
    accuracy = Accuracy(least_miss, finest)
    return LinearProgram(matrix, HighsBackend(), context, accuracy, lambda value: finest + 1e-9 * abs(value))


class CheckedMilp:
    """min cost·y over the LP within `limits`, with the `integer` columns whole.

    `value` is +inf if there is no response, and -inf if the LP is unbounded. Otherwise `y` is a response, and
    the best if `is_proved`. With `verifying`, the MILP solver gets another seed, and a proof gets more
    nodes. A `start` is a response to begin with. The solve ends, without a proof, at one that costs less than
    `enough`.
    """

    def __init__(
        self,
        lp: LinearProgram,
        integer: Mask,
        cost: Floats,
        limits: Floats,
        verifying: bool = False,
        start: Floats | None = None,
        enough: float = -math.inf,
    ) -> None:
        self._lp, self._columns, self._cost = lp, np.flatnonzero(integer), cost
        self._integer, self._verifying = integer, verifying
        self._least_cost = float(np.abs(cost[cost != 0]).min(initial=math.inf))
        self._enough = enough
        self._solve(np.zeros(len(cost)), limits, start)
        self.is_cut_short, self._enough = self._has_enough and not self.is_proved, -math.inf
        if (
            self._best.optimal
            and not self.is_cut_short
            and self._terms(self._best) > _LARGE_TERMS * self._least_cost
        ):
            self._solve_from_nearby(limits)

    @property
    def value(self) -> float:
        """The cost of the response."""
        return float(self._cost @ self.y) if self._best.optimal else self._best.value

    @property
    def y(self) -> Floats:
        """The response."""
        return self._origin + self._best.primal[: len(self._cost)]

    @property
    def solution(self) -> Solution:
        """The response's columns and rows, with the duals of the LP that found it."""
        if not (self._best.optimal and self._origin.any()):
            return self._best
        return Solution(self.value, np.append(self.y, self._lp.matrix @ self.y), self._best.dual)

    @property
    def is_proved(self) -> bool:
        """Whether no response is better."""
        return self._is_believed or not self._open

    @property
    def has_certificate(self) -> bool:
        """Whether checked LPs alone have proved that."""
        return not self._open

    @property
    def cap(self) -> float:
        """A cost that the optimum is sure not to exceed, whatever rounding did to the response."""
        rounding = self._rounding(self._best) + ROUNDING * float(np.abs(self._cost) @ np.abs(self._origin))
        return self.value + rounding

    @property
    def _has_enough(self) -> bool:
        return self._best.optimal and self._best.value < self._enough

    def optima_with(self, y: Floats) -> Floats | None:
        """The duals that describe all optimal responses with the integers of `y`, if there are any."""
        whole = (y - self._origin)[self._columns]
        if len(self._columns) == len(y):  # the caller's LP will find out whether it is feasible
            move = whole - self._best.primal[: len(y)]
            is_tie = self._cost @ move <= FORGIVEN * np.abs(self._cost) @ np.abs(move)
            return np.zeros(self._limits.shape[1]) if is_tie else None
        found = self._lp.solve_for_duals(self._cost, *self._within(np.array([whole, whole])))
        return found.dual if found.bound <= self._best.value + self._rounding(self._best) else None

    def _solve(self, origin: Floats, limits: Floats, start: Floats | None = None) -> None:
        """Solve over the moves from an origin, given the limits on those."""
        box = np.array([np.ceil(limits[0, self._columns]), np.floor(limits[1, self._columns])])
        self._origin, self._limits = origin, limits
        self._best, self._open, self._is_believed = Solution(math.inf), [box], False
        is_small = np.count_nonzero(box[0] < box[1]) <= _FEW_INTEGERS
        if start is not None:
            with suppress(NumericalError):
                self._take(self._with_whole(start))
        self._branch(_FIRST_NODES if is_small or self._enough > -math.inf else 1)
        if not self._open or self._has_enough:
            return
        claim = self._ask_solver(self._as_milp(self._within(self._by_reduced_costs(box))))
        if self._has_enough and claim.doubt:
            return
        self._is_believed, holds = claim.doubt is None, math.isfinite(claim.bound)
        self._lp.context.believed += self._is_believed
        if not self._is_believed:
            try:
                self._branch(_VERIFYING_NODES if self._verifying else _CONFIRMING_NODES if holds else _NODES)
            except Stopped:
                if not self._best.optimal:  # else it stands, without its proof
                    raise
        if not (self.is_proved or self._best.optimal):
            raise NumericalError("A follower's MILP is too badly scaled to be solved.")

    def _solve_from_nearby(self, limits: Floats) -> None:
        """Solve again over the moves from the response, lest large terms swamp a small difference."""
        first, matrix, n = (self._best, self._open, self._is_believed), self._lp.matrix, len(self._cost)
        # On this grid, a big-M less a term of the origin keeps all of that term's digits.
        sizes = np.abs(np.append(limits[:, n:], matrix.data))
        grid = 16 * np.spacing(sizes[np.isfinite(sizes)].max(initial=1.0))
        origin = np.where(self._integer, np.rint(self.y), np.rint(self.y / grid) * grid)
        exact = to_exact(origin)
        at = np.append(exact, ExactMatrix(matrix) @ exact)
        moved = np.array(
            [np.where(np.isfinite(side), to_floats(to_exact(side) - at), side) for side in limits]
        )
        cap = self.cap
        with suppress(NumericalError):
            self._solve(origin, moved)
        if (
            not -math.inf < self.value <= cap
        ):  # the response was feasible only within the rounding of its terms
            self._origin, self._limits = 0 * origin, limits
            self._best, self._open, self._is_believed = first

    def _branch(self, nodes: int) -> None:
        """Depth-first branch and bound, for up to so many nodes."""
        context, undecided = self._lp.context, []
        refined = context.refined
        for count in range(nodes):
            if (
                not self._open
                or self._has_enough
                or count + _REFINED_NODES * (context.refined - refined) >= nodes
            ):
                break
            box = self._open.pop()
            try:
                relaxed = self._lp.solve(self._cost, *self._within(box))
                if relaxed.value == -math.inf:
                    self._best, self._open = relaxed, []
                    return
                if self._could_beat(relaxed.bound):
                    self._open += self._children(box, relaxed)
            except NumericalError:
                # An LP with more of its integers fixed is often easier.
                if len(splittable := np.flatnonzero(np.isfinite(box).all(axis=0) & (box[0] < box[1]))):
                    self._open += nearer_last(box, splittable[0], box[:, splittable[0]].mean())
                else:
                    undecided.append(box)
            except Stopped:
                self._open.append(box)
                raise
        self._open += undecided

    def _children(self, box: Floats, relaxed: Solution) -> list[Floats]:
        """Take the node's point if it is whole, and split the node unless that settles it."""
        values = relaxed.primal[self._columns]
        fraction = np.where(box[0] < box[1], np.abs(values - np.rint(values)), -1.0)
        largest = fraction.max(initial=0.0)
        if largest <= _SHORTFALL:
            self._take(relaxed if not largest else self._with_whole(relaxed.primal))
            if not largest or not self._could_beat(relaxed.bound):
                return []
        return nearer_last(box, int(fraction.argmax()), values[fraction.argmax()])

    def _as_milp(self, limits: Floats) -> MixedIntegerProgram:
        return without_huge_sides(
            MixedIntegerProgram(self._lp.matrix, self._cost, limits[0], limits[1], self._integer)
        )

    def _by_reduced_costs(self, box: Floats) -> Floats:
        """A part of the box that holds all optima. A MILP solver's presolve is slow on a long row.

        The gap comes from the core, which has the integers whose reduced costs are least (Balas and Zemel,
        1980). Another integer can leave its bound only as far as that gap pays for.
        """
        if len(self._columns) < _MANY_INTEGERS:
            return box
        with suppress(NumericalError):
            relaxed = self._lp.solve(self._cost, *self._within(box))
            if relaxed.optimal and np.count_nonzero(reduced := relaxed.dual[self._columns]) >= _MANY_INTEGERS:
                core = within_gap(box, reduced, np.sort(np.abs(reduced[reduced != 0]))[_CORE])
                options = replace(_OPTIONS, nodes=_CORE_NODES)
                found = solve_milp(self._as_milp(self._within(core)), self._lp.context, options)
                if found.point is not None:
                    self._take(self._with_whole(found.point))
                if self._best.optimal:
                    return within_gap(
                        box, reduced, self._best.value - relaxed.bound + self._rounding(self._best)
                    )
        return box

    def _ask_solver(self, milp: MixedIntegerProgram) -> Claim:
        """Take the MILP solver's point. The claim has a bound only if that meets the best response."""
        start = self._best.primal[: len(self._cost)] if self._best.optimal else None
        seed = SECOND_SEED if self._verifying else 0
        for options in (replace(_OPTIONS, start=start), _CAREFUL):
            try:
                found = solve_milp(milp, self._lp.context, replace(options, target=self._enough, seed=seed))
            except NumericalError:
                continue
            if found.ending is Ending.STOPPED:
                raise Stopped
            if found.ending in (Ending.SOLVED, Ending.ON_TARGET) and found.point is not None:
                self._take(self._with_whole(found.point))
            if found.ending is Ending.ON_TARGET:
                if self._has_enough:
                    return Claim(-math.inf, "it stopped at its target")
                self._enough = -math.inf
            best = self._best.value
            allowed = _SHORTFALL * (min(self._least_cost, 1.0) + abs(best)) if self._best.optimal else 0.0
            claim = judged(milp, found, best + allowed)
            if claim.bound >= best - allowed:
                return claim
        return Claim(-math.inf, "its point does not hold")

    def _with_whole(self, point: Floats) -> Solution:
        whole = np.rint(point[self._columns])
        return self._lp.solve(self._cost, *self._within(np.array([whole, whole])))

    def _take(self, response: Solution) -> None:
        if response.value < self._best.value:
            self._best = response

    def _could_beat(self, bound: float) -> bool:
        return bound < self._best.value - (self._rounding(self._best) if self._best.optimal else 0.0)

    def _within(self, box: Floats) -> Floats:
        limits = self._limits.copy()
        limits[0, self._columns] = np.maximum(limits[0, self._columns], box[0])
        limits[1, self._columns] = np.minimum(limits[1, self._columns], box[1])
        return limits

    def _terms(self, response: Solution) -> float:
        return float(np.abs(self._cost) @ np.abs(response.primal[: len(self._cost)]))

    def _rounding(self, response: Solution) -> float:
        """How far the cost of a response may be off."""
        return FORGIVEN * (self._terms(response) + min(self._least_cost, 1.0))


def confirmed_milp(
    lp: LinearProgram, integer: Mask, cost: Floats, limits: Floats, first: CheckedMilp | None = None
) -> CheckedMilp:
    """A MILP whose optimum may prune, as it has a certificate or two solves agree. Else NumericalError."""
    first = first or CheckedMilp(lp, integer, cost, limits)
    if first.has_certificate:
        return first
    second = CheckedMilp(lp, integer, cost, limits, verifying=True)
    least = second.cap if math.isfinite(second.value) else second.value
    if not (second.has_certificate or (first.is_proved and second.is_proved and first.value <= least)):
        raise NumericalError("A MILP over a follower's responses could not be proved.")
    return second


def dive(lp: LinearProgram, integer: Mask, cost: Floats, limits: Floats) -> Floats | None:
    """A checked response, from rounding up the LP's integers that are nearest to it. None if that fails."""
    columns, (lower, upper) = np.flatnonzero(integer), limits
    for _ in range(_DIVE_LPS):
        if not (relaxed := lp.guess(cost, lower, upper)).optimal:
            return None
        values, lower = relaxed.primal[columns], lower.copy()
        fraction = np.where(np.abs(values - np.rint(values)) > _SHORTFALL, values - np.floor(values), 0.0)
        if not fraction.any():
            upper = upper.copy()
            lower[columns] = upper[columns] = np.rint(values)
            found = lp.find_point(cost, lower, upper)
            return found.primal[: len(cost)] if found.optimal else None
        raised = fraction >= _DIVE_SHARE * fraction.max()
        lower[columns[raised]] = np.ceil(values[raised])
    return None

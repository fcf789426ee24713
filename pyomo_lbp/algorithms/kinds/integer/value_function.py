"""A follower with integers is optimal where its cost is at most its value function (Xu and Wang, 2014).

A response that is feasible at one decision caps its follower's cost at all decisions that admit it. So either
that cost is capped, or some link leaves the response's box. Every branch changes bounds of one LP.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import ClassVar

import numpy as np

from pyomo_lbp.algorithms.follower.parametric import ParametricLp
from pyomo_lbp.algorithms.kinds.integer.improving import Improvements
from pyomo_lbp.algorithms.kinds.integer.links import Links
from pyomo_lbp.algorithms.kinds.integer.oracle import IntegerOptima, IntegerOracle
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.share import Share
from pyomo_lbp.algorithms.tree.branch_and_cut import Handler, Solved
from pyomo_lbp.algorithms.tree.cuts import Cuts, most_violated
from pyomo_lbp.algorithms.tree.integrality import INTEGRAL, PseudoCostIntegrality
from pyomo_lbp.algorithms.tree.nodes import Node
from pyomo_lbp.algorithms.tree.relaxation import Relaxation
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.certificates import Accuracy, resolving
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import Floats, from_entries, rows_of, stacked
from pyomo_lbp.program.bilevel import BilevelProgram

# A follower's cost this far above its optimum, as a share of its terms, is branched on before the integers.
EXCESS = 1e-7
# A node gets up to so many cuts at a time, each missed by this much.
_MOST_CUTS, _MISSED = 30, 0.05
# Where any better response would refute a node's point, optimal ones get only this share of the work.
_EXACT_SHARE = 0.15
# Rounded decisions get this share, after so many ticks.
_ROUNDING_SHARE, _ROUNDING_DELAY = 0.1, 1e6


def decision_oracle(program: BilevelProgram, backend: Backend, context: Context) -> IntegerOracle:
    """The oracle that holds the linking columns, and the leader's other integers."""
    return IntegerOracle(ParametricLp(program, program.linking_or_integer), backend, context)


class ValueFunction(Handler):
    """It brings its `relaxation`, whose box has the integers, the links, and each follower's cost."""

    RELAXATION: ClassVar[type[Relaxation]] = Relaxation

    def __init__(
        self, program: BilevelProgram, backend: Backend, incumbent: Incumbent, context: Context
    ) -> None:
        self._program, self._incumbent, n, self._links = program, incumbent, program.n, Links(program)
        self.integrality = PseudoCostIntegrality(program, urgent=program.linking)
        own = np.flatnonzero(program.followed[:n])
        numbers, follower = np.unique(program.owner[own], return_inverse=True)
        self._oracle = decision_oracle(program, backend, context)
        costs = from_entries((follower, own, program.follower_cost[own]), (len(numbers), n))
        matrix = stacked(stacked(program.matrix, self._links.matrix), costs)
        self._costs, self._cost_sizes = costs, abs(costs)
        accuracy = Accuracy(program.least_miss, resolving(program.cost))
        free, integers = np.full(len(self._links) + len(numbers), np.inf), self.integrality.columns
        limits = np.hstack([_with_monotone_columns_fixed(program), [-free, free]])
        self.relaxation = self.RELAXATION(
            LinearProgram(matrix, backend, context, accuracy, program.margin),
            program.cost,
            lambda _: (limits[0].copy(), limits[1].copy()),
            np.append(integers, len(program.lower) + np.arange(len(free))),
        )
        self._of_links = slice(len(integers), len(integers) + len(self._links))
        self._of_costs = slice(self._of_links.stop, None)
        self.improvements, self._context = Improvements(program, context), context
        self._exact_share, self._has_steps = Share(context, _EXACT_SHARE), False
        self._rounding_share, self._rounded = Share(context, _ROUNDING_SHARE, _ROUNDING_DELAY), set[int]()
        self._last: tuple[Solved, IntegerOptima] | None = None

    def try_decision(self, z: Floats, enough: Floats) -> IntegerOptima:
        """Offer an optimal response to the decision of `z`, unless one below `enough` comes first."""
        program, parametric, given = self._program, self._oracle.parametric, z[: self._program.n]
        z, before = program.rounded(given), self._context.ticks
        optima = self._oracle.responses(z[parametric.held], enough)
        if optima.milps:
            self._offer(parametric.point(optima.x, optima.solution.primal), optima)
            self._exact_share.spent += self._context.ticks - before
        elif not optima.solution.optimal and np.abs(z - given)[program.decided].max(initial=0.0) <= INTEGRAL:
            self._incumbent.infeasible_decision = z
        return optima

    def learn_from(self, z: Floats) -> None:
        """Try the decision of a point from elsewhere, and keep what its responses prove."""
        z = z[: self._program.n]
        self._learn(z, self.try_decision(z, self._no_better(z)))

    def separate(self, solved: Solved) -> Cuts | None:
        if not self._has_steps:
            self.improvements.add_steps()
            self._has_steps = True
        if cuts := self._violated(solved):
            return cuts
        if self.integrality.fractions(solved)[self.integrality.urgent].max(initial=0.0) > INTEGRAL:
            return None
        known = len(self.improvements)
        self._learn(solved.point[: self._program.n], self._responses(solved))
        return self._violated(solved) if len(self.improvements) > known else None

    def find_points(self, solved: Solved) -> None:
        """Try the node's decision with its integers rounded, since few nodes have a whole one."""
        if self._rounding_share.credit < 0:
            return
        oracle, z = self._oracle, self._program.rounded(solved.point[: self._program.n])
        x = z[oracle.parametric.held]
        if (key := hash(x.tobytes())) not in self._rounded and oracle.parametric.admits(x):
            self._rounded.add(key)
            with self._rounding_share.paying():
                if oracle.relaxed_bound(x, self._incumbent.cutoff) < self._incumbent.cutoff:
                    self.try_decision(z, self._no_better(z))

    def _violated(self, solved: Solved) -> Cuts | None:
        rows, floors = self.improvements.cuts
        chosen = most_violated(floors - rows @ solved.point[: self._program.n], _MISSED, _MOST_CUTS)
        return Cuts(rows_of(rows, chosen), floors[chosen]) if len(chosen) else None

    def _learn(self, z: Floats, found: IntegerOptima) -> None:
        if found.solution.optimal:
            response = self._oracle.parametric.point(found.x, found.solution.primal)
            for follower in np.flatnonzero(self._excess(z, found.caps) > EXCESS).tolist():
                self.improvements.add_response(
                    z, response, int(self._oracle.numbers[follower]), found.caps[follower]
                )

    def _responses(self, solved: Solved) -> IntegerOptima:
        """The optima at the node's decision, or any responses that show its point to be none."""
        if self._last is None or self._last[0] is not solved:
            z = solved.point[: self._program.n]
            enough = self._no_better(z)
            is_saving = self._exact_share.credit < 0
            if self._oracle.harm is None and is_saving and self._incumbent.value < math.inf:
                enough = np.full(len(enough), np.inf)
            refuting = self._costs @ z - 2 * EXCESS * (1 + self._cost_sizes @ np.abs(z))
            limit = np.minimum(refuting, solved.node.box[1, self._of_costs])
            self._last = solved, self.try_decision(z, np.minimum(enough, limit))
        return self._last[1]

    def _no_better(self, z: Floats) -> Floats:
        return self._oracle.no_better(
            self._program.rounded(z)[self._oracle.parametric.held], self._incumbent.cutoff
        )

    def _excess(self, z: Floats, caps: Floats) -> Floats:
        return (self._costs @ z - caps) / (1 + self._cost_sizes @ np.abs(z))

    def enforce(self, solved: Solved) -> list[Node]:
        node, z = solved.node, solved.point[: self._program.n]
        optima = self._responses(solved)
        if node.bound >= self.tree.cutoff:
            return []
        caps = optima.caps if optima.solution.optimal else np.full(len(self._oracle.numbers), math.inf)
        excess = self._excess(z, caps)
        excess[node.box[1, self._of_costs] <= caps] = -math.inf
        if excess.max() > EXCESS:
            return self._on_response(solved, int(excess.argmax()), optima)
        if (children := self.integrality.branch(solved)) is not None:
            return children
        return self._close(solved, optima, excess)

    def _close(self, solved: Solved, optima: IntegerOptima, excess: Floats) -> list[Node]:
        """The node's point looks bilevel feasible: offer it, and branch on whatever still differs."""
        if optima.solution.optimal and not optima.milps:
            optima = self.try_decision(solved.point, np.full(len(excess), -np.inf))
        node, has_response = solved.node, optima.solution.optimal
        z = self._program.rounded(solved.point[: self._program.n])
        is_feasible = has_response and self._offer(z, optima) < math.inf
        if node.bound >= self.tree.cutoff:
            return []
        if excess.max() > -math.inf:
            return self._on_response(solved, int(excess.argmax()), optima)
        if is_feasible and node.bound == -math.inf:
            # Along a ray no follower's cost passes its cap, and with rational data it holds whole points.
            self._incumbent.offer(Face.unbounded(), "search")
        children = self.integrality.split_unfixed(solved)
        if not (children or has_response) and self.relaxation.has_point(node):
            raise NumericalError("A follower's MILP was called empty at a feasible point.")
        return children

    def _ranges(self, node: Node) -> Floats:
        """What the node leaves of each link's range."""
        lower, upper = (side[: self._program.n] for side in self.relaxation.limits(node))
        (least, greatest), box = self._links.ranges(lower, upper), node.box[:, self._of_links]
        return np.array([np.maximum(least, box[0]), np.minimum(greatest, box[1])])

    def _offer(self, z: Floats, optima: IntegerOptima) -> float:
        """Offer the best of the optima with the integers of `z`, and return its cost, or else infinity."""
        program, oracle = self._program, self._oracle
        is_useless = program.integer.all() and program.cost @ z >= self._incumbent.cutoff
        if is_useless or not oracle.parametric.admits(optima.x):
            return math.inf
        response = oracle.best_with(optima, z[oracle.parametric.free])
        oracle.offer(self._incumbent, optima.x, response, "decision")
        return response.value

    def _on_response(self, solved: Solved, follower: int, optima: IntegerOptima) -> list[Node]:
        """A child for each side on which a link can exclude the response, and one where none does."""
        node, oracle, ranges = solved.node, self._oracle, self._ranges(solved.node)
        z = oracle.parametric.point(optima.x, optima.solution.primal)
        admitting = self._links.admitting(z, int(oracle.numbers[follower]))
        sides, links = np.nonzero([ranges[0] < admitting[0], ranges[1] > admitting[1]])
        if not self._links.is_whole[links].all():  # no child could leave the box by a whole step
            if children := self.integrality.split_unfixed(solved, self.integrality.urgent):
                return children
            sides = links = links[:0]
        children, box = [], node.box.copy()
        for side, link in zip(sides.tolist(), links.tolist(), strict=True):
            limit, outside, position = admitting[side, link], box.copy(), self._of_links.start + link
            if side == 0:
                outside[1, position] = limit - 1
            else:
                outside[0, position] = limit + 1
            box[side, position] = limit  # the later children keep within this side
            children.append(replace(node, box=outside))
        box[1, self._of_costs.start + follower] = optima.caps[follower]
        return [*children, replace(node, box=box)]


def _with_monotone_columns_fixed(program: BilevelProgram) -> Floats:
    """The limits, with each follower column at its cheap bound if no row of the follower opposes that."""
    n, matrix, rows = program.n, program.matrix, program.n + program.entry_rows
    limits, costs = np.array([program.lower, program.upper]), program.follower_cost
    # An entry opposes if moving its column the cheap way moves its row towards a side.
    towards = np.where(matrix.data * costs[matrix.indices] > 0, program.lower[rows], program.upper[rows])
    is_opposed = np.isin(np.arange(n), matrix.indices[program.followed[rows] & np.isfinite(towards)])
    cheap = np.where(costs > 0, program.lower[:n], program.upper[:n])
    fixed = np.flatnonzero((costs != 0) & ~is_opposed & np.isfinite(cheap) & (limits[0] <= limits[1])[:n])
    limits[:, fixed] = cheap[fixed]
    return limits

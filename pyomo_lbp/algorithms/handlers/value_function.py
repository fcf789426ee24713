"""A follower with integers is optimal where its cost is at most its value function (Xu and Wang, 2014).

A response that is feasible at one decision caps its follower's cost at all decisions that admit it. So either
that cost is capped, or some link leaves the response's box. Every branch changes bounds of one LP.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_lbp.algorithms.follower.integer_responses import IntegerResponse, IntegerResponses
from pyomo_lbp.algorithms.follower.links import Links
from pyomo_lbp.algorithms.handlers.integrality import INTEGRAL, PseudoCostIntegrality
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.tree.branch_and_cut import Handler, Solved
from pyomo_lbp.algorithms.tree.nodes import Node
from pyomo_lbp.algorithms.tree.relaxation import Relaxation
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.certificates import Accuracy, resolving
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.lp.context import Context
from pyomo_lbp.lp.interface import Backend
from pyomo_lbp.program.arrays import Floats, from_entries, stacked
from pyomo_lbp.program.bilevel import BilevelProgram

# A follower's cost this far above its optimum, as a share of its terms, is branched on before the integers.
_EXCESS = 1e-7


class ValueFunction(Handler):
    """It brings its `relaxation`, whose box has the integers, the links, and each follower's cost."""

    def __init__(
        self, program: BilevelProgram, backend: Backend, incumbent: Incumbent, context: Context
    ) -> None:
        self._program, self._incumbent, n, self._links = program, incumbent, program.n, Links(program)
        self.integrality = PseudoCostIntegrality(program, urgent=program.linking)
        own = np.flatnonzero(program.followed[:n])
        numbers, follower = np.unique(program.owner[own], return_inverse=True)
        self._followers = [
            IntegerResponses(program, self._links, number, context) for number in numbers.tolist()
        ]
        costs = from_entries((follower, own, program.follower_cost[own]), (len(numbers), n))
        matrix = stacked(stacked(program.matrix, self._links.matrix), costs)
        self._cost_sizes, accuracy = abs(costs), Accuracy(program.least_miss, resolving(program.cost))
        free, integers = np.full(len(self._links) + len(numbers), np.inf), self.integrality.columns
        self._limits = limits = np.hstack([_with_monotone_columns_fixed(program), [-free, free]])
        self.relaxation = Relaxation(
            LinearProgram(matrix, backend, context, accuracy, program.margin),
            program.cost,
            lambda _: (limits[0].copy(), limits[1].copy()),
            np.append(integers, len(program.lower) + np.arange(len(free))),
        )
        # Points are completed in an LP of their own, which leaves the nodes' hot start alone.
        self._points = LinearProgram(matrix, backend, context, accuracy, program.margin)
        self._of_links = slice(len(integers), len(integers) + len(self._links))
        self._of_costs = slice(self._of_links.stop, None)

    def try_decision(self, z: Floats) -> list[IntegerResponse | None]:
        """Offer the followers' responses to the decision of `z`, if they have them, and return those."""
        program, given = self._program, z[: self._program.n]
        z = program.rounded(given)
        answers = [follower.to(z) for follower in self._followers]
        for follower, answer in zip(self._followers, answers, strict=True):
            if answer is None:
                if np.abs(z - given)[program.decided].max(initial=0.0) <= INTEGRAL:
                    self._incumbent.infeasible_decision = z
                return answers
            z[follower.columns] = answer.y
        self._offer(z, answers)
        return answers

    def propagate(self, node: Node) -> bool:
        ranges = self._ranges(node)
        caps = [follower.cap(ranges) for follower in self._followers]
        node.box[1, self._of_costs] = np.minimum(node.box[1, self._of_costs], caps)
        return True

    def enforce(self, solved: Solved) -> list[Node]:
        node, point = solved.node, solved.point
        answers = self.try_decision(point)
        if node.bound >= self.tree.cutoff:
            return []
        optimum = np.array([math.inf if answer is None else answer.cap for answer in answers])
        excess = point[-len(answers) :] - optimum
        excess /= 1 + self._cost_sizes @ np.abs(point[: self._program.n])
        excess[node.box[1, self._of_costs] <= optimum] = -math.inf
        if excess.max() > _EXCESS:
            return self._on_answer(solved, int(excess.argmax()), answers)
        children = self.integrality.branch(solved)
        return self._close(solved, answers, excess) if children is None else children

    def _close(self, solved: Solved, answers: list[IntegerResponse | None], excess: Floats) -> list[Node]:
        """The node's point looks bilevel feasible: offer it, and branch on whatever still differs."""
        node, has_answers = solved.node, all(answer is not None for answer in answers)
        is_feasible = has_answers and self._offer(
            self._program.rounded(solved.point[: self._program.n]), answers
        )
        if node.bound >= self.tree.cutoff:
            return []
        if excess.max() > -math.inf:
            return self._on_answer(solved, int(excess.argmax()), answers)
        if is_feasible and node.bound == -math.inf:
            # Along a ray no follower's cost passes its cap, and with rational data it holds whole points.
            self._incumbent.offer(Face.unbounded(), "search")
        children = self.integrality.split_unfixed(solved)
        if not (children or has_answers) and self.relaxation.has_point(node):
            raise NumericalError("A follower's MILP was called empty at a feasible point.")
        return children

    def _ranges(self, node: Node) -> Floats:
        """What the node leaves of each link's range."""
        lower, upper = (side[: self._program.n] for side in self.relaxation.limits(node))
        (least, greatest), box = self._links.ranges(lower, upper), node.box[:, self._of_links]
        return np.array([np.maximum(least, box[0]), np.minimum(greatest, box[1])])

    def _offer(self, z: Floats, answers: list[IntegerResponse | None]) -> bool:
        """Offer the best point with the integers of `z` at which the followers are optimal."""
        program, (lower, upper) = self._program, self._limits.copy()
        if program.integer.all() and program.cost @ z >= self._incumbent.cutoff:
            return False
        integers = self.integrality.columns
        lower[integers] = upper[integers] = z[integers]
        for follower, answer in zip(self._followers, answers, strict=True):
            duals = answer.milp.optima_with(z[follower.columns]) if answer else None
            if duals is None:
                return False
            # No row of costs, which rounding could leave empty or wide: the optima are where the duals say.
            at_lower, at_upper = follower.members[duals > 0], follower.members[duals < 0]
            upper[at_lower], lower[at_upper] = lower[at_lower], upper[at_upper]
        best = self._points.solve_for_output(program.cost, lower, upper)
        if best.value < self._incumbent.cutoff:
            face = Face.of_point(program, best.primal[: program.n]) if best.optimal else Face.unbounded()
            self._incumbent.offer(face, "decision")
        return best.optimal

    def _on_answer(self, solved: Solved, follower: int, answers: list[IntegerResponse | None]) -> list[Node]:
        """A child for each side on which a link can leave the response's box, and one where none does."""
        node, answer, ranges = solved.node, answers[follower], self._ranges(solved.node)
        assert answer is not None
        sides, links = np.nonzero([ranges[0] < answer.box[0], ranges[1] > answer.box[1]])
        if not self._links.is_whole[links].all():  # no child could leave the box by a whole step
            if children := self.integrality.split_unfixed(solved, self.integrality.urgent):
                return children
            sides = links = links[:0]
        children, box = [], node.box.copy()
        for side, link in zip(sides.tolist(), links.tolist(), strict=True):
            limit, outside, position = answer.box[side, link], box.copy(), self._of_links.start + link
            outside[side ^ 1, position], box[side, position] = limit + 2 * side - 1, limit
            children.append(replace(node, box=outside))
        box[1, self._of_costs.start + follower] = answer.cap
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

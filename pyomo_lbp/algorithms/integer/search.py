"""Branch and bound over the leader's decisions, for followers with integers (Xu and Wang, 2014).

An answer that is feasible at one decision caps its follower's cost at all decisions that admit it. So either
that cost is capped, or some link leaves the answer's box. Every branch changes bounds of one LP.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_lbp.algorithms.frame.face import Face
from pyomo_lbp.algorithms.frame.incumbent import Incumbent
from pyomo_lbp.algorithms.integer.answers import Answer, Answers
from pyomo_lbp.algorithms.integer.links import Links
from pyomo_lbp.algorithms.pairs.pseudo_costs import TwoWayBranching
from pyomo_lbp.algorithms.pairs.tree import (
    INTEGRAL,
    BestFirst,
    Node,
    OpenNodes,
    fractions,
    on_integer,
    on_unfixed,
)
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.certificates import Accuracy, Solution, resolving
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.lp.context import Context
from pyomo_lbp.lp.interface import Backend
from pyomo_lbp.program.arrays import Floats, common_unit, from_entries, stacked
from pyomo_lbp.program.bilevel import BilevelProgram

# A follower's cost this far above its optimum, as a share of its terms, is branched on before the integers.
_EXCESS = 1e-7
# The leader's costs count as whole multiples of a unit down to this share of the largest.
_FINEST_UNIT = 1e-6


class IntegerFollowerSearch(BestFirst):
    """A node's box holds the integer columns, then the links, and then each follower's cost."""

    def __init__(
        self, program: BilevelProgram, backend: Backend, incumbent: Incumbent, context: Context
    ) -> None:
        super().__init__(incumbent, context)
        self._program, n, self._links = program, program.n, Links(program)
        own = np.flatnonzero(program.followed[:n])
        numbers, follower = np.unique(program.owner[own], return_inverse=True)
        self._followers = [Answers(program, self._links, number, context) for number in numbers.tolist()]
        costs = from_entries((follower, own, program.follower_cost[own]), (len(numbers), n))
        matrix = stacked(stacked(program.matrix, self._links.matrix), costs)
        self._cost_sizes = abs(costs)
        accuracy = Accuracy(program.least_miss, resolving(program.cost))
        self._nodes = LinearProgram(matrix, backend, context, accuracy, program.margin)
        # Points are completed in an LP of their own, which leaves the nodes' hot start alone.
        self._points = LinearProgram(matrix, backend, context, accuracy, program.margin)
        free = np.full(len(self._links) + len(numbers), np.inf)
        self._limits = np.hstack([_with_monotone_columns_fixed(program), [-free, free]])
        self._integers = np.flatnonzero(program.integer)
        self._boxed = np.append(self._integers, len(program.lower) + np.arange(len(free)))
        self._of_links = slice(len(self._integers), len(self._integers) + len(self._links))
        self._of_costs = slice(self._of_links.stop, None)
        self._is_linking = program.linking[self._integers]
        sizes = np.abs(program.cost[program.cost != 0])
        is_whole = len(sizes) and program.integer[program.cost != 0].all()
        self._step = common_unit(sizes, _FINEST_UNIT * sizes.max()) if is_whole else 0.0
        self._branching = TwoWayBranching(len(self._integers))
        root = Node(incumbent.bound, np.zeros(0, dtype=np.int8), self._limits[:, self._boxed])
        self._open = OpenNodes(root, len(self._limits[0]))

    @property
    def _cutoff(self) -> float:
        """Where costs come in steps, a better point is better by a whole step."""
        return min(self.incumbent.cutoff, self.incumbent.value - self._step * (1 - 1e-4))

    def try_decision(self, z: Floats) -> list[Answer | None]:
        """Offer the followers' answers to the decision of `z`, if they have them, and return those."""
        program, given = self._program, z[: self._program.n]
        z = program.rounded(given)
        answers = [follower.to(z) for follower in self._followers]
        for follower, answer in zip(self._followers, answers, strict=True):
            if answer is None:
                if np.abs(z - given)[program.decided].max(initial=0.0) <= INTEGRAL:
                    self.incumbent.unanswered = z
                return answers
            z[follower.columns] = answer.y
        self._offer(z, answers)
        return answers

    def expand(self, node: Node) -> list[Node]:
        if node.bound >= self._cutoff:
            return []
        self.context.count_node()
        ranges = self._ranges(node)
        caps = [follower.cap(ranges) for follower in self._followers]
        node.box[1, self._of_costs] = np.minimum(node.box[1, self._of_costs], caps)
        solution = self._solve(node)
        if node.bound >= self._cutoff:
            return []
        if solution.optimal:
            self._fix_by_reduced_costs(node, solution)
        else:
            solution = self._any_point(node)
            if not solution.optimal:
                raise NumericalError("An LP was found to be both unbounded and empty.")
        point = solution.primal
        fraction = fractions(node, point[self._integers])
        is_whole = fraction.max(initial=0.0) <= INTEGRAL
        if fraction[self._is_linking].max(initial=0.0) > INTEGRAL:
            return self._on_fraction(node, point, fraction)
        answers = self.try_decision(point)
        if node.bound >= self._cutoff:
            return []
        optimum = np.array([math.inf if answer is None else answer.cap for answer in answers])
        excess = point[self._boxed[self._of_costs]] - optimum
        excess /= 1 + self._cost_sizes @ np.abs(point[: self._program.n])
        excess[node.box[1, self._of_costs] <= optimum] = -math.inf
        if excess.max() > _EXCESS:
            return self._on_answer(node, point, int(excess.argmax()), answers)
        if not is_whole:
            return self._on_fraction(node, point, fraction)
        return self._close(node, point, answers, excess)

    def _close(self, node: Node, point: Floats, answers: list[Answer | None], excess: Floats) -> list[Node]:
        """The node's point looks bilevel feasible: offer it, and branch on whatever still differs."""
        has_answers = all(answer is not None for answer in answers)
        is_feasible = has_answers and self._offer(self._program.rounded(point[: self._program.n]), answers)
        if node.bound >= self._cutoff:
            return []
        if excess.max() > -math.inf:
            return self._on_answer(node, point, int(excess.argmax()), answers)
        if is_feasible and node.bound == -math.inf:
            # Along a ray no follower's cost passes its cap, and with rational data it holds whole points.
            self.incumbent.offer(Face.unbounded(), "search")
        children = on_unfixed(node, point[self._integers])
        # The node's point is only a hint, so ask whether there is one.
        if not (children or has_answers) and self._any_point(node).optimal:
            raise NumericalError("A follower's MILP was called empty at a feasible point.")
        return children

    def _limits_of(self, node: Node) -> tuple[Floats, Floats]:
        limits = self._limits.copy()
        limits[:, self._boxed] = node.box
        return limits[0], limits[1]

    def _ranges(self, node: Node) -> Floats:
        """What the node leaves of each link's range."""
        lower, upper = (side[: self._program.n] for side in self._limits_of(node))
        (least, greatest), box = self._links.ranges(lower, upper), node.box[:, self._of_links]
        return np.array([np.maximum(least, box[0]), np.minimum(greatest, box[1])])

    def _any_point(self, node: Node) -> Solution:
        return self._nodes.find_point(0 * self._program.cost, *self._limits_of(node))

    def _solve(self, node: Node) -> Solution:
        return self._raise_bound(node, self._nodes, self._program.cost, self._limits_of(node), self._cutoff)

    def _offer(self, z: Floats, answers: list[Answer | None]) -> bool:
        """Offer the best point with the integers of `z` at which the followers are optimal."""
        program, (lower, upper) = self._program, self._limits.copy()
        if program.integer.all() and program.cost @ z >= self.incumbent.cutoff:
            return False
        lower[self._integers] = upper[self._integers] = z[self._integers]
        for follower, answer in zip(self._followers, answers, strict=True):
            duals = answer.milp.optima_with(z[follower.columns]) if answer else None
            if duals is None:
                return False
            # No row of costs, which rounding could leave empty or wide: the optima are where the duals say.
            at_lower, at_upper = follower.members[duals > 0], follower.members[duals < 0]
            upper[at_lower], lower[at_upper] = lower[at_lower], upper[at_upper]
        best = self._points.solve_for_output(program.cost, lower, upper)
        if best.value < self.incumbent.cutoff:
            face = Face.of_point(program, best.primal[: program.n]) if best.optimal else Face.unbounded()
            self.incumbent.offer(face, "decision")
        return best.optimal

    def _fix_by_reduced_costs(self, node: Node, solution: Solution) -> None:
        """An integer can leave its bound only as far as the gap pays for."""
        if self._cutoff < math.inf:
            reduced, (lower, upper) = solution.dual[self._integers], node.box[:, : len(self._integers)]
            with np.errstate(divide="ignore", invalid="ignore"):
                reach = np.floor((self._cutoff - solution.bound) / np.abs(reduced) * (1 + 1e-6) + INTEGRAL)
                upper[:] = np.where(reduced > 0, np.minimum(upper, lower + reach), upper)
                lower[:] = np.where(reduced < 0, np.maximum(lower, upper - reach), lower)

    def _on_fraction(self, node: Node, point: Floats, fraction: Floats) -> list[Node]:
        values = point[self._integers]
        below = np.where(fraction > INTEGRAL, values - np.floor(values), 0.0)

        def split(position: int) -> list[Node]:
            return sorted(
                on_integer(node, position, values[position]), key=lambda child: child.box[0, position]
            )

        amounts = below, np.where(below > 0, 1 - below, 0.0)
        return self._branching.children(node, amounts, split, self._solve, self._cutoff)

    def _on_answer(
        self, node: Node, point: Floats, follower: int, answers: list[Answer | None]
    ) -> list[Node]:
        """A child for each side on which a link can leave the answer's box, and one where none does."""
        answer, ranges = answers[follower], self._ranges(node)
        assert answer is not None
        sides, links = np.nonzero([ranges[0] < answer.box[0], ranges[1] > answer.box[1]])
        if not self._links.is_whole[links].all():  # no child could leave the box by a whole step
            if children := on_unfixed(node, point[self._integers], self._is_linking):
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

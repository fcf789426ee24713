"""The search that bounds each node by an LP, and leaves to its handlers what makes a point feasible."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.tree.cuts import Cuts
from pyomo_lbp.algorithms.tree.nodes import Node
from pyomo_lbp.algorithms.tree.relaxation import Relaxation
from pyomo_lbp.algorithms.tree.search import Search
from pyomo_lbp.engines.interface import Limits
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.program.arrays import Floats

# After this much work on the cuts of one node, the other tasks get their turns.
_CUTTING_TICKS = 2e5


@dataclass(slots=True)
class Solved:
    """A node with the limits and the solution of its LP. If that is unbounded, `point` is any point."""

    node: Node
    limits: Limits
    solution: Solution
    point: Floats


class Handler:
    """One condition on the points of the relaxation. The search calls these methods in this order.

    A limit may cut a node short at any LP, and the node is then expanded again from its start. So a handler
    must be left in a sound state wherever an LP raises.
    """

    tree: BranchAndCut

    def propagate(self, node: Node) -> bool:
        """Narrow the node before its LP is solved. False if nothing in it meets the condition."""
        return True

    def refine(self, solved: Solved) -> Solution | None:
        """A closer solution, where the LP only approximates the node's relaxation and that matters."""
        return None

    def separate(self, solved: Solved) -> Cuts | None:
        """Cuts that the node's point violates. The node is solved again for as long as a handler has some."""
        return None

    def read(self, solved: Solved) -> None:
        """Take what is needed from the LP, before the heuristics move it."""

    def find_points(self, solved: Solved) -> None:
        """Offer points, as a primal heuristic does. No proof may rest on this."""

    def tighten(self, solved: Solved) -> None:
        """Rule out what the solution shows to be no better than the incumbent."""

    def enforce(self, solved: Solved) -> list[Node] | None:
        """The node's children, of which there may be none. None passes the node on to the next handler."""
        return None


class BranchAndCut(Search[Node]):
    """Best bound first. One of the handlers has to settle every node that reaches it.

    If all costs are multiples of `step`, a better point is better by that much. A node is pruned if it holds
    no point that is better by `tolerance` of the best cost.
    """

    HAS_HOT_STARTS = True

    def __init__(
        self,
        relaxation: Relaxation,
        handlers: Sequence[Handler],
        root: Node,
        incumbent: Incumbent,
        step: float = 0.0,
        tolerance: Callable[[float], float] = lambda cost: 0.0,
    ) -> None:
        super().__init__(incumbent, relaxation.lp.context)
        self.relaxation, self.handlers, self._step = relaxation, handlers, step
        self._tolerance = tolerance
        self._open = relaxation.open_nodes(root)
        # Each node would otherwise pay for many calls that do nothing.
        self._having = {
            name: [one for one in handlers if getattr(type(one), name) is not getattr(Handler, name)]
            for name in ("propagate", "refine", "separate", "read", "find_points", "tighten", "enforce")
        }
        for handler in handlers:
            handler.tree = weakref.proxy(self)  # a cycle would keep the LPs until the collector comes

    @property
    def cutoff(self) -> float:
        """The bound from which a node holds nothing better."""
        best = self.incumbent
        if not best.faces:  # a value to beat need be no multiple, and has to be met in full
            return best.cutoff
        return min(best.cutoff, best.value - max(self._step * (1 - 1e-4), self._tolerance(best.value)))

    def expand(self, node: Node) -> list[Node]:
        if node.bound >= self.cutoff or not all(
            handler.propagate(node) for handler in self._having["propagate"]
        ):
            return []
        self.context.count_node()
        if isinstance(solved := self._solve_with_cuts(node), list):
            return solved
        for handler in self._having["read"]:
            handler.read(solved)
        for handler in self._having["find_points"]:
            with suppress(NumericalError):
                handler.find_points(solved)
            if node.bound >= self.cutoff:
                return []
        for handler in self._having["tighten"]:
            handler.tighten(solved)
        answers = (handler.enforce(solved) for handler in self._having["enforce"])
        return next(children for children in answers if children is not None)

    def _solve_with_cuts(self, node: Node) -> Solved | list[Node]:
        """Or what is left of the node: nothing if it is pruned, and itself if its cuts have taken long."""
        last_tick = self.context.ticks + _CUTTING_TICKS
        while self.context.ticks < last_tick:
            limits = self.relaxation.limits(node)
            solution = self.solve(node, limits)
            if node.bound >= self.cutoff:
                return []
            point = solution.primal if solution.optimal else self.relaxation.point_of_unbounded(limits)
            solved = Solved(node, limits, solution, point)
            refinements = (handler.refine(solved) for handler in self._having["refine"])
            if closer := next(filter(None, refinements), None):
                solved = Solved(node, limits, self.relaxation.take(node, closer), closer.primal)
                if node.bound >= self.cutoff:
                    return []
            separations = (handler.separate(solved) for handler in self._having["separate"])
            if (cuts := next(filter(None, separations), None)) is None:
                return solved
            self.relaxation.add_cuts(cuts, solved.solution)
        return [node]

    def solve(self, node: Node, limits: Limits | None = None) -> Solution:
        """Solve the LP of a node, or of a child that is on trial."""
        return self.relaxation.solve(node, self.cutoff, limits)

    @property
    def open_bound(self) -> float:
        return self._open.bound

    def pop(self) -> Node:
        return self._open.pop()

    def push(self, nodes: list[Node]) -> None:
        self._open.push(nodes)

    @property
    def open_nodes(self) -> int:
        return len(self._open)

    def portable(self, node: Node) -> Node:
        return replace(node, basis=None)

    def drop_heuristics(self) -> None:
        self._having["find_points"] = []

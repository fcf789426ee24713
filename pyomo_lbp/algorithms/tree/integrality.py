"""Integer columns must be whole."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.tree.branch_and_cut import Handler, Solved
from pyomo_lbp.algorithms.tree.nodes import Node
from pyomo_lbp.algorithms.tree.pseudo_costs import TwoWayBranching
from pyomo_lbp.program.arrays import Floats, Mask
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.intervals import nearer_last, within_gap

# A value this close to an integer is not branched on until all else is settled.
INTEGRAL = 1e-6
# A decision costs about two LPs, whereas a node whose bound is stuck may need all its pairs set.
_FEW_DECISIONS = 256


class Integrality(Handler):
    """Branches on the most fractional integer. Other handlers use it to hold and to split the integers."""

    def __init__(self, program: BilevelProgram) -> None:
        self.columns = np.flatnonzero(program.integer)

    def enforce(self, solved: Solved) -> list[Node] | None:
        if not len(self.columns):
            return None
        fraction = self.fractions(solved)
        if not solved.solution.optimal:  # an integer without bounds could follow the ray for ever
            fraction = fraction * np.isfinite(self.box(solved.node)).all(axis=0)
        return self.split(solved, int(fraction.argmax())) if fraction.max() > INTEGRAL else None

    def box(self, node: Node) -> Floats:
        """The integers' lower and upper bounds at a node, as a view."""
        return node.box[:, : len(self.columns)]

    def fractions(self, solved: Solved) -> Floats:
        """How far the value of each integer, within the node's box, is from a whole number."""
        values = np.clip(solved.point[self.columns], *self.box(solved.node))
        return np.abs(values - np.rint(values))

    def split(self, solved: Solved, position: int) -> list[Node]:
        """The two children that split the range of one integer just above its value, the nearer one last."""
        node, value = solved.node, solved.point[self.columns[position]]
        boxes = nearer_last(node.box, position, value)
        return [replace(node, state=node.state.copy(), box=box) for box in boxes]

    def split_unfixed(self, solved: Solved, among: Mask | bool = True) -> list[Node]:
        """The children that split an integer with a range left, however whole its value, if there is one."""
        lower, upper = self.box(solved.node)
        unfixed = np.flatnonzero(among & (lower < upper))
        return (
            self.split(solved, int(unfixed[self.fractions(solved)[unfixed].argmax()])) if len(unfixed) else []
        )

    def nearest(self, solved: Solved) -> Floats:
        """The node's point, with the integers at the nearest whole values that the node allows."""
        z = solved.point.copy()
        z[self.columns] = np.clip(np.rint(z[self.columns]), *self.box(solved.node))
        return z


class PseudoCostIntegrality(Integrality):
    """Branches by pseudo-costs and fixes by reduced costs, for a relaxation that most integers move.

    It acts only while one of the `urgent` integers is fractional, and leaves the rest to a later `branch`.
    """

    def __init__(self, program: BilevelProgram, urgent: Mask) -> None:
        super().__init__(program)
        self.urgent, self._branching = urgent[self.columns], TwoWayBranching(len(self.columns))

    def tighten(self, solved: Solved) -> None:
        """An integer can leave its bound only as far as the gap pays for."""
        solution, cutoff = solved.solution, self.tree.cutoff
        if solution.optimal and cutoff < math.inf:
            box = self.box(solved.node)
            box[:] = within_gap(box, solution.dual[self.columns], cutoff - solution.bound)

    def enforce(self, solved: Solved) -> list[Node] | None:
        return (
            self.branch(solved) if self.fractions(solved)[self.urgent].max(initial=0.0) > INTEGRAL else None
        )

    def branch(self, solved: Solved) -> list[Node] | None:
        """The children for the most promising fractional integer, if there is one."""
        values = solved.point[self.columns]
        below = np.where(self.fractions(solved) > INTEGRAL, values - np.floor(values), 0.0)
        if not below.any():
            return None

        def split(position: int) -> list[Node]:
            return sorted(self.split(solved, position), key=lambda child: child.box[0, position])

        amounts = below, np.where(below > 0, 1 - below, 0.0)
        return self._branching.children(solved.node, amounts, split, self.tree.solve, self.tree.cutoff)


class FewDecisions(Handler):
    """Where the followers see only integers, one choice of those is settled without branching on pairs.

    `best_face` gives the leader's best among the followers' optima at a node with one choice, or None if it
    cannot tell.
    """

    def __init__(self, integrality: Integrality, best_face: Callable[[Solved], Face | None]) -> None:
        self._integrality, self._best_face = integrality, best_face

    def enforce(self, solved: Solved) -> list[Node] | None:
        lower, upper = self._integrality.box(solved.node)
        if (lower == upper).all():
            if (face := self._best_face(solved)) is None:
                return None
            self.tree.incumbent.offer(face, "search")
            return []
        # The node has no bound, or one that only rounding keeps short of the cutoff.
        is_stuck = not -math.inf < solved.solution.value < self.tree.cutoff
        is_few = np.log(np.maximum(upper - lower, 0.0) + 1).sum() <= math.log(_FEW_DECISIONS)
        return self._integrality.split_unfixed(solved) if is_stuck and is_few else None

"""Complementarity where the relaxation holds the multipliers too, so that a branch zeroes w_i or s_i."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from pyomo_lbp.algorithms.kinds.priced.polyhedra import PricedPolyhedra
from pyomo_lbp.algorithms.kinds.priced.restarts import far_point
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.tree.branch_and_cut import Handler, Solved
from pyomo_lbp.algorithms.tree.integrality import Integrality
from pyomo_lbp.algorithms.tree.nodes import OPEN, TIGHT, Node, on_pair
from pyomo_lbp.algorithms.tree.pseudo_costs import TwoWayBranching
from pyomo_lbp.program.arrays import Floats


class PricedComplementarity(Handler):
    """Branches on a violated pair, by pseudo-costs. Faces come from `polyhedra`, and nodes from `nodes`.

    `as_offered` puts a face in the form that the incumbent takes.
    """

    def __init__(
        self,
        polyhedra: PricedPolyhedra,
        nodes: PricedPolyhedra,
        integrality: Integrality,
        as_offered: Callable[[Face], Face] = lambda face: face,
    ) -> None:
        self._polyhedra, self._nodes, self._integrality = polyhedra, nodes, integrality
        self._as_offered = as_offered
        self._branching = TwoWayBranching(len(polyhedra.pairs))

    def read(self, solved: Solved) -> None:
        if not solved.solution.optimal:  # far out, the pairs that a ray violates show
            solved.point = far_point(
                self.tree.relaxation.lp, self.tree.relaxation.cost, solved.point, solved.limits
            )

    def violation(self, solved: Solved) -> Floats:
        """What w_i s_i is worth to the leader, for each open pair."""
        slack, s = self._nodes.slack(solved.point), self._nodes.positive(solved.point)
        return self._polyhedra.weight * slack * s * (solved.node.state == OPEN)

    def enforce(self, solved: Solved) -> list[Node]:
        node, tree, violation = solved.node, self.tree, self.violation(solved)
        if not violation.any():
            return self._close(solved)
        return self._branching.children(
            node, (violation, violation), partial(on_pair, node), tree.solve, tree.cutoff
        )

    def _close(self, solved: Solved) -> list[Node]:
        """The node's point looks bilevel feasible: take its face, and branch on whatever still differs."""
        node, incumbent = solved.node, self.tree.incumbent
        slack, s = self._nodes.pairs.slack(solved.point), solved.point[self._nodes.columns]
        is_open = node.state == OPEN
        tight = (node.state == TIGHT) | (is_open & (s > np.maximum(slack, 0.0)))
        face = self._polyhedra.with_integers(self._integrality.nearest(solved)).face(tight)
        incumbent.offer(self._as_offered(face), "search")
        if node.bound >= self.tree.cutoff:
            return []
        has_integers = len(self._integrality.columns)
        if has_integers and face.value < math.inf and self._polyhedra.face(tight).value == -math.inf:
            # With rational data, an unbounded face that holds one integer point holds a ray of them.
            incumbent.offer(Face.unbounded(), "search")
        children = self._integrality.split_unfixed(solved)
        if children and (node.bound > -math.inf or not is_open.any()):
            return children
        undecided = np.flatnonzero(is_open)
        return on_pair(node, int(undecided[np.abs(slack * s)[undecided].argmax()])) if len(undecided) else []

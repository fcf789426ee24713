"""Split a node whose point the follower would not choose."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from pyomo_lbp.algorithms.equilibrium.polyhedra import ZERO, Polyhedra
from pyomo_lbp.algorithms.kinds.linear.branching.clauses import Clauses
from pyomo_lbp.algorithms.kinds.linear.branching.directions import Directions
from pyomo_lbp.algorithms.tree.nodes import OPEN, SLACK, TIGHT, Node, State, with_pair
from pyomo_lbp.algorithms.tree.pseudo_costs import PseudoCosts
from pyomo_lbp.program.arrays import Floats, Indices

# A child whose bound closes a share g of the gap is expected to cost exp(-_DECAY * g) of its parent's work.
_DECAY = 5.0
# Choosing the direction again costs LPs at this node, and saves nodes below it.
_ROUNDS = 6
# Keeps the expectation finite for a child that is known to be empty.
_LARGEST_RISE = 1e30


class Branching:
    """Branches on the blockers of an improving direction of the follower: one of them must be tight.

    The k-th child makes the k-th blocker tight and leaves the earlier ones slack. The direction is chosen
    so that the expected work under all children is least, and chosen again once their bounds are known.
    """

    def __init__(self, polyhedra: Polyhedra, clauses: Clauses) -> None:
        self._clauses = clauses
        self._directions = Directions(polyhedra)
        self._pseudo_costs = PseudoCosts(len(polyhedra.pairs))

    def children(
        self,
        node: Node,
        slack: Floats,
        floor: Floats,
        cutoff: float,
        evaluate: Callable[[State], tuple[float, object]],
    ) -> list[Node] | None:
        """The children of `node`, or None if no direction is open at a point with this `slack`.

        `floor` is a lower bound on the cost once each pair is tight, and is improved in place.
        `evaluate` gives the bound of a state, infinite if that is past the cutoff, and its basis.
        """
        state, loose = node.state, slack > 0
        expected, gap = self._pseudo_costs.estimate(slack), cutoff - node.bound
        if node.bound > -math.inf:
            expected = np.maximum(np.minimum(floor - node.bound, _LARGEST_RISE), expected)
        span = gap if gap < math.inf else 2 * expected.max(initial=0.0) + ZERO
        per_unit = np.where(loose, 1.0, np.inf)
        bases: dict[int, object] = {}
        for _ in range(_ROUNDS):
            weight = per_unit * np.exp(np.minimum(expected, span) * (-_DECAY / span))
            weight[state == SLACK] = 0.0
            clause = self._directions.blockers(weight)
            if clause is None:
                return None
            self._clauses.add(clause)
            blockers = clause[state[clause] == OPEN]
            # A child that is known to gain little can wait for its LP until it is taken.
            worth = (expected[blockers] > span / 2) | ~self._pseudo_costs.are_reliable(blockers)
            untried = [pair for pair in blockers[worth].tolist() if pair not in bases]
            if len(blockers) <= 1 or not untried or node.bound == -math.inf:
                break
            for pair in untried:
                bound, bases[pair] = evaluate(with_pair(state, pair, TIGHT))
                floor[pair] = max(bound, node.bound)
                expected[pair] = min(floor[pair] - node.bound, span)
                self._pseudo_costs.observe(pair, slack[pair], expected[pair])
                if floor[pair] >= cutoff:
                    state[pair] = SLACK
            blockers = blockers[state[blockers] == OPEN]
            if len(blockers) <= 1:
                break
        return _fan_out(node, blockers[np.argsort(-expected[blockers], kind="stable")], floor, bases)


def _fan_out(node: Node, blockers: Indices, floor: Floats, bases: dict[int, object]) -> list[Node]:
    children, state = [], node.state
    for pair in blockers.tolist():
        basis = bases.get(pair, node.basis)
        children.append(Node(floor[pair], with_pair(state, pair, TIGHT), node.box, basis))
        state = with_pair(state, pair, SLACK)
    return children

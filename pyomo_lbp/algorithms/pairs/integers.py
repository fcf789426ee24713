"""The pair search for a leader with integer variables, which are branched on first."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from pyomo_lbp.algorithms.equilibrium.first_steps import first_face
from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.frame.face import Face
from pyomo_lbp.algorithms.pairs.clauses import SLACK, TIGHT, State
from pyomo_lbp.algorithms.pairs.follower_bound import worst_follower_cost
from pyomo_lbp.algorithms.pairs.search import Bounded, Limits, PairSearch
from pyomo_lbp.algorithms.pairs.tree import (
    INTEGRAL,
    Node,
    fractions,
    has_few_decisions,
    held_near,
    on_integer,
    on_unfixed,
)
from pyomo_lbp.program.arrays import Floats, Indices

# Costs further apart than this make the row that caps the followers' cost more trouble than help.
_WIDEST_CAP = 1e9


class IntegerPairSearch(PairSearch):
    """Each node has a box for the integers, and caps the followers' cost at what they are sure of in it."""

    @cached_property
    def _integers(self) -> Indices:
        return np.flatnonzero(self.polyhedra.program.integer)

    @cached_property
    def _can_cap(self) -> bool:
        costs = np.abs(self.polyhedra.program.follower_cost)
        return bool(costs.max(initial=0.0) <= _WIDEST_CAP * costs[costs != 0].min(initial=math.inf))

    @cached_property
    def _is_discrete(self) -> bool:
        """Whether the followers see nothing of the leader but its integers."""
        program = self.polyhedra.program
        return bool(program.integer[program.linking & (program.lower < program.upper)[: program.n]].all())

    def node_polyhedra(self) -> Polyhedra:
        shared = self.polyhedra
        capped = shared.program.with_leader_row(shared.program.follower_cost, math.inf)
        return Polyhedra(capped, shared.pairs, shared.backend, shared.context)

    def root(self, state: State) -> Node:
        program = self.polyhedra.program
        return Node(self.incumbent.bound, state, np.array([program.lower, program.upper])[:, self._integers])

    def node_limits(self, node: Node) -> Callable[[State], Limits] | None:
        def limits_of(state: State) -> Limits:
            lower, upper = self._nodes.limits(state == TIGHT)
            lower[self._integers], upper[self._integers], upper[-1] = node.box[0], node.box[1], cap
            return lower, upper

        cap, n = math.inf, self.polyhedra.program.n
        if self._can_cap:
            lower, upper = limits_of(node.state)
            cap = worst_follower_cost(self._nodes, lower[:n], upper[:n], node.state == SLACK)
        return None if cap == -math.inf else limits_of

    def faces_at(self, node: Node, point: Floats) -> Polyhedra:
        return self.polyhedra.restricted(held_near(self.polyhedra.program, node, point))

    def learn(self, pruned: Face) -> None:
        """Nothing, since the reason may lie in the node's box."""

    def split(self, node: Node, found: Bounded, limits_of: Callable[[State], Limits]) -> list[Node]:
        values = found.point[self._integers]
        fraction = fractions(node, values)
        if node.bound > -math.inf and fraction.max() > INTEGRAL:
            position = int(fraction.argmax())
            return on_integer(node, position, values[position])
        if self._is_discrete and (node.box[0] == node.box[1]).all():
            # At one decision, the face of any optimal multipliers holds all of the followers' optima.
            held = self.faces_at(node, found.point)
            face = first_face(held, held.slack(found.point))
            if face.value < math.inf:
                self.incumbent.offer(face, "search")
                return []
        elif self._is_discrete and has_few_decisions(node):
            program = self.polyhedra.program
            if (
                program.cost @ found.point[: program.n] >= self.incumbent.cutoff
            ):  # rounding keeps its bound short
                return on_unfixed(node, values)
        return super().split(node, found, limits_of)

    def split_inside(self, node: Node, point: Floats, face: Face) -> list[Node]:
        """The face was offered at one choice of the integers only, so go on to the others."""
        if (node.box[0] == node.box[1]).all():
            return []
        if node.bound == -math.inf and face.value < math.inf:
            # With rational data, an unbounded face that holds one integer point holds a ray of them.
            self.incumbent.offer(Face.unbounded(), "search")
        return on_unfixed(node, point[self._integers])

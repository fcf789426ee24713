"""The pair search: branch and bound on which follower inequalities are tight.

From the root it is the global solver. With the pairs that are slack at a point held slack, it decides
whether that point is a local optimum (Theorem 3.4).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_lbp.algorithms.equilibrium.first_steps import step_two
from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.frame.face import Face
from pyomo_lbp.algorithms.frame.incumbent import Incumbent
from pyomo_lbp.algorithms.heuristics.scout import Scout
from pyomo_lbp.algorithms.pairs.branching import Branching, on_pair
from pyomo_lbp.algorithms.pairs.clauses import OPEN, SLACK, TIGHT, Clauses, State
from pyomo_lbp.algorithms.pairs.directions import coordinate_blockers
from pyomo_lbp.algorithms.pairs.tableau_bounds import tableau_bounds
from pyomo_lbp.algorithms.pairs.tree import BestFirst, Node, OpenNodes
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.lp.interface import recession_limits
from pyomo_lbp.program.arrays import Floats, Mask

# A slack that grows more slowly than this along a ray is taken not to grow.
_LEAST_GROWTH = 1e-6
# Below this size, setting up an LP costs more than many solves.
_TINY = 1000

Limits = tuple[Floats, Floats]


class Bounded(NamedTuple):
    """What a node's LP showed: a point, slacks to branch on in turn, and a bound once each pair is tight."""

    point: Floats
    probes: list[Floats]
    floor: Floats


class PairSearch(BestFirst):
    """Looks for a better face among those that keep `tight` tight and need no multiplier of `zero`.

    The leader is continuous here. `IntegerPairSearch` overrides the methods from `node_polyhedra` on.
    """

    def __init__(
        self, polyhedra: Polyhedra, incumbent: Incumbent, tight: Mask, zero: Mask, scout: Scout | None = None
    ) -> None:
        super().__init__(incumbent, polyhedra.context)
        self.polyhedra, self.scout = polyhedra, scout
        self._clauses = Clauses(polyhedra.pairs, coordinate_blockers(polyhedra))
        state = np.where(tight, TIGHT, np.where(zero, SLACK, OPEN)).astype(np.int8)
        self._nodes = self.node_polyhedra()
        self._open = OpenNodes(self.root(state), len(polyhedra.program.lower))

    @cached_property
    def _branching(self) -> Branching:
        return Branching(self._nodes, self._clauses)

    def expand(self, node: Node) -> list[Node]:
        """Bound the node, let the scout look around, and split it unless that settles it."""
        if not self._clauses.propagate(node.state):
            return []
        self._nodes.context.count_node()
        limits_of = self.node_limits(node)
        found = None if limits_of is None else self._bound(node, limits_of(node.state))
        if limits_of is None or found is None:
            return []
        if self.scout and self.scout.is_due():
            with suppress(NumericalError):  # no proof rests on it
                point = found.point[: len(self.polyhedra.program.lower)]
                self.scout.run(self.faces_at(node, found.point), point)
        if node.bound >= self.incumbent.cutoff:
            return []
        node.state[(found.floor >= self.incumbent.cutoff) & (node.state == OPEN)] = SLACK
        return self.split(node, found, limits_of)

    def _bound(self, node: Node, limits: Limits) -> Bounded | None:
        """Solve the node's LP and raise its bound. None if it holds nothing better."""
        polyhedra, state = self._nodes, node.state
        if node.basis is not self._last_basis:
            polyhedra.primal.restart(node.basis)
        solution = self._solve(state, limits)
        if solution.value == math.inf:
            return None
        node.bound, node.basis = max(node.bound, solution.bound), self._last_basis
        floor = np.full(len(state), node.bound)
        if not solution.optimal:
            # First cut off one ray; if the follower accepts that, look at the whole node.
            probes = [self._ray_slack(limits), (state != TIGHT).astype(float)]
            anywhere = polyhedra.primal.find_point(np.zeros(polyhedra.program.n), *limits)
            return Bounded(anywhere.primal, probes, floor) if anywhere.optimal else None
        slack = polyhedra.slack(solution.primal)
        slack[state == TIGHT] = 0.0
        loose = ((slack > 0) & (state == OPEN)).nonzero()[0]
        floor[loose] = np.maximum(tableau_bounds(polyhedra, solution, limits, loose), node.bound)
        return Bounded(solution.primal, [slack], floor)

    def _close(self, node: Node, found: Bounded) -> list[Node]:
        """The node's point looks bilevel feasible: take its face, and branch on whatever still differs."""
        slack = found.probes[-1]
        multipliers = self.polyhedra.nearest_multipliers(slack, node.state == SLACK)
        if not multipliers.optimal:
            return []
        polyhedra = self.faces_at(node, found.point)
        face = step_two(polyhedra, multipliers)
        if self.incumbent.offer(face, "search") and self.scout:
            with suppress(NumericalError):
                self.scout.polish(polyhedra, face, "search")
        if node.bound >= self.incumbent.cutoff:
            return []
        undecided = np.flatnonzero(face.tight & (node.state == OPEN))
        if len(undecided):
            return on_pair(node, undecided[np.argmax(slack[undecided] * multipliers.primal[undecided])])
        return self.split_inside(node, found.point, face)

    def _solve(self, state: State, limits: Limits) -> Solution:
        """The Z problem of a node, which counts as empty if it is past the cutoff."""
        polyhedra = self._nodes
        solution = polyhedra.primal.find_bound(polyhedra.program.cost, *limits, self.incumbent.cutoff)
        self._last_basis = polyhedra.primal.basis()
        if solution.bound < self.incumbent.cutoff:
            return solution
        self.learn(Face(state == TIGHT, solution))
        return Solution(math.inf, bound=math.inf)

    def _ray_slack(self, limits: Limits) -> Floats:
        """How fast each slack grows along an improving ray of an unbounded node."""
        polyhedra, n = self._nodes, self._nodes.program.n
        ray = polyhedra.primal.guess(polyhedra.program.cost, *recession_limits(n, *limits))
        if not ray.optimal:
            return np.zeros(len(polyhedra.pairs))
        growth = polyhedra.pairs.sign * ray.primal[polyhedra.pairs.quantity]
        return np.where(growth > _LEAST_GROWTH, growth, 0.0)

    def node_polyhedra(self) -> Polyhedra:
        """The LPs for the nodes: their own, if a scout would spoil the hot starts of the shared ones."""
        shared = self.polyhedra
        if self.scout is None or shared.program.size < _TINY:
            return shared
        own = Polyhedra(shared.program, shared.pairs, shared.backend, shared.context)
        own.stationarity = shared.stationarity
        return own

    def root(self, state: State) -> Node:
        """The first node."""
        return Node(self.incumbent.bound, state, np.zeros((2, 0)), self.polyhedra.primal.basis())

    def node_limits(self, node: Node) -> Callable[[State], Limits] | None:
        """The bounds of the LP for the node's state, or a child's. None if the node is plainly empty."""
        return lambda state: self._nodes.limits(state == TIGHT)

    def faces_at(self, node: Node, point: Floats) -> Polyhedra:
        """The polyhedra whose faces are bilevel feasible near a node's point."""
        return self.polyhedra

    def learn(self, pruned: Face) -> None:
        """Remember which tight pairs pushed an LP past the cutoff, as its duals tell."""
        culprits = self._nodes.wanted(pruned) if pruned.solution.optimal else pruned.tight
        self._clauses.add(culprits.nonzero()[0], SLACK)

    def split(self, node: Node, found: Bounded, limits_of: Callable[[State], Limits]) -> list[Node]:
        """The children of a node that may hold a better point."""

        def evaluate(child: State) -> tuple[float, object]:
            return self._solve(child, limits_of(child)).bound, self._last_basis

        for probe in found.probes:
            children = self._branching.children(node, probe, found.floor, self.incumbent.cutoff, evaluate)
            if children is not None:
                return children
        return self._close(node, found)

    def split_inside(self, node: Node, point: Floats, face: Face) -> list[Node]:
        """The children of a node inside a face that was offered: none, as it holds nothing better."""
        return []

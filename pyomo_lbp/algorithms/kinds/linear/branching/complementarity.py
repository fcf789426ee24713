"""An LP follower with fixed costs is optimal where some multipliers are complementary to its slacks.

If a direction d lowers its cost, some row with A_i·d < 0 has to be tight. This generalises the branching on
one pair of Bard and Moore (1990).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np

from pyomo_lbp.algorithms.equilibrium.first_steps import step_two
from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.kinds.linear.branching.blockers import Branching
from pyomo_lbp.algorithms.kinds.linear.branching.clauses import Clauses
from pyomo_lbp.algorithms.kinds.linear.branching.directions import coordinate_blockers
from pyomo_lbp.algorithms.kinds.linear.branching.tableau_bounds import tableau_bounds
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.tree.branch_and_cut import Handler, Solved
from pyomo_lbp.algorithms.tree.integrality import Integrality
from pyomo_lbp.algorithms.tree.nodes import OPEN, SLACK, TIGHT, Node, State, on_pair
from pyomo_lbp.engines.interface import Limits
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import Floats

# A slack that grows more slowly than this along a ray is taken not to grow.
_LEAST_GROWTH = 1e-6
# After a tableau that proves nothing, as under ties, the wait for the next doubles, up to so often.
_MOST_DOUBLINGS = 4


class Complementarity(Handler):
    """Branches on the pairs that block an improving direction of the follower, and learns clauses.

    `improve` descends from a face that has become the incumbent.
    """

    def __init__(
        self,
        polyhedra: Polyhedra,
        integrality: Integrality,
        improve: Callable[[Polyhedra, Face, str], None] | None = None,
    ) -> None:
        self._polyhedra = polyhedra
        self._integrality = integrality
        self._improve = improve
        self._clauses = Clauses(polyhedra.pairs, coordinate_blockers(polyhedra))
        # Of the current node: the slacks to branch on in turn, and its bound once each pair is tight.
        self._probes: list[Floats] = []
        self._floor: Floats = np.zeros(0)
        # The nodes since a tableau was read, and the tableaus in a row that raised no bound.
        self._unread = self._fruitless = 0

    @cached_property
    def _branching(self) -> Branching:
        return Branching(self._polyhedra, self._clauses)

    def propagate(self, node: Node) -> bool:
        return self._clauses.propagate(node.state)

    def read(self, solved: Solved) -> None:
        node, state = solved.node, solved.node.state
        self._floor = np.full(len(state), node.bound)
        if not solved.solution.optimal:
            # First cut off one ray; if the follower accepts that, look at the whole node.
            self._probes = [self._ray_slack(solved.limits), (state != TIGHT).astype(float)]
            return
        slack = self._polyhedra.slack(solved.point)
        slack[state == TIGHT] = 0.0
        loose = ((slack > 0) & (state == OPEN)).nonzero()[0]
        self._probes, self._unread = [slack], self._unread + 1
        if self._unread < 2 ** min(self._fruitless, _MOST_DOUBLINGS):
            return
        bounds = tableau_bounds(
            self.tree.relaxation.lp, self._polyhedra.pairs, solved.solution, solved.limits, loose
        )
        self._floor[loose] = np.maximum(bounds, node.bound)
        self._unread, self._fruitless = 0, 0 if np.count_nonzero(bounds > node.bound) else self._fruitless + 1

    def tighten(self, solved: Solved) -> None:
        state = solved.node.state
        state[(self._floor >= self.tree.cutoff) & (state == OPEN)] = SLACK

    def enforce(self, solved: Solved) -> list[Node]:
        node, tree = solved.node, self.tree

        def evaluate(state: State) -> tuple[float, object]:
            child = Node(-math.inf, state, node.box, tree.relaxation.last_basis)
            tree.solve(child)
            return child.bound if child.bound < tree.cutoff else math.inf, child.basis

        for probe in self._probes:
            children = self._branching.children(node, probe, self._floor, tree.cutoff, evaluate)
            if children is not None:
                return children
        return self._close(solved)

    def _close(self, solved: Solved) -> list[Node]:
        """The node's point looks bilevel feasible: take its face, and branch on whatever still differs."""
        node, slack, incumbent = solved.node, self._probes[-1], self.tree.incumbent
        multipliers = self._polyhedra.nearest_multipliers(slack, node.state == SLACK)
        if not multipliers.optimal:
            return []
        held = self._polyhedra.with_integers(self._integrality.nearest(solved))
        face = step_two(held, multipliers)
        is_better = incumbent.offer(face, "search")
        is_last = min(node.bound, self.tree.bound) >= self.tree.cutoff  # so that no descent can gain
        if is_better and self._improve and not is_last:
            with suppress(NumericalError):
                self._improve(held, face, "search")
        if node.bound >= self.tree.cutoff:
            return []
        undecided = np.flatnonzero(face.tight & (node.state == OPEN))
        if len(undecided):
            return on_pair(node, undecided[np.argmax(slack[undecided] * multipliers.primal[undecided])])
        # The node lies in that face, which was offered at one choice of the integers only.
        children = self._integrality.split_unfixed(solved)
        if children and node.bound == -math.inf and face.value < math.inf:
            # With rational data, an unbounded face that holds one integer point holds a ray of them.
            incumbent.offer(Face.unbounded(), "search")
        return children

    def _ray_slack(self, limits: Limits) -> Floats:
        """How fast each slack grows along an improving ray of an unbounded node."""
        polyhedra = self._polyhedra
        ray = self.tree.relaxation.lp.find_ray(polyhedra.program.cost, *limits)
        if not ray.optimal:
            return np.zeros(len(polyhedra.pairs))
        growth = polyhedra.pairs.sign * ray.primal[polyhedra.pairs.constraint]
        return np.where(growth > _LEAST_GROWTH, growth, 0.0)

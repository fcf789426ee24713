"""The pair search: branch and bound on which follower inequalities are tight.

From the root it is the global solver. With the pairs that are slack at a point held slack, it decides
whether that point is a local optimum (Theorem 3.4).
"""

from __future__ import annotations

import math
from contextlib import suppress
from functools import cached_property

import numpy as np

from pyomo_lbp.algorithms.branching import Branching, on_integer, on_pair
from pyomo_lbp.algorithms.clauses import OPEN, SLACK, TIGHT, Clauses, State
from pyomo_lbp.algorithms.directions import coordinate_blockers
from pyomo_lbp.algorithms.follower_bound import worst_follower_cost
from pyomo_lbp.algorithms.heuristic import Heuristic
from pyomo_lbp.algorithms.incumbent import Incumbent
from pyomo_lbp.algorithms.penalties import penalties
from pyomo_lbp.algorithms.polyhedra import Face, Polyhedra
from pyomo_lbp.algorithms.tree import Node, OpenNodes
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.lp.interface import recession_limits
from pyomo_lbp.program.arrays import Floats, Mask

_INTEGRAL = 1e-6
# Costs further apart than this make the row that caps the followers' cost more trouble than help.
_WIDEST_CAP = 1e9


class PairSearch:
    """Looks for a better face among those that keep `tight` tight and need no multiplier of `zero`."""

    def __init__(
        self,
        polyhedra: Polyhedra,
        incumbent: Incumbent,
        tight: Mask,
        zero: Mask,
        heuristic: Heuristic | None = None,
    ) -> None:
        self.polyhedra, self.incumbent, self.heuristic = polyhedra, incumbent, heuristic
        program = polyhedra.program
        self._integers = np.flatnonzero(program.integer)
        self._nodes = polyhedra.twin() if heuristic else polyhedra
        if len(self._integers):
            # The last row holds the followers to the best cost that they are sure of within the node's box.
            bounded = program.with_leader_row(program.follower_cost, math.inf)
            self._nodes = Polyhedra(bounded, polyhedra.pairs, polyhedra.backend, polyhedra.clock)
        self._clauses = Clauses(polyhedra.pairs, coordinate_blockers(polyhedra))
        box = np.array([program.lower[self._integers], program.upper[self._integers]])
        state = np.where(tight, TIGHT, np.where(zero, SLACK, OPEN)).astype(np.int8)
        self._open = OpenNodes(
            Node(incumbent.bound, state, box, None if len(self._integers) else polyhedra.primal.basis()),
            len(program.lower),
        )
        costs = np.abs(program.follower_cost[program.follower_cost != 0])
        self._can_cap = bool(costs.max(initial=0.0) <= _WIDEST_CAP * costs.min(initial=math.inf))
        self._abandoned = math.inf
        self._last_basis: object = None

    @property
    def finished(self) -> bool:
        """Whether no open node can hold a better point."""
        return max(self._open.bound, self.incumbent.bound) >= self.incumbent.cutoff

    @property
    def bound(self) -> float:
        """A lower bound on the cost of every face searched for."""
        return min(self._open.bound, self._abandoned, self.incumbent.value)

    def step(self) -> None:
        """Process one node. Raises Stopped when the clock says so, and Proved on an unbounded face."""
        node = self._open.pop()
        try:
            children = self._expand(node) if node.bound < self.incumbent.cutoff else []
        except NumericalError:
            children, self._abandoned = [], min(self._abandoned, node.bound)
        except BaseException:
            self._open.push([node])
            raise
        if children:
            self._open.push(children)

    def require_proof(self) -> None:
        """Raise NumericalError if a node that could hold a better point had to be abandoned."""
        if max(self._abandoned, self.incumbent.bound) < self.incumbent.cutoff:
            raise NumericalError("The backend could not decide an LP of the search.")

    @cached_property
    def _branching(self) -> Branching:
        return Branching(self._nodes, self._clauses)

    def _expand(self, node: Node) -> list[Node]:
        polyhedra, state = self._nodes, node.state
        if not self._clauses.propagate(state):
            return []
        polyhedra.clock.count_node()
        ceiling = self._follower_ceiling(node)
        if ceiling == -math.inf:
            return []
        limits = self._limits(state, node.box, ceiling)
        if node.basis is not self._last_basis:
            polyhedra.primal.restart(node.basis)
        solution = self._solve(state, limits)
        if solution.value == math.inf:
            return []
        node.bound, node.basis = max(node.bound, solution.bound), self._last_basis

        floor = np.full(len(state), node.bound)
        if solution.optimal:
            slack = polyhedra.slack(solution.primal)
            slack[state == TIGHT] = 0.0
            loose = ((slack > 0) & (state == OPEN)).nonzero()[0]
            floor[loose] = np.maximum(penalties(polyhedra, solution, limits, loose), node.bound)
            probes = [slack]
        else:
            # First cut off one ray; if the follower accepts that, look at the whole node.
            slack = (state != TIGHT).astype(float)
            probes = [self._ray_slack(limits), slack]
            solution = polyhedra.primal.find_point(np.zeros(polyhedra.program.n), *limits)
            if not solution.optimal:
                return []
        if self.heuristic and self.heuristic.is_due():
            with suppress(NumericalError):  # no proof rests on it
                point = solution.primal[: len(self.polyhedra.program.lower)]
                self.heuristic.run(self._fixing_integers(solution, node), point)
        cutoff = self.incumbent.cutoff
        if node.bound >= cutoff:
            return []
        state[(floor >= cutoff) & (state == OPEN)] = SLACK

        values = np.clip(solution.primal[self._integers], *node.box)
        fraction = np.abs(values - np.rint(values))
        if node.bound > -math.inf and fraction.max(initial=0.0) > _INTEGRAL:
            return on_integer(node, int(fraction.argmax()), values[fraction.argmax()])

        def evaluate(child: State) -> tuple[float, object]:
            return self._solve(child, self._limits(child, node.box, ceiling)).bound, self._last_basis

        for probe in probes:
            children = self._branching.children(node, probe, floor, cutoff, evaluate)
            if children is not None:
                return children
        return self._close(node, solution, slack, fraction)

    def _close(self, node: Node, solution: Solution, slack: Floats, fraction: Floats) -> list[Node]:
        """The node's point looks bilevel feasible: take its face, and branch on whatever still differs."""
        multipliers = self.polyhedra.nearest_multipliers(slack, node.state == SLACK)
        if not multipliers.optimal:
            return []
        support = self.polyhedra.support(multipliers)
        fixed = self._fixing_integers(solution, node)
        face = fixed.face(support)
        if self.incumbent.offer(face, "search") and self.heuristic:
            with suppress(NumericalError):
                self.heuristic.polish(fixed, face, "search")
        if node.bound >= self.incumbent.cutoff:
            return []
        undecided = np.flatnonzero(support & (node.state == OPEN))
        if len(undecided):
            return on_pair(node, undecided[np.argmax(slack[undecided] * multipliers.primal[undecided])])
        unfixed = np.flatnonzero(node.box[0] < node.box[1])
        if not len(unfixed):  # the node lies inside the face, which holds nothing better
            return []
        if node.bound == -math.inf and face.value < math.inf:
            # With rational data, an unbounded face that holds one integer point holds a ray of them.
            self.incumbent.offer(Face(support, Solution(-math.inf)), "search")
        position = int(unfixed[fraction[unfixed].argmax()])
        return on_integer(node, position, solution.primal[self._integers[position]])

    def _follower_ceiling(self, node: Node) -> float:
        if not len(self._integers) or not self._can_cap:
            return math.inf
        lower, upper = self._limits(node.state, node.box, math.inf)
        n = self.polyhedra.program.n
        return worst_follower_cost(self._nodes, lower[:n], upper[:n], node.state == SLACK)

    def _limits(self, state: State, box: Floats, ceiling: float) -> tuple[Floats, Floats]:
        lower, upper = self._nodes.limits(state == TIGHT)
        if len(self._integers):
            lower[self._integers], upper[self._integers], upper[-1] = box[0], box[1], ceiling
        return lower, upper

    def _solve(self, state: State, limits: tuple[Floats, Floats]) -> Solution:
        """The Z problem of a node, infeasible if past the cutoff. Its duals then tell which pairs did it."""
        polyhedra = self._nodes
        solution = polyhedra.primal.find_bound(polyhedra.program.cost, *limits, self.incumbent.cutoff)
        self._last_basis = polyhedra.primal.basis()
        if solution.bound < self.incumbent.cutoff:
            return solution
        if not len(self._integers):  # else the reason may lie in the node's box
            tight = state == TIGHT
            culprits = polyhedra.wanted(Face(tight, solution)) if solution.optimal else tight
            self._clauses.add(culprits.nonzero()[0], SLACK)
        return Solution(math.inf, bound=math.inf)

    def _ray_slack(self, limits: tuple[Floats, Floats]) -> Floats:
        """How fast each slack grows along an improving ray of an unbounded node."""
        polyhedra, n = self._nodes, self._nodes.program.n
        ray = polyhedra.primal.guess(polyhedra.program.cost, *recession_limits(n, *limits))
        if not ray.optimal:
            return np.zeros(len(polyhedra.pairs))
        growth = polyhedra.pairs.sign * ray.primal[polyhedra.pairs.quantity]
        return np.where(growth > _INTEGRAL, growth, 0.0)

    def _fixing_integers(self, solution: Solution, node: Node) -> Polyhedra:
        if not len(self._integers):
            return self.polyhedra
        program = self.polyhedra.program
        z = solution.primal[: program.n].copy()
        z[self._integers] = np.clip(np.rint(z[self._integers]), *node.box)
        return self.polyhedra.restricted(program.with_fixed(program.integer, z))

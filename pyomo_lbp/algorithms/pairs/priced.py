"""The pair search where S has a cost too: a node's LP holds z and s, and a branch zeroes w_i or s_i."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import partial

import numpy as np

from pyomo_lbp.algorithms.equilibrium.priced import PricedPolyhedra
from pyomo_lbp.algorithms.frame.face import Face
from pyomo_lbp.algorithms.frame.incumbent import Incumbent
from pyomo_lbp.algorithms.heuristics.restarts import PricedScout, far_point
from pyomo_lbp.algorithms.linear.strong_duality import with_strong_duality
from pyomo_lbp.algorithms.pairs.branching import on_pair
from pyomo_lbp.algorithms.pairs.clauses import OPEN, SLACK, TIGHT
from pyomo_lbp.algorithms.pairs.pseudo_costs import TwoWayBranching
from pyomo_lbp.algorithms.pairs.tree import (
    INTEGRAL,
    BestFirst,
    Node,
    OpenNodes,
    fractions,
    has_few_decisions,
    held_near,
    on_integer,
    on_unfixed,
)
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.program.arrays import Floats, Mask
from pyomo_lbp.program.pairs import all_pairs


class PricedSearch(BestFirst):
    """Looks for a better face among those that keep `tight` tight and need no multiplier of `zero`.

    With a scout it is the global search, which also takes the strong-duality rows.
    """

    def __init__(
        self,
        polyhedra: PricedPolyhedra,
        incumbent: Incumbent,
        tight: Mask,
        zero: Mask,
        scout: PricedScout | None = None,
    ) -> None:
        super().__init__(incumbent, polyhedra.context)
        self.polyhedra, self.scout, self._nodes = polyhedra, scout, polyhedra
        if scout:
            program = with_strong_duality(polyhedra)
            self._nodes = PricedPolyhedra(program, all_pairs(program), polyhedra.backend, polyhedra.context)
            self._nodes.primal.expect_restarts()
        program = self._nodes.program
        self._integers = np.flatnonzero(program.integer)
        state = np.where(tight, TIGHT, np.where(zero, SLACK, OPEN)).astype(np.int8)
        box = np.array([program.lower, program.upper])[:, self._integers]
        self._open = OpenNodes(Node(incumbent.bound, state, box), len(program.lower))
        self._branching = TwoWayBranching(len(state))
        own = polyhedra.program
        is_continuous = ~own.integer & (own.lower < own.upper)[: own.n]
        is_whole_box = (box[0] <= box[1]).all() and (np.rint(box) == box).all()
        # Whether this is the global search, and the followers see nothing of the leader but its integers.
        self._is_discrete = bool(scout and is_whole_box and not (polyhedra.felt & is_continuous).any())

    def expand(self, node: Node) -> list[Node]:
        """Bound the node, let the scout look around, and split it unless that settles it."""
        self.context.count_node()
        if self._is_discrete and (node.box[0] == node.box[1]).all():
            return self._respond(node)
        solution = self._solve(node)
        if node.bound >= self.incumbent.cutoff:
            return []
        point = solution.primal if solution.optimal else self._far_point(node)
        values = point[self._integers]
        fraction = fractions(node, values)
        is_whole = fraction.max(initial=0.0) <= INTEGRAL
        if self.scout and (self.scout.is_due() or (is_whole and len(values))):
            z = point[: self.polyhedra.program.n]
            with suppress(NumericalError):  # no proof rests on it
                self.scout.run(self._faces_at(node, point), self.polyhedra.program.quantities(z))
            if node.bound >= self.incumbent.cutoff:
                return []
        if not solution.optimal:  # an integer without bounds could follow the ray for ever
            fraction = fraction * np.isfinite(node.box).all(axis=0)
        if fraction.max(initial=0.0) > INTEGRAL:
            position = int(fraction.argmax())
            return on_integer(node, position, values[position])
        if (
            self._is_discrete
            and has_few_decisions(node)
            and not -math.inf < solution.value < self.incumbent.cutoff
        ):
            # It has no bound, or one that rounding keeps short.
            return on_unfixed(node, values)
        slack, s = self._nodes.slack(point), self._nodes.positive(point)
        violation = self.polyhedra.weight * slack * s * (node.state == OPEN)
        if violation.any():
            amounts, split = (violation, violation), partial(on_pair, node)
            return self._branching.children(node, amounts, split, self._solve, self.incumbent.cutoff)
        return self._close(node, point)

    def _respond(self, node: Node) -> list[Node]:
        """Settle a node with one decision by the followers' own LP, whatever its pairs."""
        program = self.polyhedra.program
        z = np.clip(np.zeros(program.n), program.lower[: program.n], program.upper[: program.n])
        z[self._integers] = node.box[0]
        self.incumbent.offer(self.polyhedra.response(z, self.polyhedra.felt | program.integer), "search")
        return []

    def _limits(self, node: Node) -> tuple[Floats, Floats]:
        tight, opposite = node.state == TIGHT, self._nodes.pairs.opposite
        lower, upper = self._nodes.limits(tight, (node.state == SLACK) | (tight[opposite] & ~tight))
        lower[self._integers], upper[self._integers] = node.box
        return lower, upper

    def _solve(self, node: Node) -> Solution:
        lp, cost = self._nodes.primal, self._nodes.program.cost
        return self._raise_bound(node, lp, cost, self._limits(node), self.incumbent.cutoff)

    def _far_point(self, node: Node) -> Floats:
        """A point far out in an unbounded node, where the pairs that a ray violates show."""
        limits = self._limits(node)
        anywhere = self._nodes.primal.find_point(np.zeros(self._nodes.program.n), *limits)
        if not anywhere.optimal:
            raise NumericalError("An LP was found to be both unbounded and empty.")
        return far_point(self._nodes, anywhere.primal, limits)

    def _faces_at(self, node: Node, point: Floats) -> PricedPolyhedra:
        """The polyhedra with the integers held near a node's point."""
        whole = self.polyhedra
        return whole.restricted(held_near(whole.program, node, point)) if len(self._integers) else whole

    def _close(self, node: Node, point: Floats) -> list[Node]:
        """The node's point looks bilevel feasible: take its face, and branch on whatever still differs."""
        slack, s = self._nodes.pairs.slack(point), point[self._nodes.columns]
        is_open = node.state == OPEN
        face = self._faces_at(node, point).face(
            (node.state == TIGHT) | (is_open & (s > np.maximum(slack, 0.0)))
        )
        self.incumbent.offer(face, "search")
        if node.bound >= self.incumbent.cutoff:
            return []
        if (
            len(self._integers)
            and face.value < math.inf
            and self.polyhedra.face(face.tight).value == -math.inf
        ):
            # With rational data, an unbounded face that holds one integer point holds a ray of them.
            self.incumbent.offer(Face.unbounded(), "search")
        children = on_unfixed(node, point[self._integers])
        if children and (node.bound > -math.inf or not is_open.any()):
            return children
        undecided = np.flatnonzero(is_open)
        return on_pair(node, int(undecided[np.abs(slack * s)[undecided].argmax()])) if len(undecided) else []

"""Branching on the value function where the links are continuous.

Either the decision lies in the critical region of a response, which then caps the follower's cost, or it lies
strictly beyond one of that region's sides. There are finitely many regions. A node's LP takes its closure,
and so bounds the infimum. Its points are taken a margin inside, where the responses that it excludes stay so.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_lbp.algorithms.kinds.integer.oracle import IntegerOptima
from pyomo_lbp.algorithms.kinds.integer.value_function import EXCESS, ValueFunction
from pyomo_lbp.algorithms.kinds.jumps.responses import AffineResponses, CriticalRegion
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import INFIMUM_TOLERANCE
from pyomo_lbp.algorithms.tree.branch_and_cut import Solved
from pyomo_lbp.algorithms.tree.cuts import Cuts
from pyomo_lbp.algorithms.tree.integrality import INTEGRAL
from pyomo_lbp.algorithms.tree.nodes import Node
from pyomo_lbp.algorithms.tree.regions import RegionNode, RegionRelaxation, Side
from pyomo_lbp.algorithms.verification.jumps import link_sizes, nearby_jump
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.certificates import forgiven
from pyomo_lbp.program.arrays import Floats, common_unit, entries_of, sums
from pyomo_lbp.program.bilevel import BilevelProgram

# The margin of a point, and that where this one would cost too much. Verification asks for half the second.
_WIDE, _NARROW = 1e-5, 2e-6
# A point with less margin than this lies on its side.
_ON_A_SIDE = 1e-9
# Under a big-M on a link, a margin is a share of so many units of the follower's columns instead.
_LARGEST_SIZE = 100.0
# An optimum that is attained is proved to this share of the objective.
RESOLUTION = 1e-7
# A point has paid for no margin if it is so many times nearer to the bound than one that has.
_CLEARLY_LESS = 10
# A side's terms count as whole multiples of a unit down to this share of the largest.
_FINEST_UNIT = 1e-6


class ValueFunctionWithJumps(ValueFunction):
    """A node's tags name the regions that it was branched on, and the followers that it has a cap for."""

    RELAXATION = RegionRelaxation
    relaxation: RegionRelaxation

    def __init__(
        self, program: BilevelProgram, backend: Backend, incumbent: Incumbent, context: Context
    ) -> None:
        super().__init__(program, backend, incumbent, context)
        self._affine: dict[int, AffineResponses] = {}

    def separate(self, solved: Solved) -> Cuts | None:
        """On a strict side, the follower would only give the response that the node has excluded."""
        is_clear = _region_of(solved).is_clear(solved.point, _NARROW)
        return super().separate(solved) if is_clear else self._violated(solved)

    def enforce(self, solved: Solved) -> list[Node]:
        node = _region_of(solved)
        if not node.sides and self._caps_for_all_decisions:
            tags = frozenset(map(_cap_tag, self._oracle.numbers.tolist()))
            return [replace(node, basis=None, sides=self._caps_for_all_decisions, tags=tags)]
        if (inside := self._inside(solved)) is None:
            return []
        if self.integrality.fractions(inside)[self.integrality.urgent].max(initial=0.0) <= INTEGRAL:
            optima = self._responses(inside)
            if node.bound >= self.tree.cutoff:
                return []
            if (children := self._on_worst_excess(inside, optima, EXCESS)) is not None:
                return children
        for point in (inside, solved):
            if (children := self.integrality.branch(point)) is not None:
                return children
        return self._close_inside(inside, inside is not solved)

    @cached_property
    def _caps_for_all_decisions(self) -> tuple[Side, ...]:
        """Those of a response that withstands the whole box of the links at once, if there is one."""
        program, parametric = self._program, self._oracle.parametric
        side, column, rate = entries_of(parametric.moving.shift)
        ends = rate * np.where(
            rate > 0, *(end[parametric.held[column]] for end in (program.upper, program.lower))
        )
        hardest = parametric.moving.limit + sums(side, ends, len(parametric.moving))
        with suppress(NumericalError):
            if np.isfinite(hardest).all() and (found := self._oracle.some_response(hardest)).optimal:
                z = parametric.point(np.zeros(len(parametric.held)), found.primal)
                return tuple(self._responses_of(one).cap(z) for one in self._oracle.numbers.tolist())
        return ()

    def _inside(self, solved: Solved) -> Solved | None:
        """The node's best point with a margin. None if its strict sides leave it no point at all."""
        node, program = _region_of(solved), self._program
        if node.is_clear(solved.point, _WIDE):
            return solved
        inside = self._with_margin(node, _WIDE)
        allowed = INFIMUM_TOLERANCE / 2 * program.objective_size(node.bound)
        if inside is not None and not inside.solution.value > node.bound + allowed:
            return inside
        margin = _NARROW if inside else min(_NARROW, self.relaxation.widest_margin(node) / 2)
        if margin and (inside := self._with_margin(node, margin)) is None:
            raise NumericalError("A node is too thin for its LP.")
        return inside

    def _with_margin(self, node: RegionNode, margin: float) -> Solved | None:
        relaxation = self.relaxation
        limits = relaxation.limits(node, margin)
        found = relaxation.lp.find_point(relaxation.cost, *limits)
        if found.value == math.inf:
            return None
        return Solved(
            node, limits, found, found.primal if found.optimal else relaxation.point_of_unbounded(limits)
        )

    def _close_inside(self, inside: Solved, has_moved: bool) -> list[Node]:
        """The point looks bilevel feasible: offer it, and branch on whatever keeps the node open."""
        node, program, whole = _region_of(inside), self._program, self._with_whole(inside)
        optima, z = self._responses(whole), program.rounded(whole.point[: program.n])
        if optima.solution.optimal and not optima.milps:
            optima = self.try_decision(z, np.full(len(optima.caps), -np.inf))
        cost = self._offer(z, optima) if optima.solution.optimal else math.inf
        is_feasible = cost < math.inf
        if node.bound >= self.tree.cutoff:
            return []
        # The bound so far may trail by the backend's tolerances.
        closure = self.relaxation.lp.solve(self.relaxation.cost, *self.relaxation.limits(node))
        node.bound = max(node.bound, closure.bound)
        if node.bound >= self.tree.cutoff or self._is_met_but_for_rounding(inside, has_moved):
            return []
        if (children := self._on_worst_excess(whole, optima, -math.inf)) is not None:
            return children
        is_reached = has_moved and self._is_within_rounding(cost, inside.solution.value)
        if is_reached and self._is_within_rounding(self._incumbent.value, inside.solution.value):
            # The margin may instead have stepped over the optimum, or over a thin region that ends in a tie.
            is_on_side = not closure.optimal or not node.is_clear(closure.primal, _ON_A_SIDE)
            if not is_on_side or nearby_jump(program, z, self._context, 2 * _WIDE * _LARGEST_SIZE) is None:
                raise NumericalError("The optimum of a node may lie within the margin of its sides.")
            self.tree.approach(node.bound)
            return []
        if is_feasible and (jump := nearby_jump(program, z, self._context)):
            region = self._responses_of(jump.follower).region(jump.point, jump.loosened)
            if (children := self._on_region(node, jump.follower, region, z)) is not None:
                return children
        if is_feasible and node.bound == -math.inf and self._keeps_responses_on_rays(node):
            self._incumbent.offer(Face.unbounded(), "search")
        if not (children := self.integrality.split_unfixed(inside)):
            raise NumericalError("A point lies too close to a jump in a follower's response.")
        return children

    def _with_whole(self, inside: Solved) -> Solved:
        """The checked point with its integers held, since even a trace of a fraction moves the links."""
        relaxation, columns = self.relaxation, self.integrality.columns
        enough = inside.solution.value + self._program.margin(inside.solution.value)
        # So does the room that a cut leaves for rounding, and the point does without the cuts if it can.
        for limits, most in ((relaxation.without_cuts(inside.limits), enough), (inside.limits, math.inf)):
            lower, upper = (side.copy() for side in limits)
            lower[columns] = upper[columns] = self.integrality.nearest(inside)[columns]
            if (
                found := relaxation.lp.find_point(relaxation.cost, lower, upper)
            ).optimal and found.value <= most:
                return Solved(inside.node, (lower, upper), found, found.primal)
        return inside

    def _is_met_but_for_rounding(self, inside: Solved, has_moved: bool) -> bool:
        """Whether the best point meets the node's bound, and what is left is not the price of a margin."""
        bound, best = inside.node.bound, self._incumbent.value
        price = inside.solution.value - bound if has_moved and bound > -math.inf else 0.0
        is_margin = self._program.margin(bound) < price < _CLEARLY_LESS * (best - bound)
        return self._is_within_rounding(best, bound) and not is_margin

    def _is_within_rounding(self, cost: float, bound: float) -> bool:
        """The room that a cap leaves for rounding may be worth more to the leader than the usual margin."""
        allowed = max(RESOLUTION * self._program.objective_size(bound), self._program.margin(bound))
        return bound > -math.inf and cost - bound <= allowed

    def _keeps_responses_on_rays(self, node: RegionNode) -> bool:
        """Whether no ray of the node moves a link, or raises a follower's cost."""
        program = self._program
        are_bounded = np.isfinite(program.upper - program.lower)[: program.n][program.linking].all()
        return bool(are_bounded) and node.tags >= set(map(_cap_tag, self._oracle.numbers.tolist()))

    def _on_worst_excess(self, inside: Solved, optima: IntegerOptima, least: float) -> list[Node] | None:
        """The children for the follower that is furthest from its response, among those with a new region."""
        if not optima.solution.optimal:
            return None
        excess = self._excess(inside.point[: self._program.n], optima.caps)
        z = self._oracle.parametric.point(optima.x, optima.solution.primal)
        order = np.argsort(-excess, kind="stable")
        for follower in self._oracle.numbers[order[excess[order] > least]].tolist():
            region = self._responses_of(follower).region(z)
            if (children := self._on_region(_region_of(inside), follower, region, z)) is not None:
                return children
        return None

    def _responses_of(self, follower: int) -> AffineResponses:
        if follower not in self._affine:
            self._affine[follower] = AffineResponses(self._program, follower, self._context)
        return self._affine[follower]

    def _on_region(
        self, node: RegionNode, follower: int, region: CriticalRegion | None, z: Floats
    ) -> list[Node] | None:
        """A child beyond each side that the node reaches, and one within all. None for an old region."""
        if region is None or region.key in node.tags:
            return None
        reached = [(self.relaxation.least(node, side), side) for side in region.sides]
        children, within, tags = list[Node](), node.sides, node.tags | {region.key}
        for slack, side in sorted(reached, key=lambda pair: pair[0]):
            if slack < -self._rounding(side):
                beyond = (*within, self._beyond(side, z))
                children.append(RegionNode(node.bound, node.state, node.box.copy(), None, beyond, tags))
                within = (*within, side)
        capped = (*within, region.cap), tags | {_cap_tag(follower)}
        return [*children, RegionNode(node.bound, node.state, node.box.copy(), None, *capped)]

    def _beyond(self, side: Side, z: Floats) -> Side:
        """The strict opposite of a side. On integers alone, that may be a whole step further."""
        sizes, opposite = np.abs(side.values), Side(side.columns, -side.values, -side.floor)
        if size := float(sizes @ link_sizes(self._program, z)[side.columns]):
            return opposite._replace(size=min(size, _LARGEST_SIZE))
        if unit := common_unit(sizes, _FINEST_UNIT * sizes.max()):
            steps = math.floor((opposite.floor + self._rounding(side)) / unit) + 1
            return opposite._replace(floor=unit * steps)
        return opposite._replace(size=float(sizes.min()))

    def _rounding(self, side: Side) -> float:
        return float(
            forgiven(np.asarray(abs(side.floor) + np.abs(side.values).min()), self._program.least_miss)
        )


def _region_of(solved: Solved) -> RegionNode:
    assert isinstance(solved.node, RegionNode)
    return solved.node


def _cap_tag(follower: int) -> bytes:
    return b"cap %d" % follower

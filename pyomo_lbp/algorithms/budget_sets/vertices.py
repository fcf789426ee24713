"""Branch and bound over the vertices of a budget set, against opposed followers.

Their least harm is convex in the decision. So if every decision has a response, a vertex is the worst case.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_lbp.algorithms.budget_sets.dual_bounds import DualRelaxation
from pyomo_lbp.algorithms.follower.attacks import Attacks
from pyomo_lbp.algorithms.follower.oracle import Oracle
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.tree.branch_and_cut import BranchAndCut, Handler, Solved
from pyomo_lbp.algorithms.tree.integrality import INTEGRAL
from pyomo_lbp.algorithms.tree.nodes import Node, with_pair
from pyomo_lbp.algorithms.tree.pseudo_costs import TwoWayBranching
from pyomo_lbp.algorithms.tree.relaxation import Relaxation
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend
from pyomo_lbp.program.arrays import Floats, Indices, Mask

# A node's state marks the one attack that is made in part, if there is one.
_PARTIAL = 1


def vertex_rows(attacks: Attacks) -> Indices:
    """The rows to keep. Whole attacks keep all; continuous ones only rows under which vertices stay simple.

    Those are budgets that count attacks and are nested or disjoint, so that all vertices are whole. Failing
    that it is one row, and a vertex makes at most one attack in part.
    """
    if attacks.is_whole:
        return np.arange(len(attacks.budget))
    uses = attacks.usage != 0
    # Budgets come first, as the other side of an equality would leave every attack free.
    by_size = np.lexsort((-uses.sum(axis=1), ~np.isin(np.arange(len(uses)), attacks.budget_rows)))
    if not len(by_size) or not attacks.counts_attacks[by_size[0]] or attacks.usage[by_size[0]].min() < 0:
        return by_size[:1]
    kept: list[int] = []
    for row in np.intersect1d(attacks.budget_rows, np.flatnonzero(attacks.counts_attacks)).tolist():
        shared, sizes = (uses[kept] & uses[row]).sum(axis=1), uses[kept].sum(axis=1)
        if ((shared == 0) | (shared == np.minimum(sizes, uses[row].sum()))).all():
            kept.append(row)
    return np.array(kept, dtype=int)


def may_be_partial(attacks: Attacks, rows: Indices) -> Mask:
    """Which attacks a vertex of those rows can make in part."""
    has_parts = not attacks.is_whole and not attacks.counts_attacks[rows].all()
    return (attacks.usage[rows] != 0).any(axis=0) & has_parts


def try_vertex(
    attacks: Attacks, rows: Indices, oracle: Oracle, incumbent: Incumbent, counts: Floats
) -> float:
    """Offer a vertex, and return a bound on its cost: +inf if it breaks one of the rows."""
    if (attacks.usage[rows] @ counts > (attacks.budget + attacks.spare)[rows]).any():
        return math.inf
    x = attacks.decision(counts)
    response = oracle.best(x, incumbent.cutoff)
    oracle.offer(incumbent, x, response, "decision")
    if attacks.is_whole:
        return math.inf  # the decision stands only for itself, and has been tried
    return attacks.harm_bound(x, response.optimum.primal) if response.optimum.optimal else -math.inf


def is_unsettled(bound: float, cutoff: float, incumbent: Incumbent) -> bool:
    """Whether a tried vertex's bound leaves room for a better decision.

    A row or a residual is then in the way, or no response is left and the best decision may be no vertex.
    """
    return bound == -math.inf or bound < cutoff - incumbent.margin(bound)


def vertex_search(
    attacks: Attacks, ranges: Floats, backend: Backend, incumbent: Incumbent, context: Context
) -> BranchAndCut:
    """The search from the root, given `proved_ranges` for a cutoff that the incumbent has reached."""
    rows, k = vertex_rows(attacks), len(attacks.most)
    dual = DualRelaxation(attacks, rows, ranges, context)
    dual.lp.expect_restarts()
    relaxation = Relaxation(dual.lp, dual.cost, lambda _: dual.limits(), np.arange(k))
    handler = Vertices(attacks, rows, Oracle(attacks.parametric, backend, context))
    return BranchAndCut(relaxation, [handler], relaxation.root(-math.inf, np.zeros(k, np.int8)), incumbent)


class Vertices(Handler):
    """Branches on whether an attack is made, and lets the followers answer each vertex that it comes to."""

    def __init__(self, attacks: Attacks, rows: Indices, oracle: Oracle) -> None:
        self._attacks, self._rows, self._oracle = attacks, rows, oracle
        self._branching = TwoWayBranching(len(attacks.most))
        self._may_be_partial = may_be_partial(attacks, rows)

    def enforce(self, solved: Solved) -> list[Node]:
        node, tree, (lower, upper) = solved.node, self.tree, solved.node.box
        counts = np.clip(solved.point[: len(lower)], lower, upper)
        is_open = (lower < upper) & (node.state != _PARTIAL)
        below = (counts - np.floor(counts)) * (is_open & (np.abs(counts - np.rint(counts)) > INTEGRAL))
        if below.any():

            def split(attack: int) -> list[Node]:
                return _halves(node, attack, counts[attack])

            amounts = below, np.where(below > 0, 1 - below, 0.0)
            if self._may_be_partial.any() and not node.state.any():
                return self._children(node, int(np.prod(amounts, axis=0).argmax()), counts)
            return self._branching.children(node, amounts, split, tree.solve, tree.cutoff)
        bound = try_vertex(
            self._attacks, self._rows, self._oracle, tree.incumbent, self._vertex(node, counts)
        )
        if node.bound >= tree.cutoff:
            return []
        if is_open.any():
            return self._children(node, int(np.where(is_open, counts + 1, 0.0).argmax()), counts)
        if is_unsettled(bound, tree.cutoff, tree.incumbent):
            tree.abandon(bound)
        return []

    def _vertex(self, node: Node, counts: Floats) -> Floats:
        """The whole counts, with the partial attack taking what is left of the budget."""
        attacks, counts = self._attacks, np.rint(counts)
        for attack in np.flatnonzero(node.state == _PARTIAL):
            counts[attack], row = 0.0, self._rows[0]
            unspent = attacks.budget[row] - attacks.usage[row] @ counts
            counts[attack] = np.clip(unspent / attacks.usage[row, attack], 0.0, 1.0)
        return counts

    def _children(self, node: Node, attack: int, counts: Floats) -> list[Node]:
        children = _halves(node, attack, counts[attack])
        if self._may_be_partial[attack] and not node.state.any():
            children.append(replace(node, state=with_pair(node.state, attack, _PARTIAL)))
        return children


def _halves(node: Node, attack: int, count: float) -> list[Node]:
    """The children with fewer and with more of an attack."""
    fewer, more = node.box.copy(), node.box.copy()
    fewer[1, attack] = min(math.floor(count), node.box[1, attack] - 1)
    more[0, attack] = fewer[1, attack] + 1
    return [replace(node, box=box) for box in (fewer, more)]

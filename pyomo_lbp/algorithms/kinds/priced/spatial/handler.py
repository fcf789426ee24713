"""Spatial branching: halve the ranges of the leader's variables until few pairs are violated.

McCormick's planes (1976) miss a product x·q by at most a quarter of the product of the two ranges.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_lbp.algorithms.kinds.priced.complementarity import PricedComplementarity
from pyomo_lbp.algorithms.kinds.priced.spatial.obbt import Obbt
from pyomo_lbp.algorithms.kinds.priced.spatial.relaxation import BoxRelaxation, Starts
from pyomo_lbp.algorithms.kinds.priced.strong_duality import StrongDuality
from pyomo_lbp.algorithms.tree.branch_and_cut import Handler, Solved
from pyomo_lbp.algorithms.tree.integrality import INTEGRAL, Integrality
from pyomo_lbp.algorithms.tree.nodes import Node
from pyomo_lbp.program.arrays import Indices, sums
from pyomo_lbp.program.intervals import split_integer
from pyomo_lbp.reformulations.products.bounds import LARGE_BOUND

# With so few violated pairs, deciding those is quicker than halving, and leaves no gap.
_FEW_PAIRS = 3
# No range is cut below this share of its first width, or the second share if the node has no bound.
# For a range that was huge or endless, it is that share of its distance from zero.
_FINEST, _FINEST_UNBOUNDED = 2.0**-14, 2.0**-2
# A range is chosen by its products' areas times their errors, which count as at least this share of the most.
_LEAST_ERROR = 0.05
# A huge or endless range is cut at this multiple of its nearer end.
_OUTWARDS = 8.0
# Tightening is repeated while it finds bounds where there were none, up to so many rounds.
_MOST_ROUNDS = 4
# It goes on while it gives this share of the nodes' gain in bound, with this weight on the latest node.
# Below that, only one node in so many gets it.
_LEAST_SHARE, _LATEST, _IDLE_NODES = 0.3, 0.2, 20


class SpatialBranching(Handler):
    """Tightens the bounds of the followers' factors, and halves the range that allows the largest error.

    `place` is the position of each column in a node's box.
    """

    def __init__(
        self,
        duality: StrongDuality,
        tightening: Obbt,
        relaxation: BoxRelaxation,
        place: Indices,
        others: tuple[Integrality, PricedComplementarity],
    ) -> None:
        self._duality, self._tightening, self._relaxation = duality, tightening, relaxation
        self._integrality, self._complementarity = others
        program = duality.program
        self._decisions, self._decision_of = np.unique(duality.terms.first, return_inverse=True)
        self._of_decisions, self._of_factors = place[self._decisions], place[tightening.forms.column]
        self._is_whole = program.integer[self._decisions]
        self._first_widths = (program.upper - program.lower)[self._decisions]
        self._is_unseen = ~np.isin(self._integrality.columns, self._decisions)
        self._share, self._idle = 1.0, 0

    def propagate(self, node: Node) -> bool:
        lower, upper = node.box[:, self._of_decisions]
        self._idle += 1
        if (lower == upper).all() or (self._share < _LEAST_SHARE and self._idle < _IDLE_NODES):
            return True
        tree, inherited = self.tree, node.bound
        tree.solve(node)
        if node.bound >= tree.cutoff:
            return False
        self._idle, branched = 0, node.bound
        for _ in range(_MOST_ROUNDS):
            endless = np.count_nonzero(np.isinf(node.box))
            self._tighten(node)
            if node.bound >= tree.cutoff or np.count_nonzero(np.isinf(node.box)) == endless:
                break
        if 0 < (gain := min(node.bound, tree.cutoff) - inherited) < math.inf:
            self._share += _LATEST * (1 - (branched - inherited) / gain - self._share)
        return node.bound < tree.cutoff

    def enforce(self, solved: Solved) -> list[Node] | None:
        is_fractional = self._integrality.fractions(solved) > INTEGRAL
        violated = np.count_nonzero(self._complementarity.violation(solved))
        if violated <= _FEW_PAIRS or is_fractional[self._is_unseen].any():
            return None
        lower, upper = solved.node.box[:, self._of_decisions]
        size = np.abs(np.clip(0.0, lower, upper))
        finest = _FINEST if solved.solution.optimal else _FINEST_UNBOUNDED
        scale = np.where(self._first_widths <= LARGE_BOUND, self._first_widths, np.maximum(size, 1.0))
        is_open = (upper - lower > finest * scale) & (size < LARGE_BOUND)
        terms, widths = self._duality.terms, np.minimum(solved.limits[1] - solved.limits[0], LARGE_BOUND)
        # The error that a product's rows allow is proportional to the area of its box.
        areas = np.abs(terms.coefficient) * widths[terms.first] * widths[terms.second]
        areas, errors = (
            sums(self._decision_of, values, len(is_open)) * is_open
            for values in (areas, self._duality.errors(solved.point))
        )
        if not areas.max() > 0:
            return None
        chosen = int((areas * (errors / (errors.max() or 1.0) + _LEAST_ERROR)).argmax())
        return self._split(solved.node, chosen, _middle(lower[chosen], upper[chosen]))

    def _tighten(self, node: Node) -> None:
        starts = Starts.of(node)
        bases = dict(starts.tightening)  # the node's siblings share the old ones
        bounds = self._tightening.bounds(self._relaxation.program_limits(node), self.tree.cutoff, bases)
        if bounds is None:
            node.bound = math.inf
            return
        node.box, node.basis = node.box.copy(), starts._replace(tightening=bases)
        lower, upper = node.box[:, self._of_factors]
        node.box[:, self._of_factors] = np.maximum(lower, bounds[0]), np.minimum(upper, bounds[1])
        self.tree.solve(node)

    def _split(self, node: Node, decision: int, cut: float) -> list[Node]:
        position = self._of_decisions[decision]
        if self._is_whole[decision]:
            below, above = split_integer(node.box, position, cut)
        else:
            below, above = node.box.copy(), node.box.copy()
            below[1, position] = above[0, position] = cut
        return [Node(node.bound, node.state.copy(), box, node.basis) for box in (below, above)]


def _middle(lower: float, upper: float) -> float:
    """A number strictly inside a range. One that is huge or endless is cut on the side of zero."""
    if upper - lower <= LARGE_BOUND:
        return (lower + upper) / 2
    if lower < 0 < upper:
        return 0.0
    near, far = sorted((abs(lower), abs(upper)))
    return math.copysign(min(_OUTWARDS * max(near, 1.0), (near + far) / 2), lower + upper)

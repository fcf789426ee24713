"""The bound from the convex hull of each part, which is grown by column generation (Dantzig and Wolfe, 1960).

For any multipliers mu on the master's rows, L(mu) = sum_k min (c_k - mu A_k) z_k + min (c - mu A) x + mu b
is a bound, where z_k is a bilevel-feasible point of part k and x is in the box. An LP over the points so far
proposes mu, within a box around the best (Marsten, Hogan and Blankenship, 1975).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_lbp.algorithms.composite.joined.pricing import Pricing
from pyomo_lbp.algorithms.composite.joined.split import Split
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.algorithms.scheduling.task import Steps
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.lp.certificates import Accuracy, Checker
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import Floats, from_dense, groups

# A box has at most so many rounds. They end once the LP says that less than this share of the gap can be won.
_MOST_ROUNDS, _WORTH = 25, 0.15
# A multiplier may at first move by this share of its size. That doubles after a gain at the edge.
_FIRST_STEP = 0.3
# The LP misses a row if it needs more than this of an artificial column.
_MISSED = 1e-7


class Bounded(NamedTuple):
    """A proved `bound` with its `multipliers`, and the LP's `x`. The copies lie about `spread` from that."""

    bound: float
    multipliers: Floats
    x: Floats
    spread: Floats


class _Proposal(NamedTuple):
    value: float
    multipliers: Floats
    x: Floats
    spread: Floats
    is_at_edge: bool


class ColumnGeneration:
    """It keeps the points of each part for all boxes."""

    def __init__(self, split: Split, pricing: Pricing, solver: Solver) -> None:
        self._split, self._pricing, self._solver = split, pricing, solver
        self._cost, self._checker = solver.program.cost[split.joining], Checker(split.links, Accuracy())
        self._points = [np.zeros((0, part.program.n)) for part in split.parts]

    def bounded(self, box: Floats, centre: Floats, cutoff: float) -> Steps[Bounded]:
        """The rounds start from the multipliers `centre`. A bound from the `cutoff` on will do."""
        best = yield from self._lagrangian(centre, box)
        x: Floats = np.clip(0.0, *box)
        spread: Floats = np.zeros(len(x))
        sizes = np.abs(centre) + (np.abs(centre).mean() if centre.any() else 1.0)
        step = _FIRST_STEP * sizes
        for _ in range(_MOST_ROUNDS):
            if not -math.inf < best < cutoff or (proposal := self._proposal(box, centre, step)) is None:
                break
            x, spread = proposal.x, proposal.spread
            gap = cutoff - best if cutoff < math.inf else abs(best)
            if not proposal.is_at_edge and proposal.value - best <= _WORTH * gap:
                break
            bound = yield from self._lagrangian(proposal.multipliers, box)
            if bound > best:
                best, centre, step = bound, proposal.multipliers, step * (1 + proposal.is_at_edge)
            elif bound == -math.inf:
                step = step / 4
        return Bounded(best, centre, x, spread)

    def _lagrangian(self, multipliers: Floats, box: Floats) -> Steps[float]:
        own, duals = self._checker.bound(self._cost, multipliers, *np.hstack([box, self._split.sides]))
        found = yield from self._pricing.at(duals[len(self._cost) :], box)
        for number, priced in enumerate(found):
            if priced.point is not None and not (self._points[number] == priced.point).all(axis=1).any():
                self._points[number] = np.vstack([self._points[number], priced.point])
        bounds = [own, *(priced.bound for priced in found)]
        return math.inf if math.inf in bounds else math.fsum(bounds)

    def _proposal(self, box: Floats, centre: Floats, step: Floats) -> _Proposal | None:
        """The LP has x, two artificial columns for each row, and a weight for each point in the box."""
        split, rows, width = self._split, len(centre), box.shape[1]
        points = [
            own[
                (
                    (box[0, part.copied] <= own[:, part.copies])
                    & (own[:, part.copies] <= box[1, part.copied])
                ).all(axis=1)
            ]
            for own, part in zip(self._points, split.parts, strict=True)
        ]
        if not all(map(len, points)):
            return None
        pairs = list(zip(split.parts, points, strict=True))
        owner, each = np.repeat(np.arange(len(points)), list(map(len, points))), sparse.identity(rows)
        entries = sparse.vstack([from_dense(own) @ part.links for part, own in pairs]).T
        convexity = sparse.csr_array((np.ones(len(owner)), (owner, np.arange(len(owner)))))
        matrix = sparse.bmat(
            [[split.links, each, -each, entries], [None, None, None, convexity]], format="csr"
        )
        cost = np.concatenate(
            [self._cost, centre + step, step - centre, *(own @ part.program.cost for part, own in pairs)]
        )
        positive = np.outer([0.0, 1.0], np.ones(2 * rows + len(owner)))
        positive[1] = np.inf
        sides = np.hstack([box, positive, split.sides, np.ones((2, len(points)))])
        found = LinearProgram(sparse.csr_array(matrix), HighsBackend(), self._solver.context).find_bound(
            cost, *sides
        )
        if not found.optimal:
            return None
        x, artificial, weights = np.split(found.primal[: len(cost)], [width, width + 2 * rows])
        spread = np.zeros(width)
        for (part, own), members in zip(pairs, groups(owner, np.arange(len(owner))), strict=True):
            spread[part.copied] += weights[members] @ np.abs(own[:, part.copies] - x[part.copied])
        multipliers = found.dual[len(cost) :][:rows]
        return _Proposal(found.value, multipliers, x, spread, bool(artificial.max(initial=0.0) > _MISSED))

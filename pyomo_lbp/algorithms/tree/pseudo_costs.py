"""What a branch is expected to cost the leader, from experience."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from pyomo_lbp.algorithms.tree.nodes import Node
from pyomo_lbp.program.arrays import Floats, Indices, Mask

# Keeps the estimates finite.
_TINY = 1e-9
# Each sighting before this many costs a trial LP, and sharpens the estimate.
_RELIABLE = 2
# The most candidates without a record whose children are solved. More chooses better, for two LPs each.
_TRIALS = 4
# A child that is expected to close less than this share of the gap counts as closing that much.
_LEAST_SHARE = 1e-4


class PseudoCosts:
    """The rise in cost per unit of slack seen so far for each pair, drawn towards the average of all."""

    def __init__(self, count: int) -> None:
        self._rise, self._slack = np.zeros(count), np.zeros(count)
        self._total_rise = self._total_slack = _TINY
        self._seen, self._observations = np.zeros(count, dtype=int), 0

    def observe(self, pair: int, slack: float, rise: float) -> None:
        """Record that closing `slack` raised the cost by `rise`."""
        self._rise[pair] += rise
        self._slack[pair] += slack
        self._total_rise += rise
        self._total_slack += slack
        self._seen[pair] += 1
        self._observations += 1

    def are_reliable(self, pairs: Indices) -> Mask:
        """Which of the pairs have been seen often enough to go by."""
        return self._seen[pairs] >= _RELIABLE

    def estimate(self, slack: Floats) -> Floats:
        """The expected rise for each pair."""
        count = max(self._observations, 1)
        return slack * (self._rise + self._total_rise / count) / (self._slack + self._total_slack / count)


class TwoWayBranching:
    """Chooses among candidates that each have two children: the one whose children both promise the most."""

    def __init__(self, count: int) -> None:
        self._costs = PseudoCosts(count), PseudoCosts(count)

    def children(
        self,
        node: Node,
        amounts: tuple[Floats, Floats],
        split: Callable[[int], list[Node]],
        solve: Callable[[Node], object],
        cutoff: float,
    ) -> list[Node]:
        """`amounts` are what each child has to close, and zero for no candidate. `solve` raises a bound."""
        size, gap = amounts[0] * amounts[1], cutoff - node.bound
        if node.bound == -math.inf:
            return split(int(size.argmax()))
        candidates = np.flatnonzero(size)
        least, most = (_LEAST_SHARE * gap, gap) if gap < math.inf else (_TINY, 1 / _TINY)
        rises = [
            costs.estimate(amount)[candidates] for costs, amount in zip(self._costs, amounts, strict=True)
        ]
        ranked = candidates[np.lexsort((-size[candidates], -np.prod(np.clip(rises, least, most), axis=0)))]
        unknown, trials = ranked[~self._costs[0].are_reliable(ranked)], []
        for candidate in dict.fromkeys([*unknown[:_TRIALS].tolist(), int(ranked[0])]):
            children = split(candidate)
            for child, costs, amount in zip(children, self._costs, amounts, strict=True):
                solve(child)
                if child.bound < math.inf or gap < math.inf:
                    costs.observe(candidate, amount[candidate], min(child.bound - node.bound, most))
            alive = [child for child in children if child.bound < cutoff]
            if len(alive) < len(children):
                return alive
            trials.append(children)
        return max(trials, key=lambda both: math.prod(max(child.bound - node.bound, least) for child in both))

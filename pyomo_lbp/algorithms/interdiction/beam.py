"""A beam search. Attacks that are harmless alone can be severe together, so greed is not enough."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_lbp.algorithms.follower.attacks import Attacks
from pyomo_lbp.algorithms.interdiction.enumeration import Decision, Enumeration, can_prune

# A wider beam misses fewer combinations, at a proportional cost in LPs. Those of a small program are cheap.
_WIDTH, _WIDTH_IF_SMALL, _SMALL = 5, 16, 2000
# A continuous leader descends from the beam's best point, and so needs fewer, the more so the deeper it goes.
_WIDTH_IF_DEEP, _DEEP = 3, 6
# What attacks that are free count as having spent.
_FREE = 1e-9
# After a stop, the best decision is still worth this share of the grace period.
_GRACE_SHARE = 0.3


def can_beam(attacks: Attacks) -> bool:
    """Whether the leader spends a budget on harming the followers, at least roughly."""
    program = attacks.parametric.program
    roughly_opposed = (
        attacks.only_shrink and not attacks.is_whole and program.cost @ program.follower_cost < 0
    )
    harms = can_prune(attacks) if attacks.opposition is not None else roughly_opposed
    return bool(harms and attacks.has_budget and (attacks.is_whole or len(attacks.budget_rows) == 1))


def beam_search(enumeration: Enumeration, attacks: Attacks, lps: float = math.inf) -> None:
    """Follow the best few decisions at each depth, trying as many attacks of each as `lps` LPs allow."""
    try:
        _follow_beam(enumeration, attacks, lps)
    finally:
        with enumeration.context.overtime(_GRACE_SHARE):
            enumeration.offer_best_seen()


def _follow_beam(enumeration: Enumeration, attacks: Attacks, lps: float) -> None:
    width = _WIDTH_IF_SMALL if attacks.parametric.program.size < _SMALL else _WIDTH
    if not attacks.is_whole:
        width = _WIDTH_IF_DEEP if attacks.depth >= _DEEP else _WIDTH
    most_children = int(np.clip(lps / (width * max(attacks.depth, 1)), 2, max(len(attacks.most), 2)))
    beam = enumeration.children(enumeration.root())
    unharmed = beam[0].value if beam else 0.0
    seen: set[tuple[bytes, int]] = set()

    def is_new(child: Decision) -> bool:
        count = len(seen)
        seen.add((child.made.tobytes(), child.partial))
        return len(seen) > count

    def promise(node: Decision) -> float:
        """The cost, or for a continuous leader its change for each share of the budget that is spent.

        That is the ratio of the greedy rule for a knapsack (Dantzig, 1957).
        """
        if attacks.is_whole:
            return node.value
        row = attacks.budget_rows[0]
        spent = attacks.budget[row] if node.has_partial else attacks.usage[row] @ node.made
        return (node.value - unharmed) / max(spent, _FREE)

    while beam:
        found = []
        for node in beam:
            assert node.needed is not None
            found += enumeration.children(replace(node, needed=node.needed[:most_children]), is_new)
        beam = sorted(found, key=promise)[:width]
        seen.clear()

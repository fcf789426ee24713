"""A beam search. Attacks that are harmless alone can be severe together, so greed is not enough."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_lbp.algorithms.interdiction.attacks import Attacks
from pyomo_lbp.algorithms.interdiction.enumeration import Decision, Enumeration, can_prune

# A wider beam misses fewer combinations, at a proportional cost in LPs. Those of a small program are cheap.
_WIDTH, _WIDTH_IF_SMALL, _SMALL = 5, 16, 2000


def can_beam(attacks: Attacks) -> bool:
    """Whether the leader spends a budget on harming the followers, at least roughly."""
    program = attacks.reduction.program
    roughly_opposed = (
        attacks.only_shrink and not attacks.is_whole and program.cost @ program.follower_cost < 0
    )
    harms = can_prune(attacks) if attacks.opposition is not None else roughly_opposed
    return bool(harms and attacks.has_budget and (attacks.is_whole or len(attacks.budget_rows) == 1))


def beam_search(enumeration: Enumeration, attacks: Attacks, lps: float = math.inf) -> None:
    """Follow the best few decisions at each depth, trying as many attacks of each as `lps` LPs allow."""
    width = _WIDTH_IF_SMALL if attacks.reduction.program.size < _SMALL else _WIDTH
    most_children = int(np.clip(lps / (width * max(attacks.depth, 1)), 2, max(len(attacks.most), 2)))
    beam = enumeration.children(enumeration.root())
    seen: set[tuple[bytes, int]] = set()

    def is_new(child: Decision) -> bool:
        count = len(seen)
        seen.add((child.made.tobytes(), child.partial))
        return len(seen) > count

    while beam:
        found = []
        for node in beam:
            assert node.needed is not None
            found += enumeration.children(replace(node, needed=node.needed[:most_children]), is_new)
        beam = sorted(found, key=lambda node: node.value)[:width]
        seen.clear()

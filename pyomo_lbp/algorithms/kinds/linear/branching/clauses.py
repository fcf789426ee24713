"""What the search has learnt: disjunctions over pairs, and what they imply at a node."""

from __future__ import annotations

import numpy as np

from pyomo_lbp.algorithms.tree.nodes import SLACK, TIGHT, State
from pyomo_lbp.program.arrays import Indices
from pyomo_lbp.program.pairs import Pairs

# Literals in the store, and the longest learnt and known clause. More prunes more, and slows every node.
_CAPACITY = 30_000
_LONGEST, _LONGEST_KNOWN = 40, 12
# What a literal adds to its clause's score if the pair is open, tight or slack. A score of 1 is one
# open literal and no true one.
_SCORE = np.array([1, 2, 0], dtype=np.int8)


class Clauses:
    """Clauses of the form "one of these pairs is tight", in a store of fixed size."""

    def __init__(self, pairs: Pairs, known: tuple[Indices, Indices]) -> None:
        """`known` are clauses that are never forgotten: their members, and their lengths."""
        self._two_sided = (pairs.opposite != np.arange(len(pairs))).nonzero()[0]
        self._other_side = pairs.opposite[self._two_sided]
        members, lengths = known
        short = (lengths > 0) & (lengths <= _LONGEST_KNOWN)
        members, ends = members[np.repeat(short, lengths)], np.cumsum(lengths[short])
        self._kept = self._count = len(ends)
        self._recent: set[bytes] = set()
        self._literals = np.empty(len(members) + _CAPACITY, dtype=np.intp)
        self._starts = np.empty(len(ends) + _CAPACITY + 1, dtype=np.intp)
        self._literals[: len(members)] = members
        self._starts[0], self._starts[1 : len(ends) + 1] = 0, ends

    def add(self, members: Indices) -> None:
        """Learn that at least one of `members` is tight."""
        key = members.tobytes()
        if not 0 < len(members) <= _LONGEST or key in self._recent:
            return
        self._recent.add(key)
        while self._starts[self._count] + len(members) > len(self._literals):
            self._forget_older_half()
        start = self._starts[self._count]
        self._literals[start : start + len(members)] = members
        self._count += 1
        self._starts[self._count] = start + len(members)

    def propagate(self, state: State) -> bool:
        """Decide in place each open pair that is a clause's last hope. False if a clause has none left."""
        while True:
            excluded = self._other_side[state[self._two_sided] == TIGHT]
            if (state[excluded] == TIGHT).any():
                return False
            state[excluded] = SLACK
            if not self._count:
                return True
            literal_score = _SCORE[state]
            literals, starts = self._literals[: self._starts[self._count]], self._starts[: self._count + 1]
            score = np.add.reduceat(literal_score.take(literals), starts[:-1], dtype=np.int8)
            lowest = score.min()
            if lowest != 1:
                return bool(lowest > 1)
            units = np.concatenate([literals[starts[k] : starts[k + 1]] for k in (score == 1).nonzero()[0]])
            state[units[literal_score[units] == 1]] = TIGHT

    def _forget_older_half(self) -> None:
        self._recent.clear()
        kept, count = self._kept, self._count
        first = (kept + count + 1) // 2
        target, start, end = self._starts[[kept, first, count]]
        self._literals[target : target + end - start] = self._literals[start:end]
        self._starts[kept : kept + count - first + 1] = self._starts[first : count + 1] - start + target
        self._count -= first - kept

"""What the search has learnt: disjunctions over pairs, and what they imply at a node."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pyomo_lbp.program.arrays import Indices
from pyomo_lbp.program.pairs import Pairs

# A node gives each pair a state: tight, open, or slack (so that its multiplier is zero).
State: TypeAlias = NDArray[np.int8]
TIGHT, OPEN, SLACK = 1, 0, -1

_CAPACITY = 60_000
_LONGEST = 40
# What a literal adds to its clause's score if the pair is open, agrees or disagrees. A score of 1 is one
# open literal and no true one.
_SCORE = np.array([1.0, 2.0, 0.0])


class Clauses:
    """Clauses of the form "one of these pairs is in this state", in a store of fixed size."""

    def __init__(self, pairs: Pairs) -> None:
        self._pairs = len(pairs)
        self._two_sided = np.flatnonzero(pairs.opposite != np.arange(len(pairs)))
        self._other_side = pairs.opposite[self._two_sided]
        self._literals = np.zeros(_CAPACITY, dtype=np.int32)
        self._starts = np.zeros(_CAPACITY + 1, dtype=np.int32)
        self._ones = np.ones(0)
        self._count = 0
        self._matrix: sparse.csr_array | None = None

    def add(self, members: Indices, state: int) -> None:
        """Learn that at least one of `members` is in `state`."""
        if not 0 < len(members) <= _LONGEST:
            return
        if self._starts[self._count] + len(members) > _CAPACITY:
            self._forget_older_half()
        start = self._starts[self._count]
        self._literals[start : start + len(members)] = members if state == TIGHT else members + self._pairs
        self._count += 1
        self._starts[self._count] = start + len(members)
        self._matrix = None

    def propagate(self, state: State) -> bool:
        """Decide in place each open pair that is a clause's last hope. False if a clause has none left."""
        while True:
            excluded = self._other_side[state[self._two_sided] == TIGHT]
            if (state[excluded] == TIGHT).any():
                return False
            state[excluded] = SLACK
            if not self._count:
                return True
            literal_score = _SCORE[np.concatenate([state, -state])]
            score = self._current() @ literal_score
            lowest = score.min()
            if lowest != 1:
                return bool(lowest > 1)
            starts = self._starts
            units = [self._literals[starts[k] : starts[k + 1]] for k in (score == 1).nonzero()[0].tolist()]
            literals = np.concatenate(units)
            literals = literals[literal_score[literals] == 1]
            state[literals % self._pairs] = np.where(literals < self._pairs, TIGHT, SLACK)

    def _current(self) -> sparse.csr_array:
        if self._matrix is None:
            used = self._starts[self._count]
            if len(self._ones) < used:
                self._ones = np.ones(2 * used)
            arrays = (self._ones[:used], self._literals[:used], self._starts[: self._count + 1])
            self._matrix = sparse.csr_array(arrays, shape=(self._count, 2 * self._pairs))
        return self._matrix

    def _forget_older_half(self) -> None:
        first = self._count // 2
        start, end = self._starts[first], self._starts[self._count]
        self._literals[: end - start] = self._literals[start:end]
        self._starts[: self._count - first + 1] = self._starts[first : self._count + 1] - start
        self._count -= first

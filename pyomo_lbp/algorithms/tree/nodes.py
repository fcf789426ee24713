"""The nodes of the branch and cut, and the open ones in bounded memory."""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from pyomo_lbp.program.arrays import Floats, Mask

# More memory keeps the search best first for longer, which raises the bound sooner.
MEMORY_BYTES = 200 * 2**20
# What Python spends on a node beyond its arrays.
_NODE_OVERHEAD = 700

# A node gives each pair a state: tight, open, or slack (so that its multiplier is zero).
State: TypeAlias = NDArray[np.int8]
TIGHT, OPEN, SLACK = 1, 0, -1


@dataclass(order=True, slots=True)
class Node:
    """A state for each pair, the relaxation's boxed bounds, lower and upper, as two rows, and a hot start."""

    bound: float
    state: State = field(compare=False)
    box: Floats = field(compare=False)
    basis: object = field(compare=False, default=None)


class OpenNodes:
    """Best bound first. If it `plunges`, it goes down to a leaf from each node taken.

    Once the queue fills its memory, new nodes go on a stack and are searched depth first.
    """

    def __init__(self, root: Node, basis_bytes: int, plunges: bool = True) -> None:
        self._plunges = plunges
        self._capacity = MEMORY_BYTES // (_NODE_OVERHEAD + root.state.nbytes + root.box.nbytes + basis_bytes)
        self._queue: list[Node] = []
        self._stack = [root]

    def __len__(self) -> int:
        return len(self._queue) + len(self._stack)

    @property
    def bound(self) -> float:
        """The least bound of an open node."""
        return min((node.bound for node in self._queue[:1] + self._stack), default=math.inf)

    def pop(self) -> Node:
        """Take the next node."""
        return self._stack.pop() if self._stack else heapq.heappop(self._queue)

    def push(self, siblings: list[Node]) -> None:
        """Add the children of one node. In a plunge the most promising is taken next."""
        *others, best = sorted(siblings, reverse=True)
        for node in others if self._plunges else (*others, best):
            if len(self._queue) < self._capacity:
                heapq.heappush(self._queue, node)
            else:
                self._stack.append(node)
        if self._plunges:
            self._stack.append(best)


def state_with(tight: Mask, slack: Mask) -> State:
    """The state in which the other pairs are open."""
    return np.where(tight, TIGHT, np.where(slack, SLACK, OPEN)).astype(np.int8)


def with_pair(state: State, pair: int, value: int) -> State:
    """A copy in which one pair has another state."""
    changed = state.copy()
    changed[pair] = value
    return changed


def on_pair(node: Node, pair: int) -> list[Node]:
    """The two children that decide one pair."""
    return [
        Node(node.bound, with_pair(node.state, pair, state), node.box, node.basis) for state in (TIGHT, SLACK)
    ]

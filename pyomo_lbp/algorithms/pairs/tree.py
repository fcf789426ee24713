"""Nodes, their splitting by integers, and the open ones in bounded memory."""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass, field, replace

import numpy as np

from pyomo_lbp.algorithms.frame.search import Search
from pyomo_lbp.algorithms.pairs.clauses import State
from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import Floats, Mask
from pyomo_lbp.program.bilevel import BilevelProgram

# More memory keeps the search best first for longer, which raises the bound sooner.
MEMORY_BYTES = 200 * 2**20
# What Python spends on a node beyond its arrays.
_NODE_OVERHEAD = 700
# A value this close to an integer is not branched on until all else is settled.
INTEGRAL = 1e-6
# A decision costs about two LPs, whereas a node whose bound is stuck may need all its pairs set.
_FEW_DECISIONS = 256


@dataclass(order=True, slots=True)
class Node:
    """A state for each pair, the integer columns' lower and upper bounds as two rows, and a hot start."""

    bound: float
    state: State = field(compare=False)
    box: Floats = field(compare=False)
    basis: object = field(compare=False, default=None)


class OpenNodes:
    """Best bound first, with a plunge to a leaf from each node taken.

    Once the queue fills its memory, new nodes go on a stack and are searched depth first.
    """

    def __init__(self, root: Node, basis_bytes: int) -> None:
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
        """Add the children of one node; the most promising is taken next."""
        *others, best = sorted(siblings, reverse=True)
        for node in others:
            if len(self._queue) < self._capacity:
                heapq.heappush(self._queue, node)
            else:
                self._stack.append(node)
        self._stack.append(best)


class BestFirst(Search[Node]):
    """A search whose open nodes are `OpenNodes`, which a subclass sets up."""

    _open: OpenNodes
    _last_basis: object = None

    @property
    def open_bound(self) -> float:
        return self._open.bound

    def pop(self) -> Node:
        return self._open.pop()

    def push(self, nodes: list[Node]) -> None:
        self._open.push(nodes)

    @property
    def open_nodes(self) -> int:
        return len(self._open)

    def portable(self, node: Node) -> Node:
        return replace(node, basis=None)

    def _raise_bound(
        self, node: Node, lp: LinearProgram, cost: Floats, limits: tuple[Floats, Floats], cutoff: float
    ) -> Solution:
        """Solve the node's LP from its own basis."""
        if node.basis is not self._last_basis:
            lp.restart(node.basis)
        solution = lp.find_bound(cost, *limits, cutoff)
        node.bound, node.basis = max(node.bound, solution.bound), lp.basis()
        self._last_basis = node.basis
        return solution


def fractions(node: Node, values: Floats) -> Floats:
    """How far the value of each integer, within the node's box, is from a whole number."""
    values = np.clip(values, *node.box[:, : len(values)])
    return np.abs(values - np.rint(values))


def has_few_decisions(node: Node) -> bool:
    """Whether the node leaves so few choices of the integers that each can be settled on its own."""
    return bool(np.log(np.maximum(node.box[1] - node.box[0], 0.0) + 1).sum() <= math.log(_FEW_DECISIONS))


def on_integer(node: Node, position: int, value: float) -> list[Node]:
    """The two children that split the range of one integer just above its value, the nearer one last."""
    below, above = node.box.copy(), node.box.copy()
    below[1, position] = np.clip(math.floor(value), node.box[0, position], node.box[1, position] - 1)
    above[0, position] = below[1, position] + 1
    boxes = (above, below) if value - below[1, position] <= 0.5 else (below, above)
    return [Node(node.bound, node.state.copy(), box, node.basis) for box in boxes]


def on_unfixed(node: Node, values: Floats, among: Mask | bool = True) -> list[Node]:
    """The children that split an integer which has a range left, however whole its value. None may have."""
    unfixed = np.flatnonzero(among & (node.box[0] < node.box[1])[: len(values)])
    if not len(unfixed):
        return []
    position = int(unfixed[fractions(node, values)[unfixed].argmax()])
    return on_integer(node, position, values[position])


def held_near(program: BilevelProgram, node: Node, point: Floats) -> BilevelProgram:
    """The program with its integers held at the whole values in the node's box that are nearest a point."""
    z = point[: program.n].copy()
    z[program.integer] = np.clip(np.rint(z[program.integer]), *node.box)
    return program.with_fixed(program.integer, z)

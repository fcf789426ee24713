"""What every tree search does with its open nodes, whatever they stand for."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import ClassVar, Generic, Protocol, TypeVar

from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.engines.context import Context
from pyomo_lbp.errors import NumericalError


class Bounding(Protocol):
    """A node: nothing below it costs less than `bound`."""

    bound: float


class Weighted(Bounding, Protocol):
    """A node that is taken to stand for the `share` of the tree that equal branches would give it."""

    share: float


AnyNode = TypeVar("AnyNode", bound=Bounding)
WeightedNode = TypeVar("WeightedNode", bound=Weighted)


class Search(ABC, Generic[AnyNode]):
    """A search for points that are better than the incumbent's, which can be paused after any node."""

    # Whether a node holds a basis, which it loses on its way to another process.
    HAS_HOT_STARTS: ClassVar[bool] = False

    def __init__(self, incumbent: Incumbent, context: Context) -> None:
        self.incumbent, self.context = incumbent, context
        # The least bound of what had to be left unsearched.
        self.abandoned = math.inf
        # The least bound of a node that was closed at a point near it, since none attains it.
        self.approached = math.inf

    @property
    def finished(self) -> bool:
        """Whether no open node can hold a better point."""
        return max(self.open_bound, self.incumbent.bound) >= self.incumbent.cutoff

    @property
    def is_proof(self) -> bool:
        """Whether nothing that was abandoned could have held a better point."""
        return max(self.abandoned, self.incumbent.bound) >= self.incumbent.cutoff

    @property
    def bound(self) -> float:
        """A lower bound on the cost of every point searched for."""
        return min(self.open_bound, self.abandoned, self.approached, self.incumbent.value)

    @property
    def unsearched(self) -> float | None:
        """An estimate of the share of the tree that is left, from a search whose bound does not tell."""
        return None

    def advance(self) -> None:
        """Process one node. Raises Stopped at a limit, and NoOptimum if the leader is unbounded."""
        node = self.pop()
        try:
            children = self.expand(node) if node.bound < self.incumbent.cutoff else []
        except NumericalError:
            children = []
            self.abandon(node.bound)
        except BaseException:
            self.push([node])
            raise
        if children:
            self._hand_down(node, children)
            self.push(children)

    def take(self, count: int) -> list[AnyNode]:
        """Remove the next open nodes, for another search of the same problem to `push`."""
        return [self.pop() for _ in range(min(count, self.open_nodes))][::-1]

    def abandon(self, bound: float) -> None:
        """Note that points which cost `bound` or more go unsearched."""
        self.abandoned = min(self.abandoned, bound)

    def approach(self, bound: float) -> None:
        """Note that points come close to `bound` without attaining it."""
        self.approached = min(self.approached, bound)

    def require_proof(self) -> None:
        """Raise NumericalError unless `is_proof`."""
        if not self.is_proof:
            raise NumericalError("An LP of the search could not be decided.")

    @property
    @abstractmethod
    def open_bound(self) -> float:
        """The least bound of an open node."""

    @abstractmethod
    def expand(self, node: AnyNode) -> list[AnyNode]:
        """Offer what the node holds, and return the children that remain to be searched."""

    @abstractmethod
    def pop(self) -> AnyNode:
        """Take the next open node."""

    @abstractmethod
    def push(self, nodes: list[AnyNode]) -> None:
        """Add open nodes."""

    @property
    @abstractmethod
    def open_nodes(self) -> int:
        """How many nodes are open."""

    def portable(self, node: AnyNode) -> AnyNode:
        """The node in a form that pickles."""
        return node

    def drop_heuristics(self) -> None:
        """Look for points only where the proof needs them."""

    def _hand_down(self, node: AnyNode, children: list[AnyNode]) -> None:
        """Give the children what the search itself keeps in a node."""


class DepthFirst(Search[WeightedNode]):
    """A search whose open nodes are a stack."""

    def __init__(self, incumbent: Incumbent, context: Context) -> None:
        super().__init__(incumbent, context)
        self._stack: list[WeightedNode] = []

    @property
    def open_bound(self) -> float:
        return min((node.bound for node in self._stack), default=math.inf)

    def pop(self) -> WeightedNode:
        return self._stack.pop()

    def push(self, nodes: list[WeightedNode]) -> None:
        self._stack += nodes

    @property
    def open_nodes(self) -> int:
        return len(self._stack)

    @property
    def unsearched(self) -> float:
        return sum(node.share for node in self._stack)

    def _hand_down(self, node: WeightedNode, children: list[WeightedNode]) -> None:
        for child in children:
            child.share = node.share / len(children)

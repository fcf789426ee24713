"""The LP that bounds a node: the high-point relaxation, within what the node has decided."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_lbp.algorithms.tree.nodes import Node, State
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.lp.interface import Limits
from pyomo_lbp.program.arrays import Floats, Indices


class Relaxation:
    """`limits_for` gives new arrays of the LP's bounds, for a state of the pairs.

    A node's box has the bounds of the `boxed` columns and rows, of which the integer columns come first.
    """

    def __init__(
        self, lp: LinearProgram, cost: Floats, limits_for: Callable[[State], Limits], boxed: Indices
    ) -> None:
        self.lp, self.cost, self._limits_for, self._boxed = lp, cost, limits_for, boxed
        self.last_basis: object = None

    @property
    def has_box(self) -> bool:
        """Whether there are integers."""
        return len(self._boxed) > 0

    def root(self, bound: float, state: State, basis: object = None) -> Node:
        """The first node."""
        return Node(bound, state, np.array(self._limits_for(0 * state))[:, self._boxed], basis)

    def limits(self, node: Node) -> Limits:
        """The LP's bounds at a node."""
        lower, upper = self._limits_for(node.state)
        if len(self._boxed):
            lower[self._boxed], upper[self._boxed] = node.box
        return lower, upper

    def solve(self, node: Node, cutoff: float, limits: Limits | None = None) -> Solution:
        """Solve the node's LP from its own basis, and raise its bound. The point is only a hint."""
        if node.basis is not self.last_basis:
            self.lp.restart(node.basis)
        solution = self.lp.find_bound(self.cost, *(limits or self.limits(node)), cutoff)
        node.bound = max(node.bound, solution.bound)
        node.basis = self.last_basis = self.lp.basis()
        return solution

    def has_point(self, node: Node) -> bool:
        """Whether the node's LP has a checked point."""
        return self.lp.find_point(0 * self.cost, *self.limits(node)).optimal

    def point_of_unbounded(self, limits: Limits) -> Floats:
        """Any point of an LP that was found to be unbounded."""
        anywhere = self.lp.find_point(0 * self.cost, *limits)
        if not anywhere.optimal:
            raise NumericalError("An LP was found to be both unbounded and empty.")
        return anywhere.primal

"""The LP that bounds a node: the high-point relaxation, with its cuts, within what the node has decided."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_lbp.algorithms.tree.cuts import CutPool, Cuts
from pyomo_lbp.algorithms.tree.nodes import Node, OpenNodes, State
from pyomo_lbp.engines.interface import Limits
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import Floats, Indices


class _Basis(NamedTuple):
    """A basis fits only until the next round of cuts."""

    rounds: int
    basis: object


class Relaxation:
    """`limits_for` gives new arrays of the LP's bounds, for a state of the pairs.

    A node's box has the bounds of the `boxed` columns and rows, of which the integer columns come first.
    """

    def __init__(
        self, lp: LinearProgram, cost: Floats, limits_for: Callable[[State], Limits], boxed: Indices
    ) -> None:
        self._pool, self.cost, self._limits_for, self._boxed = CutPool(lp), cost, limits_for, boxed
        self._rounds = 0
        self.last_basis: object = None

    @property
    def lp(self) -> LinearProgram:
        """The LP, whose last rows are the cuts."""
        return self._pool.lp

    @property
    def has_box(self) -> bool:
        """Whether there are integers."""
        return len(self._boxed) > 0

    def root(self, bound: float, state: State, basis: object = None) -> Node:
        """The first node."""
        return Node(bound, state, np.array(self._limits_for(0 * state))[:, self._boxed], _Basis(0, basis))

    def open_nodes(self, root: Node) -> OpenNodes:
        """The store for the nodes. It plunges, as a child's LP is quickest right after its parent's."""
        return OpenNodes(root, self.lp.basis_bytes)

    def limits(self, node: Node) -> Limits:
        """The LP's bounds at a node."""
        lower, upper = self._limits_for(node.state)
        if len(self._boxed):
            lower[self._boxed], upper[self._boxed] = node.box
        return self._pool.limits(lower, upper)

    def add_cuts(self, cuts: Cuts, last: Solution) -> None:
        """Add cuts for all nodes. The `last` solution tells which of the others are idle."""
        self._pool.add(cuts, last)
        self._rounds += 1

    def solve(self, node: Node, cutoff: float, limits: Limits | None = None) -> Solution:
        """Solve the node's LP from its own basis, and raise its bound. The point is only a hint."""
        lp, start = self.lp, node.basis
        if start is not self.last_basis:
            lp.restart(start.basis if isinstance(start, _Basis) and start.rounds == self._rounds else None)
        return self.take(node, lp.find_bound(self.cost, *(limits or self.limits(node)), cutoff))

    def take(self, node: Node, solution: Solution) -> Solution:
        """Give a node the bound and the basis of the solution that the LP has just found for it."""
        node.bound = max(node.bound, solution.bound)
        node.basis = self.last_basis = _Basis(self._rounds, self.lp.basis())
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

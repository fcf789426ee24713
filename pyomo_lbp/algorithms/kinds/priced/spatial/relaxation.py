"""The relaxation whose McCormick rows are those of each node's own box."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from pyomo_lbp.algorithms.kinds.priced.polyhedra import PricedPolyhedra
from pyomo_lbp.algorithms.kinds.priced.search import limits_in
from pyomo_lbp.algorithms.kinds.priced.spatial.obbt import Bases
from pyomo_lbp.algorithms.kinds.priced.strong_duality import StrongDuality
from pyomo_lbp.algorithms.tree.nodes import Node, OpenNodes
from pyomo_lbp.algorithms.tree.relaxation import Relaxation
from pyomo_lbp.engines.interface import Limits
from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.program.arrays import Indices, stacked


class Starts(NamedTuple):
    """The bases that a node inherits: that of its own LP, and those of the LPs that tighten its box."""

    own: object
    tightening: Bases

    @classmethod
    def of(cls, node: Node) -> Starts:
        """The node's, which are empty at the root and in a worker."""
        return node.basis if isinstance(node.basis, Starts) else cls(None, {})


class BoxRelaxation(Relaxation):
    """The LP of `nodes`, with the planes of the `duality` as its last rows. A node keeps so many `bases`."""

    def __init__(self, nodes: PricedPolyhedra, duality: StrongDuality, boxed: Indices, bases: int) -> None:
        program = duality.program
        lp = nodes.primal.with_rows(duality.planes(program.lower, program.upper).rows)
        lp.expect_restarts()
        super().__init__(lp, program.cost, partial(limits_in, nodes), boxed)
        self._duality, self._bases = duality, bases

    def open_nodes(self, root: Node) -> OpenNodes:
        """Each node has a matrix of its own, so a plunge would save nothing, and only delay the bound."""
        return OpenNodes(root, self._bases * sum(self.lp.matrix.shape), plunges=False)

    def program_limits(self, node: Node) -> Limits:
        """The bounds of the program's columns and rows at a node."""
        (lower, upper), boxed = self._limits_for(node.state), self._boxed
        lower[boxed] = np.maximum(lower[boxed], node.box[0])
        upper[boxed] = np.minimum(upper[boxed], node.box[1])
        return lower, upper

    def limits(self, node: Node) -> Limits:
        lower, upper = self.program_limits(node)
        floor = self._duality.planes(lower, upper).floor
        return np.append(lower, floor), np.append(upper, np.full(len(floor), np.inf))

    def solve(self, node: Node, cutoff: float, limits: Limits | None = None) -> Solution:
        lp, starts, limits = self.lp, Starts.of(node), limits or self.limits(node)
        if starts.own is not self.last_basis:
            lp.restart(starts.own)
        lp.change_matrix(stacked(self._duality.program.matrix, self._duality.planes(*limits).rows))
        solution = lp.find_bound(self.cost, *limits, cutoff)
        self.last_basis = lp.basis()
        node.bound, node.basis = max(node.bound, solution.bound), starts._replace(own=self.last_basis)
        return solution

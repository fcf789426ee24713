"""The follower oracle where the leader sets prices or counts duals."""

from __future__ import annotations

import math

import numpy as np

from pyomo_lbp.algorithms.equilibrium.polyhedra import polyhedra_of
from pyomo_lbp.algorithms.follower.oracle import Oracle, Response
from pyomo_lbp.algorithms.follower.reduction import Reduction
from pyomo_lbp.algorithms.prices.polyhedra import PricedPolyhedra
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend
from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.program.arrays import Floats


class PricedOracle(Oracle):
    """The held columns are all that the followers see, and the integers. Only `best` allows for prices."""

    def __init__(self, reduction: Reduction, backend: Backend, context: Context) -> None:
        super().__init__(reduction, backend, context)
        polyhedra = polyhedra_of(reduction.program, backend, context)
        assert isinstance(polyhedra, PricedPolyhedra)
        self._polyhedra, self._is_held = polyhedra, np.isin(np.arange(reduction.program.n), reduction.held)

    def best(self, x: Floats, cutoff: float = math.inf) -> Response:
        """The response has the free columns alone, multipliers included, and no `optimum`."""
        reduction = self.reduction
        best = self._polyhedra.response(
            reduction.point(x, np.zeros(len(reduction.free))), self._is_held
        ).solution
        return Response(Solution(math.nan), best.value, best.primal[reduction.free] if best.optimal else None)

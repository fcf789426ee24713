"""The follower oracle where the leader sets prices or counts duals."""

from __future__ import annotations

import math

import numpy as np

from pyomo_lbp.algorithms.follower.oracle import Responder, Response
from pyomo_lbp.algorithms.follower.parametric import ParametricLp
from pyomo_lbp.algorithms.kinds.priced.polyhedra import PricedPolyhedra
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend
from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.reformulations.products.multipliers import PricedProgram


class PricedOracle(Responder):
    """The held columns are all that the followers see, and the integers. `kind` makes their polyhedra."""

    def __init__(
        self, kind: type[PricedPolyhedra], parametric: ParametricLp, backend: Backend, context: Context
    ) -> None:
        super().__init__(parametric, backend, context)
        assert isinstance(parametric.program, PricedProgram)
        polyhedra = kind(parametric.program, backend, context)
        self._polyhedra, self._is_held = polyhedra, np.isin(np.arange(parametric.program.n), parametric.held)

    def best(self, x: Floats, cutoff: float = math.inf) -> Response:
        """The response has the free columns alone, multipliers included, and no `optimum`."""
        parametric = self.parametric
        best = self._polyhedra.response(
            parametric.point(x, np.zeros(len(parametric.free))), self._is_held
        ).solution
        return Response(
            Solution(math.nan), best.value, best.primal[parametric.free] if best.optimal else None
        )

"""The follower oracle for prices over followers with integers."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_lbp.algorithms.follower.oracle import Responder, Response
from pyomo_lbp.algorithms.kinds.integer.oracle import IntegerOracle
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.reformulations.products.integer_prices import IntegerPricedProgram


class PricedIntegerOracle(Responder):
    """The held columns include the prices."""

    def best(self, x: Floats, cutoff: float = math.inf) -> Response:
        parametric, program = self.parametric, self.parametric.program
        assert isinstance(program, IntegerPricedProgram)
        costs = program.follower_cost_at(parametric.point(x, np.zeros(len(parametric.free))))
        at_prices = parametric.with_program(replace(BilevelProgram.of(program), follower_cost=costs))
        return IntegerOracle(at_prices, self.backend, self.context).best(x, cutoff)

import numpy as np
import pytest
from scipy.optimize import linprog

from pyomo_lbp.engines.context import Context
from pyomo_lbp.lp import sifting
from pyomo_lbp.program.arrays import from_dense
from pyomo_lbp.program.milp import MixedIntegerProgram


@pytest.mark.parametrize("first", [3, 60], ids=["from an empty LP", "from a feasible one"])
def test_the_bound_is_that_of_all_columns(monkeypatch, first):
    monkeypatch.setattr(sifting, "_FEW_COLUMNS", 0)
    rng = np.random.default_rng(0)
    matrix, cost, sides = rng.random((6, 400)), rng.random(400), np.full(6, 5.0)
    lower, upper = np.append(np.zeros(400), sides), np.append(np.ones(400), sides)
    lp = MixedIntegerProgram(from_dense(matrix), cost, lower, upper, cost < 0)
    found = sifting.sifted(lp, np.arange(400) < first, np.arange(400) % 2, Context())
    assert found.bound == pytest.approx(linprog(cost, A_eq=matrix, b_eq=sides, bounds=(0, 1)).fun)
    assert matrix @ found.primal[:400] == pytest.approx(sides)

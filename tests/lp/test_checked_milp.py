import numpy as np
import pytest
from scipy import sparse

from pyomo_lbp.engines.context import Context
from pyomo_lbp.lp import checked_milp
from pyomo_lbp.lp.checked_milp import CheckedMilp, follower_lp


@pytest.mark.parametrize("core", [0, 60])
@pytest.mark.parametrize("seed", range(2))
def test_a_long_knapsack_is_solved_over_few_of_its_items(seed, core, monkeypatch):
    weights, profits = np.random.default_rng(seed).integers(20, 100, (2, 600))
    best = np.zeros(5002)
    for weight, profit in zip(weights, profits, strict=True):
        best[weight:] = np.maximum(best[weight:], best[:-weight] + profit)

    free, solve_milp = [], checked_milp.solve_milp

    def noting(milp, *given):
        free.append(np.count_nonzero((milp.lower < milp.upper)[:600]))
        return solve_milp(milp, *given)

    monkeypatch.setattr(checked_milp, "solve_milp", noting)
    monkeypatch.setattr(checked_milp, "_CORE", core)
    lp = follower_lp(sparse.csr_array(1.0 * weights[None]), -1.0 * profits, 1e-8, Context())
    limits = np.array([[0.0] * 600 + [-np.inf], [1.0] * 600 + [5001]])
    milp = CheckedMilp(lp, np.ones(600, dtype=bool), -1.0 * profits, limits)
    assert (milp.is_proved, milp.value) == (True, -best[-1])
    assert len(free) == 2 and (not core or max(free) < 100)

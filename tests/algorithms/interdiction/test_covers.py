import itertools

import numpy as np

from pyomo_lbp.algorithms.interdiction.covers import _rounded_up


def test_a_need_is_rounded_up_to_a_sum_that_the_gains_can_reach():
    assert _rounded_up(6 + 1e-8, np.array([4.0, 6.0])) == 8
    assert _rounded_up(3.2, np.array([1.0, 2**0.5])) == 3.2
    rng = np.random.default_rng(0)
    for _ in range(200):
        gains, need = rng.integers(1, 9, 4) * rng.choice([0.1, 0.25, 3]), rng.uniform(0.5, 6)
        totals = (sum(chosen) for size in range(5) for chosen in itertools.combinations(gains, size))
        assert (
            need
            <= _rounded_up(need, gains)
            <= min((t for t in totals if t > need), default=np.inf) * (1 + 1e-12)
        )

import math

import numpy as np
import pytest
from scipy import sparse

from pyomo_lbp.lp.certificates import Accuracy, Checker

INF = math.inf


def arrays(*lists):
    return [np.array(values, dtype=float) for values in lists]


def test_a_small_reduced_cost_counts_over_a_huge_range():
    checker = Checker(sparse.csr_array(np.ones((1, 2))), Accuracy())
    cost, duals, lower, upper = arrays([1, 1 - 1e-10], [1], [0, 0, 1], [INF, 1e12, INF])
    assert checker.bound(cost, duals, lower, upper)[0] == pytest.approx(-99, rel=1e-3)
    upper[1] = INF
    assert checker.bound(cost, duals, lower, upper)[0] == -INF

import math

import numpy as np
import pytest

from pyomo_lbp.engines.milp import Ending, MixedIntegerSolution
from pyomo_lbp.lp.trust import confirmed, judged
from pyomo_lbp.program.arrays import from_dense
from pyomo_lbp.program.milp import MixedIntegerProgram


def knapsack(heaviest):
    matrix = from_dense(np.array([[1.0, heaviest]]))
    return MixedIntegerProgram(matrix, -np.ones(2), np.zeros(3), np.ones(3), np.ones(2, dtype=bool))


@pytest.mark.parametrize(
    ("heaviest", "ending", "bound", "counts"),
    [
        (2, Ending.SOLVED, -1, True),
        (1e8, Ending.SOLVED, -1, False),
        (2, Ending.SOLVED, 0, False),
        (2, Ending.STOPPED, -1, False),
        (2, Ending.INFEASIBLE, -1, False),
    ],
)
def test_a_first_claim_beside_a_checked_point(heaviest, ending, bound, counts):
    assert (judged(knapsack(heaviest), MixedIntegerSolution(ending, None, bound), -1).doubt is None) == counts


def test_an_empty_milp_is_bounded_by_its_ceiling():
    assert judged(knapsack(2), MixedIntegerSolution(Ending.INFEASIBLE), -1, ceiling=-1.5) == (-1.5, None)


@pytest.mark.parametrize(("claimed", "bound"), [(-1, -1), (0, -math.inf)])
def test_a_second_solve_refutes_a_claim_with_a_point_below_it(claimed, bound):
    found = MixedIntegerSolution(Ending.SOLVED, np.array([1.0, 0.0]), -1)
    assert confirmed(knapsack(2), claimed, 1e-7, found).bound == bound

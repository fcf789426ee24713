"""The value, the best and the worst response of LP and MILP followers, against all whole points."""

import itertools
import math

import numpy as np
import pytest

from pyomo_lbp.algorithms.follower.oracle import Oracle
from pyomo_lbp.algorithms.follower.parametric import ParametricLp
from pyomo_lbp.algorithms.kinds.integer.oracle import IntegerOracle
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.program.arrays import from_dense
from pyomo_lbp.program.bilevel import LEADER, BilevelProgram

# One leader column, and two followers with two columns and two rows each.
OWNER = np.array([LEADER, 0, 0, 1, 1, 0, 0, 1, 1])


def program_with_ties(seed, integer):
    """Without integers, each follower's rows are a sum and one column, so that its vertices are whole."""
    random = np.random.default_rng(seed)
    rows = np.zeros((4, 5))
    rows[:, 0] = random.integers(-1, 2, 4)
    rows[:2, 1:3], rows[2:, 3:] = random.integers(1, 4, (2, 2, 2)) if integer else [[[1, 1], [1, 0]]] * 2
    rows[[1, 3], [2, 4]] = 0
    lower, upper = (
        np.append(np.zeros(5), random.integers(-2, 3, 4)),
        np.append(np.full(5, 3), random.integers(2, 7, 4)),
    )
    tenths = np.append(np.ones(5), np.full(4, 0.1))  # so that a side divided by a coefficient is not whole
    cost, follower_cost = random.integers(-3, 4, 5), np.append(0, random.integers(-1, 2, 4))
    whole = np.array([True, *[integer] * 4])
    return BilevelProgram(
        from_dense(0.1 * rows), tenths * lower, tenths * upper, OWNER, 1.0 * cost, 1.0 * follower_cost, whole
    )


@pytest.mark.parametrize("integer", [False, True])
def test_the_value_and_the_best_and_worst_response(integer):
    endings = set()
    for seed, x in itertools.product(range(25), (0.0, 2.0)):
        program = program_with_ties(seed, integer)
        points = np.array([(x, *y) for y in itertools.product(range(4), repeat=4)])
        activities = np.hstack([points, points @ program.matrix.toarray().T])
        points = points[
            ((program.lower - 1e-9 <= activities) & (activities <= program.upper + 1e-9)).all(axis=1)
        ]
        value = (points @ program.follower_cost).min(initial=math.inf)
        costs = points[points @ program.follower_cost == value] @ program.cost

        oracle = (IntegerOracle if len(program.follower_integers) else Oracle)(
            ParametricLp(program, ~program.followed[:5]), HighsBackend(), Context()
        )
        optima = oracle.optima(np.array([x]))
        assert isinstance(oracle, IntegerOracle) == integer
        assert optima.solution.value == pytest.approx(value)
        assert oracle.best(optima.x).value == pytest.approx(costs.min(initial=math.inf))
        if len(costs):
            worst = program.cost[0] * x - oracle.worst(optima, program.cost[1:]).value
            assert worst == pytest.approx(costs.max())
        endings.add(min(len(set(costs)), 2))
    assert endings == {0, 1, 2}

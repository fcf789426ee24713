import itertools

import numpy as np
import pytest

from pyomo_lbp.algorithms.composite.ranking.regions import without_decision
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import from_dense
from pyomo_lbp.program.problem import Problem


def leader_alone(lower, upper, budget=None):
    n = len(lower)
    rows, sides = (np.zeros((0, n)), []) if budget is None else (np.array([budget], dtype=float), [np.inf])
    limits = np.append(lower, np.negative(sides)), np.append(upper, sides)
    return Problem(
        from_dense(rows), *limits, np.full(n + len(rows), -1), np.zeros(n), np.zeros(n), np.ones(n, bool)
    )


def holds(region, z):
    here = region.activities(np.array(z, dtype=float))
    return bool(((region.lower <= here) & (here <= region.upper)).all())


@pytest.mark.parametrize("budget", [None, [1, 1, -1, 2, 1]])
def test_each_other_decision_lies_in_exactly_one_region(budget):
    problem = leader_alone([0, 0, 0, -1.5, 4], [1, 1, 1, 2, 4], budget)
    decisions = list(itertools.product([0, 1], [0, 1], [0, 1], range(-1, 3), [4]))
    for left_out in decisions:
        regions = without_decision(problem, problem, np.array(left_out, dtype=float))
        assert [sum(holds(one, z) for one in regions) for z in decisions] == [
            z != left_out for z in decisions
        ]


def test_the_attacks_that_were_made_get_bounds_whichever_way_they_are_written():
    problem = leader_alone([0] * 6, [1] * 6, budget=[1, 1, 1, -1, -1, -1])
    regions = without_decision(problem, problem, np.array([1.0, 0, 0, 0, 1, 1]))
    assert [region.matrix.shape[0] for region in regions] == [1, 1, 2]
    assert (regions[0].upper[0], regions[1].lower[3]) == (0, 1)


def test_an_integer_without_a_next_float_is_not_split():
    problem = leader_alone([0], [2.0**60])
    with pytest.raises(NumericalError):
        without_decision(problem, problem, np.array([2.0**60]))


def test_the_largest_region_forbids_the_attack_that_good_points_share():
    problem = leader_alone([0] * 6, [1] * 6, budget=[1] * 6)
    z, good = np.array([[1.0, 1, 0, 0, 0, 0], [0, 1, 1, 0, 0, 0]])
    assert list(without_decision(problem, problem, z, [good])[0].upper[:2]) == [1, 0]


def test_without_a_budget_the_few_integers_at_the_other_bound_get_bounds():
    problem = leader_alone([0] * 5, [1] * 5)
    for z in ([1.0, 0, 0, 0, 0], [0.0, 1, 1, 1, 1]):
        assert [one.matrix.shape[0] for one in without_decision(problem, problem, np.array(z))] == [0, 1]

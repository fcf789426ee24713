import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelBlock, check_point
from testbed.cases import build, point
from testbed.exact.oracle import RationalOracle
from tests.problems import random_case, solve, status


@pytest.fixture
def two_hills():
    """The follower's y is |x - 2|, so the leader's y + x / 4 has a local optimum at 0 and the best at 5."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(within=pyo.Integers, bounds=(0, 5)), pyo.Var()
    m.gain = pyo.Objective(expr=m.y + m.x / 4, sense=pyo.maximize)
    m.game = BilevelBlock(follower_vars=m.y)
    m.game.follower.cost = pyo.Objective(expr=m.y)
    m.game.follower.distance = pyo.Constraint([1, -1], rule=lambda _, sign: m.y >= sign * (m.x - 2))
    return m


@pytest.mark.parametrize(("start", "end"), [(0.9, 0), (3, 5), (40, 5)])
def test_the_current_values_choose_the_hill(two_hills, start, end):
    two_hills.x.set_value(start, skip_validation=True)
    assert status(solve(two_hills, start="current")) == "locallyOptimal"
    assert two_hills.x.value == end


def test_a_wide_range_takes_few_steps_and_an_endless_one_is_unbounded(two_hills):
    two_hills.x.value, two_hills.x.bounds = 3, (0, 10**6)
    assert solve(two_hills, start="current").bilevel.lps < 1000
    assert two_hills.x.value == 10**6
    two_hills.x.value, two_hills.x.bounds = 3, (0, None)
    assert status(solve(two_hills, start="current")) == "unbounded"


def test_check_point_tries_each_step(two_hills):
    for x, better in ((0, None), (1, 0), (4, 5), (5, None)):
        two_hills.x.value, two_hills.y.value = x, abs(x - 2)
        report = check_point(two_hills)
        assert report.local_optimum is (better is None)
        assert better is None or report.better_point[two_hills.x] == better


def held(case, values):
    """The case with every leader variable at the given value."""
    specs = {
        name: spec | {"lb": values[name], "ub": values[name]} if spec["level"] == "leader" else spec
        for name, spec in case["vars"].items()
    }
    return case | {"vars": specs}


@pytest.mark.sweep
@pytest.mark.parametrize(
    "options", [{"start": "relaxation"}, {"start": "relaxation", "starts": 3}], ids=["one", "three"]
)
def test_mixed_leaders_end_at_local_optima(options):
    judged = 0
    for seed in range(120):
        oracle = RationalOracle(case := random_case(seed, integers=True, boxed=True))
        results = solve(m := build(case), **options)
        assert (status(results) == "infeasible") == (oracle.status == "infeasible"), seed
        if status(results) == "locallyOptimal":
            values, cost = point(m), oracle.sign * results.bilevel.leader_objective
            assert oracle.sign * oracle.best_nearby(values) >= cost - 1e-6, seed
            for name, spec in case["vars"].items():
                for value in (values[name] - 1, values[name] + 1) if spec["integer"] else ():
                    if spec["lb"] <= value <= spec["ub"]:
                        judged += 1
                        assert (
                            oracle.sign * RationalOracle(held(case, values | {name: value})).optimum
                            >= cost - 1e-6
                        ), seed
    assert judged > 5

import copy
import pickle

import pyomo.environ as pyo
import pytest

from tests.problems import solve


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda results: pickle.loads(pickle.dumps(results))])
def test_results_pickle_without_their_model(trap, duplicate):
    trap.cap = pyo.Constraint(rule=lambda m: m.game.leader.x <= 5)
    report = duplicate(duplicate(solve(trap))).bilevel
    assert report.leader_objective == report.iterations["best"].iloc[-1] == 102
    assert report.multipliers[trap.game.follower.demand] == report.multipliers["game.follower.demand"] == -100

import pickle

import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelError, check_point
from tests.problems import snapshot, solve, status


@pytest.fixture
def steps(trap):
    """The leader gets 0, 1 or 102."""
    trap.game.leader.x.domain = pyo.Integers
    return trap


def test_with_fewer_decisions_than_asked_for_all_are_returned(steps):
    results = solve(steps, "lbp_global", solutions=10)
    assert status(results) == "optimal" and "Only 3 choices" in results.solver.message
    assert results.bilevel.solutions.to_dict("list") == {
        "leader_objective": [102, 1, 0],
        "follower_objective": [100, 0, 0],
        "proved": [True] * 3,
        "game.leader.x": [2, 1, 0],
        "game.follower.y": [100, 0, 0],
    }
    assert steps.game.leader.x.value == 2


def test_any_row_loads_with_its_duals(steps):
    steps.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    report = solve(steps, "lbp_global", solutions=3, load_solutions=False).bilevel
    assert steps.game.leader.x.value is None
    for _, row in report.solutions.iterrows():
        report.load(row)
        assert pyo.value(steps.game.leader.profit) == row["leader_objective"]
        assert check_point(steps).follower_optimal
    assert steps.dual[steps.game.follower.demand] == 0
    report.load(0)
    assert steps.dual[steps.game.follower.demand] == pytest.approx(-100)


def test_a_pickled_result_loads_into_a_model_that_is_given(steps):
    report = pickle.loads(pickle.dumps(solve(steps, "lbp_global", solutions=2))).bilevel
    report.load(1, clone := steps.clone())
    assert (clone.game.leader.x.value, steps.game.leader.x.value) == (1, 2)
    with pytest.raises(BilevelError, match=r"Give load\(\) the model"):
        report.load(1)
    with pytest.raises(BilevelError, match=r"no variable 'game\.leader\.x'"):
        report.load(1, pyo.ConcreteModel())


@pytest.mark.parametrize(
    ("options", "row", "words"),
    [({}, 0, "no table"), ({"solutions": 2}, 2, "It has 2"), ({"solutions": 2}, "x", "no row 'x'")],
)
def test_a_row_that_is_not_there_is_an_error(steps, options, row, words):
    with pytest.raises(BilevelError, match=words):
        solve(steps, "lbp_global", **options).bilevel.load(row)


def test_a_variable_may_have_the_name_of_a_column(steps):
    steps.proved = pyo.Var(bounds=(7, 7))
    steps.game.leader.profit.expr += steps.proved
    table = solve(steps, "lbp_global", solutions=1).bilevel.solutions
    assert (table["proved"].item(), table["proved (variable)"].item()) == (True, 7)


def test_an_infeasible_model_has_an_empty_table(steps):
    steps.never = pyo.Constraint(expr=steps.game.leader.x >= 3)
    results = solve(steps, "lbp_global", solutions=2)
    assert status(results) == "infeasible" and results.bilevel.solutions["leader_objective"].empty


def test_a_leader_without_integers_is_refused(trap):
    before = snapshot(trap)
    with pytest.raises(BilevelError, match="integer variables, but the leader has none"):
        solve(trap, "lbp_global", solutions=2)
    assert snapshot(trap) == before

import math

import pyomo.environ as pyo
import pytest

from pyomo_lbp import check_point
from testbed.cases import build
from tests.attack_problems import BruteForce, attack_case
from tests.problems import best, solve, transformed


@pytest.mark.sweep
@pytest.mark.parametrize("family", ["path", "flow", "outage", "closure"])
def test_binary_attacks_give_a_milp_with_the_true_optimum(family):
    for seed in range(4):
        case = attack_case(family, seed)
        m = transformed("duality", build(case), big_m=500)
        assert all(row.body.polynomial_degree() <= 1 for row in m.lbp.component_data_objects(pyo.Constraint))
        if math.isfinite(optimum := BruteForce(case).optimum):
            assert best(m) == pytest.approx(optimum, abs=1e-3), seed
            assert check_point(m, timelimit=0).follower_optimal


def test_other_products_stay_for_a_nonlinear_solver(trap):
    m = transformed("duality", trap)
    assert (m.lbp.strong_duality["game"].body.polynomial_degree(), len(m.lbp.M)) == (2, 0)
    m.lbp.s.setub(1e3)
    assert best(m, "scip_direct") == pytest.approx(102, abs=1e-2)


def switched(trap):
    leader, follower = trap.game.leader, trap.game.follower
    leader.x.domain, trap.rate = pyo.Binary, pyo.Param(mutable=True, initialize=2)
    follower.demand.set_value(trap.rate * leader.x - 0.01 * follower.y <= 1)
    return trap


def test_m_is_derived_where_it_can_be_and_params_stay_symbolic(trap, caplog):
    m = transformed("duality", switched(trap))
    assert m.lbp.M.extract_values() == {"game.follower.demand:ub": pytest.approx(100)}
    assert m.lbp.proved["game.follower.demand:ub"]
    assert not caplog.records
    assert best(m) == pytest.approx(101)
    m.rate = 3
    assert best(m) == pytest.approx(201)
    assert best(transformed("duality", trap, big_m={"game.follower.demand": 50})) == pytest.approx(0)


def test_a_binary_in_an_equality_has_a_guessed_bound_on_both_sides(trap, caplog):
    follower = switched(trap).game.follower
    follower.copy = pyo.Var()
    follower.tie = pyo.Constraint(expr=follower.copy == follower.y + 5 * trap.game.leader.x)
    follower.cost.set_value(3 * follower.y - 2 * follower.copy)
    m = transformed("duality", trap)
    assert "lbp.duality guessed 1 of 2 M" in caplog.text
    assert best(m) == pytest.approx(solve(trap, "lbp_global").bilevel.leader_objective)
    assert m.lbp.get_multiplier(m.game.follower.tie).value == pytest.approx(-2)

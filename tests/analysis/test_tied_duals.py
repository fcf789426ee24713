"""The worst case over tied duals, against markets that are cleared again beside the point."""

import math

import pyomo.environ as pyo
import pytest

from pyomo_lbp import DecisionOf, DualOf, check_point
from testbed.models.tied import battery
from tests.modeling.test_decisions import led
from tests.problems import solve


def buyer():
    """It buys all 60 of hydro, where any price from 10 to 30 clears the market."""
    m, cleared = led()
    m.demand, m.paid = DecisionOf(cleared.demand, bounds=(0, 150)), DualOf(cleared.balance)
    m.surplus = pyo.Objective(expr=(45 - m.paid) * m.demand, sense=pyo.maximize)
    return m, cleared


@pytest.mark.parametrize("solver", ["lbp_local", "lbp_global"])
def test_the_summary_says_what_the_tie_is_worth(solver):
    m, _ = buyer()
    assert "give 900, which is 57.1% worse" in solve(m, solver).solver.message


def test_without_a_tie_it_says_nothing():
    m, _ = buyer()
    m.demand.setub(59)
    assert "tie" not in solve(m, "lbp_global").solver.message
    assert check_point(m).worst_case_objective == pytest.approx(35 * 59)


def test_a_named_sum_follows_and_a_limit_can_break():
    m, _ = buyer()
    m.bill = pyo.Var()
    m.named = pyo.Constraint(expr=m.bill == m.paid * m.demand)
    m.surplus.set_value(45 * m.demand - m.bill)
    m.paid.setub(25)
    m.most = pyo.Constraint(expr=m.bill <= 1000)
    assert "can break 'paid', 'most'" in solve(m, "lbp_global").solver.message
    report = check_point(m)
    assert (report.worst_case_objective, report.worst_case_violations) == (900, {"paid": 5, "most": 800})


def test_a_response_and_its_price_may_both_tie():
    m, cleared = led()
    m.offer, m.paid = DecisionOf(cleared.price["coal"], bounds=(0, 100)), DualOf(cleared.balance)
    m.profit = pyo.Objective(expr=(m.paid - 30) * cleared.output["coal"], sense=pyo.maximize)
    assert solve(m, "lbp_global").bilevel.leader_objective == 800
    assert check_point(m).worst_case_objective == pytest.approx(0, abs=1e-6)


def test_at_the_edge_of_feasibility_there_is_no_worst():
    m, cleared = buyer()
    cleared.shed.fix(0)
    m.demand.fix(150)
    solve(m, "lbp_global")
    assert check_point(m).worst_case_objective == -math.inf


def test_a_quadratic_follower():
    m, cleared = buyer()
    cleared.cost.expr += 0.05 * cleared.output["hydro"] ** 2
    m.demand.fix(60)
    assert solve(m, "lbp_global").bilevel.leader_objective == pytest.approx(29 * 60)
    assert check_point(m).worst_case_objective == pytest.approx(900)


def test_a_schedule_is_worth_what_slightly_larger_trades_are_paid():
    m = battery(0, days=1)
    own = m.game[0].leader
    revenue = sum(own.price[t, n] * (own.discharge[n, t] - own.charge[n, t]) for n, t in own.charge)
    m.value.set_value(revenue)
    best, worst = solve(m, "lbp_global").bilevel.leader_objective, check_point(m).worst_case_objective
    m.rows.deactivate()
    for var in (*own.charge.values(), *own.discharge.values()):
        var.setub(None)
        var.fix(var.value * (1 + 1e-5))
    assert worst == pytest.approx(solve(m, "lbp_global").bilevel.leader_objective, rel=1e-4)
    assert worst < 0.95 * best

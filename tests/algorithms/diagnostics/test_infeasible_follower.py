"""The warning that an opposed leader can leave the follower infeasible."""

import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelBlock
from pyomo_lbp.algorithms.running import worst_case
from pyomo_lbp.examples import e1, e2, e3
from tests.problems import solve, status

SOLVERS = ["lbp_local", "lbp_global", "lbp_bigm"]


def warnings_of(m, caplog, solver="lbp_global"):
    caplog.clear()
    results = solve(m, solver)
    found = [record.getMessage() for record in caplog.records]
    assert all(warning in results.solver.message for warning in found)
    return found


def depots(budget, attack=pyo.Binary, slack=False, flow=pyo.NonNegativeReals, product=False):
    """Each of six towns is served by two of six depots, so it takes two closed neighbours to cut one off."""
    m, six = pyo.ConcreteModel(), range(6)
    m.close = pyo.Var(six, within=attack)
    m.budget = pyo.Constraint(expr=sum(m.close.values()) <= budget)
    m.game = BilevelBlock()
    f = m.game.follower
    f.ship, f.short = pyo.Var(six, [0, 1], within=flow, bounds=(0, 9)), pyo.Var(six, bounds=(0, 9 * slack))
    f.demand = pyo.Constraint(six, rule=lambda _, t: 2 * sum(f.ship[t, :]) + f.short[t] >= 3)

    def stock(_, d):
        sent = f.ship[d, 0] + f.ship[d - 1 if d else 5, 1]
        return m.close[d] * sent <= 0 if product else sent <= 9 * (1 - m.close[d])

    f.stock = pyo.Constraint(six, rule=stock)
    cost = sum((1 + t * k) * f.ship[t, k] for t, k in f.ship) + (100 * sum(f.short.values()) if slack else 0)
    f.cost, m.harm = pyo.Objective(expr=cost), pyo.Objective(expr=cost, sense=pyo.maximize)
    return m


FORMS = [{}, {"attack": pyo.UnitInterval}, {"product": True}, {"flow": pyo.NonNegativeIntegers}]


@pytest.mark.parametrize("form", FORMS, ids=lambda form: next(iter(form), "plain"))
def test_only_where_a_decision_within_the_budget_does_it(form, caplog):
    assert not warnings_of(depots(1, **form), caplog)
    assert not warnings_of(depots(2, slack=True, **form), caplog)
    (warning,) = warnings_of(depots(2, **form), caplog)
    assert all(words in warning for words in ("infeasible", "worst case", "slack", "close["))


@pytest.mark.parametrize("solver", SOLVERS)
def test_each_solver_warns_and_keeps_the_rule(solver, caplog):
    m = depots(2)
    assert len(warnings_of(m, caplog, solver)) == 1
    closed = [round(var.value) for var in m.close.values()]
    assert not any(closed[d] and closed[d - 1] for d in range(6))


def test_pessimistic_ties(caplog):
    m = depots(2)
    m.game.ties = "pessimistic"
    assert warnings_of(m, caplog)


def test_the_search_reports_what_the_cheap_test_missed(monkeypatch, caplog):
    monkeypatch.setattr(worst_case, "find_infeasible_decision", lambda *_: None)
    assert warnings_of(depots(2), caplog)


def test_a_leader_that_is_not_opposed_is_not_warned(caplog):
    m = depots(2)
    m.harm.set_value(3 * sum(m.close.values()) - m.game.follower.cost.expr)
    assert not warnings_of(m, caplog)


def test_an_objective_behind_an_equality(caplog):
    m = depots(2)
    m.total = pyo.Var()
    m.defined = pyo.Constraint(expr=m.total == m.game.follower.cost.expr)
    m.harm.set_value(m.total)
    assert warnings_of(m, caplog)


@pytest.mark.parametrize(("capacity", "is_short"), [(37, True), (38, False)])
def test_a_worst_case_of_demand(capacity, is_short, caplog):
    """Demand is at most 30 + 5 + 0.75 * 4 = 38."""
    m = pyo.ConcreteModel()
    m.surge = pyo.Var(range(3), bounds=(0, 1))
    m.budget = pyo.Constraint(expr=m.surge[0] + m.surge[1] + m.surge[2] <= 1.75)
    m.game = BilevelBlock()
    f = m.game.follower
    f.ship = pyo.Var(range(3), within=pyo.NonNegativeReals)
    f.demand = pyo.Constraint(range(3), rule=lambda _, j: f.ship[j] == 10 + (3 + j) * m.surge[j])
    f.capacity = pyo.Constraint(expr=sum(f.ship.values()) <= capacity)
    cost = 9 * f.ship[0] + f.ship[1] + f.ship[2]
    f.cost, m.harm = pyo.Objective(expr=cost), pyo.Objective(expr=cost, sense=pyo.maximize)
    assert len(warnings_of(m, caplog)) == is_short
    assert status(solve(m, "lbp_global")) == "optimal"


@pytest.mark.parametrize("example", [e1, e2, e3])
def test_the_papers_examples_draw_no_warning(example, caplog):
    assert not warnings_of(example(), caplog)


def test_a_leader_with_costs_of_its_own_is_warned_only_under_a_budget(caplog):
    m = depots(2)
    m.harm.expr -= sum(m.close.values())
    assert warnings_of(m, caplog)
    m.budget.deactivate()
    assert not warnings_of(m, caplog)
    m.game.follower.cost.expr -= sum(m.close.values())  # both levels now count the same
    assert warnings_of(m, caplog)


def test_levels_that_want_the_same_profit_draw_no_warning(caplog):
    """A planner sets the forecast under which a shop orders, and is paid what the shop really earns."""
    m = pyo.ConcreteModel()
    m.forecast, m.trend = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(-1, 1))
    m.sold, m.left = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(0, 8))
    m.game = BilevelBlock()
    f = m.game.follower
    f.order, f.sold, f.left = (pyo.Var(bounds=(0, 8)) for _ in range(3))
    f.demand = pyo.Constraint(expr=f.sold <= m.forecast + 3 * m.trend)
    for level in (m, f):
        level.stock = pyo.Constraint(expr=level.sold + level.left <= f.order)
        level.profit = pyo.Objective(expr=5 * level.sold + 3 * level.left - 4 * f.order, sense=pyo.maximize)
    assert not warnings_of(m, caplog)
    assert pyo.value(m.profit) == pytest.approx(4)

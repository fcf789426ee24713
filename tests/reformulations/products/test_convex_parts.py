"""Objectives that are convex only on the model's equalities, or only part by part."""

import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelBlock, BilevelError, check_point
from pyomo_lbp.engines.context import Context
from pyomo_lbp.modeling.compiler import compile_model
from pyomo_lbp.modeling.linear_model import LinearModel
from tests.problems import solve, solver_or_skip, status


def markets(spellings, own_square=0.0):
    """In each market a leader sells beside a price taker whose cost is 4, at the price 10 less the total.

    The taker sells up to 3 while the price is above its cost. So the leader's revenue is x (7 - x) up to 3,
    then 4 x up to 6, and then x (10 - x). Its best is 24, at 6.
    """
    m, each = pyo.ConcreteModel(), range(len(spellings))
    m.x, m.total = pyo.Var(each, range(2), bounds=(0, 4)), pyo.Var(each, within=pyo.NonNegativeReals)
    m.game = BilevelBlock()
    f = m.game.follower
    f.y = pyo.Var(each, bounds=(0, 3))
    f.cost = pyo.Objective(expr=sum((4 - 10 + m.total[t]) * f.y[t] for t in each))
    m.sums = pyo.Constraint(each, rule=lambda _, t: m.total[t] == sum(m.x[t, :]) + f.y[t])
    revenues = []
    for t, spelling in enumerate(spellings):
        own = sum(m.x[t, :])
        total = {"name": m.total[t], "sum": own + f.y[t], "both": (m.total[t] + own + f.y[t]) / 2}[spelling]
        revenues.append((10 - total) * own - own_square * m.x[t, 0] ** 2)
    m.revenue = pyo.Objective(expr=sum(revenues), sense=pyo.maximize)
    return m


@pytest.mark.parametrize("spellings", [["name"], ["sum"], ["both"], ["sum", "name", "both"]], ids=" ".join)
@pytest.mark.parametrize(("own_square", "best"), [(0, 24), (0.1, 23.6)])
def test_the_spelling_of_a_total_makes_no_difference(spellings, own_square, best):
    results = solve(m := markets(spellings, own_square), "lbp_global")
    assert status(results) == "optimal"
    assert results.bilevel.leader_objective == pytest.approx(best * len(spellings))
    assert check_point(m).follower_optimal


def test_a_budget_over_all_parts_does_not_join_them(monkeypatch):
    monkeypatch.setattr("pyomo_lbp.reformulations.products.convex_parts._MOST_COLUMNS", 6)
    m = markets(["sum"] * 3)
    m.budget = pyo.Constraint(expr=sum(m.x.values()) == 18)
    assert solve(m, "lbp_global").bilevel.leader_objective == pytest.approx(72)


def test_a_transformation_gets_the_convex_form():
    scip, m = solver_or_skip("scip_direct"), markets(["sum"])
    pyo.TransformationFactory("lbp.sos1").apply_to(m)
    (objective,) = m.component_data_objects(pyo.Objective, active=True)
    scip.solve(m)
    assert (pyo.value(objective), pyo.value(m.revenue)) == pytest.approx((24, 24), abs=1e-4)


def test_the_refusal_names_the_part_that_is_not_convex():
    m = markets(["sum", "sum"])
    m.u = pyo.Var(range(2), bounds=(0, 1))
    m.revenue.expr += m.u[0] * m.u[1]
    with pytest.raises(BilevelError, match=r"not concave because of u\[0\]\*u\[1\], and"):
        solve(m, "lbp_global")
    m.tie = pyo.Constraint(expr=m.u[0] + m.u[1] == 1)
    assert solve(m, "lbp_global").bilevel.leader_objective == pytest.approx(48.25)


def cournot():
    """A leader among two Cournot rivals, as an export from another language would write it."""
    m = pyo.ConcreteModel()
    m.own, m.profit = pyo.Var(bounds=(0, 12)), pyo.Var()
    m.sold, m.spare = (pyo.Var(range(2), within=pyo.NonNegativeReals) for _ in range(2))
    m.rival = BilevelBlock(range(2), follower_vars=lambda _, k: [m.sold[k], m.spare[k]])
    price = 12 - m.own - sum(m.sold.values())
    for k, game in m.rival.items():
        game.follower.plant = pyo.Constraint(expr=m.sold[k] + m.spare[k] == 5)
        game.follower.profit = pyo.Objective(expr=price * m.sold[k], sense=pyo.maximize)
    m.defines = pyo.Constraint(expr=m.profit == price * m.own)
    m.objective = pyo.Objective(expr=m.profit, sense=pyo.maximize)
    return m


def test_a_game_is_presolved():
    assert LinearModel(compile_model(cournot()), Context()).presolved.problem.n == 3
    assert status(solve(m := cournot(), "lbp_global")) == "optimal"
    assert (m.profit.value, m.own.value, m.spare[0].value) == pytest.approx((12, 6, 3))


def test_presolve_keeps_what_a_rival_takes_as_given():
    """Substituting the first's equality would put the second's own variable in its place."""
    m = pyo.ConcreteModel()
    m.x, m.sold = pyo.Var(bounds=(0, 1)), pyo.Var(range(2), bounds=(0, 10))
    m.rival = BilevelBlock(range(2), follower_vars=lambda _, k: [m.sold[k]])
    first, second = (game.follower for game in m.rival.values())
    first.copies = pyo.Constraint(expr=m.sold[0] == m.sold[1])
    second.room = pyo.Constraint(expr=m.sold[1] <= m.sold[0] + m.x)
    first.gain, second.gain = (pyo.Objective(expr=sold, sense=pyo.maximize) for sold in m.sold.values())
    m.cost = pyo.Objective(expr=m.x + m.sold[1])
    assert solve(m, "lbp_global").bilevel.leader_objective == 0

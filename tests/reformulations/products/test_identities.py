"""Which revenues linearise, and what is said of those that do not."""

import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelBlock, BilevelError, DualOf
from tests.problems import best, solve, status, transformed, without_presolve


def roads():
    """Ten travellers choose among two tolled roads, one of them narrow, and a free one."""
    m = pyo.ConcreteModel()
    m.toll = pyo.Var([0, 1], bounds=(0, 20))
    m.trip = BilevelBlock()
    f = m.trip.follower
    f.flow = pyo.Var(range(3), within=pyo.NonNegativeReals)
    f.demand = pyo.Constraint(expr=sum(f.flow.values()) == 10)
    f.narrow = pyo.Constraint(expr=f.flow[0] <= 4)
    f.cost = pyo.Objective(expr=(1 + m.toll[0]) * f.flow[0] + (3 + m.toll[1]) * f.flow[1] + 9 * f.flow[2])
    m.revenue = pyo.Objective(expr=m.toll[0] * f.flow[0] + m.toll[1] * f.flow[1], sense=pyo.maximize)
    return m, f


def total_flow(m, f):
    m.total = pyo.Var([0, 1])
    m.counted = pyo.Constraint([0, 1], rule=lambda _, a: m.total[a] == 2 * f.flow[a])
    m.revenue.set_value(sum(m.toll[a] * m.total[a] for a in (0, 1)))


def flat_fee(m, f):
    m.fee = pyo.Var(bounds=(0, 2))
    m.revenue.set_value(m.revenue.expr + m.fee * sum(f.flow.values()))


def capacity_rent(m, f):
    m.rent = DualOf(f.narrow)
    m.revenue.set_value(0.5 * m.revenue.expr - m.rent * f.flow[0])


def stepped_share(m, f):
    m.share = pyo.Var(within=pyo.Integers, bounds=(0, 5))
    m.revenue.set_value(m.revenue.expr + m.share * f.flow[2] * 2 - m.share)


@pytest.mark.parametrize(
    ("change", "optimum"),
    [(lambda m, f: None, 68), (total_flow, 136), (flat_fee, 88), (capacity_rent, 50), (stepped_share, 95)],
)
def test_revenues_that_linearise(change, optimum):
    m, f = roads()
    change(m, f)
    assert best(transformed("bigm", m, big_m=100)) == pytest.approx(optimum)
    assert status(solve(m, "lbp_global")) == "optimal"
    assert pyo.value(m.revenue) == pytest.approx(optimum)


def unequal_shares(m, f):
    m.revenue.set_value(m.toll[0] * f.flow[0] + 0.5 * m.toll[1] * f.flow[1])


def unpaid(m, f):
    m.revenue.set_value(m.revenue.expr + m.toll[0] * f.flow[2])


def also_a_capacity(m, f):
    m.width = pyo.Var(bounds=(0, 6))
    f.narrow.set_value(f.flow[0] <= m.width)


def wrong_dual(m, f):
    m.price = DualOf(f.demand)
    m.revenue.set_value(m.price * f.flow[0] + m.price * m.toll[0])


def square(m, f):
    m.revenue.set_value(m.revenue.expr + m.toll[0] ** 2)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (unequal_shares, "another share"),
        (unpaid, r"toll\[0\]\*trip.follower.flow\[2\].*does not pay"),
        (also_a_capacity, "'width' also moves the row 'trip.follower.narrow'"),
        (wrong_dual, "terms of its own row"),
        (square, r"toll\[0\]\*\*2"),
    ],
)
def test_revenues_that_do_not_are_refused_and_carried_over(change, reason):
    m, f = roads()
    change(m, f)
    with pytest.raises(BilevelError, match=f"'revenue'.*{reason}.*lbp.sos1"):
        solve(m)
    assert transformed("sos1", m).revenue.active


def test_an_integer_product_names_the_variable_to_bound(monkeypatch):
    without_presolve(monkeypatch)  # which finds a way around this one
    m, f = roads()
    m.open = pyo.Var(within=pyo.Binary)
    f.spare = pyo.Var(within=pyo.NonNegativeReals)
    f.link = pyo.Constraint(expr=m.open * f.spare >= f.flow[1] - 5)
    m.revenue.set_value(f.flow[1])
    with pytest.raises(BilevelError, match=r"Give 'trip\.follower\.spare' a lower and an upper bound"):
        solve(m)
    f.spare.setub(2)
    assert solve(m, "lbp_global").bilevel.leader_objective == pytest.approx(7)


def market(offers="price"):
    """Unit 0 is the leader's. Two hours at two buses, and each unit has a ramp."""
    m, units, hours = pyo.ConcreteModel(), range(3), range(2)
    m.offer = pyo.Var(hours, bounds=(0, 50))
    m.market = BilevelBlock()
    f = m.market.follower
    f.g, f.flow = pyo.Var(units, hours, bounds=(0, 10)), pyo.Var(hours, bounds=(-4, 4))
    f.north = pyo.Constraint(hours, rule=lambda _, t: f.g[0, t] + f.g[1, t] - f.flow[t] == 8)
    f.south = pyo.Constraint(hours, rule=lambda _, t: f.g[2, t] + f.flow[t] == 6)
    f.ramp = pyo.Constraint(units, rule=lambda _, u: (-3, f.g[u, 1] - f.g[u, 0], 3))
    f.cost = pyo.Objective(expr=sum(20 * f.g[1, t] + 40 * f.g[2, t] for t in hours))
    if offers == "price":
        f.cost.expr += sum(m.offer[t] * f.g[0, t] for t in hours)
    else:
        f.offered = pyo.Constraint(hours, rule=lambda _, t: f.g[0, t] <= m.offer[t])
    m.north, m.south = DualOf(f.north), DualOf(f.south)
    m.revenue = pyo.Objective(expr=sum(m.north[t] * f.g[0, t] for t in hours), sense=pyo.maximize)
    return m, f


def other_bus(m, f):
    m.revenue.set_value(m.south[0] * f.g[0, 0])


def quantity_offered(m, f):
    m.revenue.set_value(m.north[0] * m.offer[0])


def emission_cap(m, f):
    f.cap = pyo.Constraint(expr=f.g[0, 0] + 2 * f.g[1, 0] <= 12)


def one_hour(m, f):
    m.revenue.set_value(m.north[0] * f.g[0, 0])


def by_hour(m, f):
    m.revenue.expr += m.north[1] * f.g[0, 1]


def one_end_of_a_line(m, f):
    m.revenue.expr += m.south[0] * f.g[2, 0] + m.south[1] * f.g[2, 1] - m.north[0] * f.flow[0]


@pytest.mark.parametrize("offers", ["price", "quantity"])
@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (other_bus, "the row 'south[0]' does not hold 'g[0,0]'"),
        (quantity_offered, "the row 'north[0]' does not hold 'offer[0]'"),
        (emission_cap, "Through the row 'cap', 'g[0,0]' is tied to 'g[1,0]'"),
        (
            by_hour,
            "'north[1]' is counted at another weight, and the two are connected through the row 'ramp[0]'",
        ),
        (one_hour, "'ramp[0]'"),
        (one_end_of_a_line, "'flow[0]' is also in the row 'south[0]'"),
    ],
)
def test_a_market_revenue_that_is_refused_names_the_row_to_blame(offers, change, reason):
    m, f = market(offers)
    change(m, f)
    with pytest.raises(BilevelError) as caught:
        solve(m)
    assert reason in str(caught.value).replace("market.follower.", "")

"""Which revenues linearise, and what is said of those that do not."""

import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelBlock, BilevelError, DualOf
from tests.problems import best, solve, status, transformed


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
    m.revenue.set_value(m.revenue.expr - m.toll[0] ** 2)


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


def test_an_integer_product_names_the_variable_to_bound():
    m, f = roads()
    m.open = pyo.Var(within=pyo.Binary)
    f.spare = pyo.Var(within=pyo.NonNegativeReals)
    f.link = pyo.Constraint(expr=m.open * f.spare >= f.flow[1] - 5)
    m.revenue.set_value(f.flow[1])
    with pytest.raises(BilevelError, match=r"Give 'trip\.follower\.spare' a lower and an upper bound"):
        solve(m)
    f.spare.setub(2)
    assert solve(m, "lbp_global").bilevel.leader_objective == pytest.approx(7)

import pickle

import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelBlock, BilevelError, DualOf, check_point
from tests.problems import solve, status


def market_rows(follower, m):
    follower.g = pyo.Var(m.hours, range(3), within=pyo.NonNegativeReals)
    follower.cost = pyo.Objective(rule=market_cost)
    follower.balance = pyo.Constraint(m.hours, rule=balance)
    follower.offered = pyo.Constraint(m.hours, rule=offered)
    follower.capacity = pyo.Constraint(m.hours, rule=capacity)


def market_cost(f):
    return sum(20 * f.g[t, 1] + 90 * f.g[t, 2] for t in f.model().hours)


def balance(f, t):
    return sum(f.g[t, :]) == 10 * t


def offered(f, t):
    return f.g[t, 0] <= f.model().q[t]


def capacity(f, t):
    return f.g[t, 1] <= 8


def profit(m):
    return sum(m.price[t] * m.market.follower.g[t, 0] for t in m.hours)


def market(kind=pyo.ConcreteModel, **keywords):
    """Selling 2 at 90 in the first hour loses to 10 at 20; in the second, 12 at 90 wins."""
    m = kind()
    m.hours = pyo.Set(initialize=[1, 2])
    m.q = pyo.Var(m.hours, bounds=(0, 15))
    m.market = BilevelBlock()
    market_rows(m.market.follower, m)
    m.price = DualOf(m.market.follower.balance, **keywords)
    m.profit = pyo.Objective(rule=profit, sense=pyo.maximize)
    return m


@pytest.mark.parametrize(
    "make",
    [
        market,
        lambda: market().clone(),
        lambda: pickle.loads(pickle.dumps(market())),
        lambda: market(pyo.AbstractModel).create_instance(),
    ],
    ids=["plain", "clone", "pickle", "abstract"],
)
def test_duals_go_the_leaders_way_and_match_the_suffix(make):
    m = make()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert status(solve(m, "lbp_global")) == "optimal"
    assert pyo.value(m.profit) == pytest.approx(200 + 1080)
    assert (
        [m.price[t].value for t in m.hours]
        == [m.dual[m.market.follower.balance[t]] for t in m.hours]
        == [20, 90]
    )


def test_bounds_and_fixing_restrict_the_leader():
    m = market(bounds=(None, 50))
    assert solve(m, "lbp_global").bilevel.leader_objective == pytest.approx(200 + 600)
    m.price[1].fix(40)
    assert solve(m, "lbp_global").bilevel.leader_objective == pytest.approx(80 + 600)


def test_a_dual_that_nothing_depends_on_is_reported(trap):
    trap.price = DualOf(trap.game.follower.demand)
    assert status(solve(trap, "lbp_global")) == "optimal"
    assert trap.price.value == pytest.approx(-100)


def test_each_follower_has_its_own_duals():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 3))

    def buyer(block, k):
        f = block.follower
        f.y = pyo.Var(within=pyo.NonNegativeReals)
        f.need = pyo.Constraint(expr=f.y + m.x >= k)
        f.cost = pyo.Objective(expr=k * f.y) if k == 1 else pyo.Objective(expr=-k * f.y, sense=pyo.maximize)
        block.leader.price = DualOf(f.need)

    m.buyer = BilevelBlock([1, 2], rule=buyer)
    prices = [m.buyer[k].leader.price for k in (1, 2)]
    m.gain = pyo.Objective(expr=0.5 * m.x + prices[0] - prices[1], sense=pyo.maximize)
    assert solve(m, "lbp_global").bilevel.leader_objective == pytest.approx(3.5)
    assert [price.value for price in prices] == [1, -2]


def test_a_wrong_dual_fails_the_check():
    m = market()
    solve(m, "lbp_global")
    m.price[2] = 95
    report = check_point(m)
    assert not report.feasible and report.violations == {"price[2]": pytest.approx(5)}


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda m: m.market.follower.balance[1].deactivate(), r"'price\[1\]'.*no active row"),
        (lambda m: m.market.follower.capacity[1].set_value(m.price[1] <= 3), r"capacity\[1\]' uses the dual"),
        (lambda m: setattr(m.price[1], "domain", pyo.Integers), r"'price\[1\]'.*continuous"),
        (lambda m: DualOf(m.q), "takes a follower's Constraint"),
    ],
)
def test_misused_duals(spoil, message):
    m = market()
    with pytest.raises(BilevelError, match=message):
        spoil(m)
        solve(m)


def toll_road(rows, limit):
    """The toll is the price of one more trip, less 1. `limit` makes the DualOf before there is any row."""
    m = pyo.ConcreteModel()
    m.toll, m.trip = pyo.Var(bounds=(0, 20)), BilevelBlock()
    f = m.trip.follower
    f.road = pyo.Var([0, 1], within=pyo.NonNegativeReals)
    f.cost = pyo.Objective(expr=(1 + m.toll) * f.road[0] + 9 * f.road[1])
    m.revenue = pyo.Objective(expr=m.toll * f.road[0], sense=pyo.maximize)
    f.rows = rows()
    limit(m, f.rows)
    demand = f.road[0] + f.road[1] == 10
    return m, lambda: f.rows.add(demand) if isinstance(f.rows, pyo.ConstraintList) else f.rows.add(1, demand)


def declared(**keywords):
    return lambda m, rows: m.add_component("fare", DualOf(rows, **keywords))


def afterwards(change):
    return lambda m, rows: (declared()(m, rows), change(m.fare))


LIMITS = {
    "tuple": declared(bounds=(None, 7)),
    "dict": declared(bounds={1: (0, 7)}),
    "rule": declared(bounds=lambda _, k: (None, 6 + k)),
    "within": declared(within=pyo.RangeSet(0, 7, 0)),
    "setub": afterwards(lambda fare: fare.setub(7)),
    "fix": afterwards(lambda fare: fare.fix(7)),
    "domain": afterwards(lambda fare: setattr(fare, "domain", pyo.RangeSet(0, 7, 0))),
}


@pytest.mark.parametrize("limit", LIMITS)
@pytest.mark.parametrize(
    "rows", [pyo.ConstraintList, lambda: pyo.Constraint([1, 2]), lambda: pyo.Constraint(pyo.Any)]
)
def test_a_bound_counts_for_rows_that_come_later(rows, limit):
    m, add_row = toll_road(rows, LIMITS[limit])
    add_row()
    assert solve(m.clone(), "lbp_global").bilevel.leader_objective == pytest.approx(60)
    m.toll.value, m.trip.follower.road[0].value, m.trip.follower.road[1].value = 8, 10, 0
    for member in m.fare.values():
        member.set_value(7)
    assert check_point(m).violations == {"fare[1]": pytest.approx(2)}


def test_a_bound_on_the_dual_of_a_skipped_row_is_idle():
    m = market(pyo.AbstractModel, bounds=(None, 50))
    m.market.follower.spare = pyo.Constraint(m.hours, rule=lambda f, t: pyo.Constraint.Skip)
    m.market.leader.rent = DualOf(m.market.follower.spare, bounds=(0, 1))
    assert solve(m.create_instance(), "lbp_global").bilevel.leader_objective == pytest.approx(800)

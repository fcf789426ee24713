"""The warning that a price looks turned round."""

import gzip
import json

import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelBlock, DualOf
from pyomo_lbp.modeling.compiler import compile_model
from testbed.cases import build
from testbed.models.pricing import read_pricing
from tests.problems import SHARED, needs_shared, shared_cases, solve

HOURS = range(3)


def market(supply_first=True, welfare=False, inequality=False, blocks=False, costs=(20, 20, 20)):
    """Unit 0 sells what the leader offers, against two rivals and a demand that bids 90."""
    m = pyo.ConcreteModel()
    m.offer, m.market = pyo.Var(HOURS, bounds=(0, 15)), BilevelBlock()
    f = m.market.follower
    f.g, f.d = pyo.Var(range(3), HOURS, bounds=(0, 12)), pyo.Var(HOURS, bounds=(0, 14))
    f.offered = pyo.Constraint(HOURS, rule=lambda _, t: f.g[0, t] <= m.offer[t])

    def balance(_, t):
        supply = sum(f.g[:, t])
        if inequality:
            return supply - f.d[t] >= 0 if supply_first else f.d[t] <= supply
        return supply == f.d[t] if supply_first else f.d[t] == supply

    f.balance = pyo.Constraint(HOURS, rule=balance)
    cost = sum(costs[t] * f.g[1, t] + 50 * f.g[2, t] - 90 * f.d[t] for t in HOURS)
    if blocks:
        f.total = pyo.Var()
        f.counted, cost = pyo.Constraint(expr=f.total == cost), f.total
    f.cost = pyo.Objective(expr=-cost if welfare else cost, sense=pyo.maximize if welfare else pyo.minimize)
    m.dual_of_balance = DualOf(f.balance)
    return m, f


def revenue(m, f, price):
    m.goal = pyo.Objective(expr=sum(price(t) * f.g[0, t] for t in HOURS), sense=pyo.maximize)


def negated_profit(m, f, price):
    m.goal = pyo.Objective(expr=sum((5 - price(t)) * f.g[0, t] for t in HOURS))


def named_profit(m, f, price):
    m.profit = pyo.Var()
    m.defined = pyo.Constraint(expr=m.profit == sum((price(t) - 5) * f.g[0, t] for t in HOURS))
    m.goal = pyo.Objective(expr=m.profit, sense=pyo.maximize)


def named_price(m, f, price):
    m.price = pyo.Var(HOURS)
    m.defined = pyo.Constraint(HOURS, rule=lambda _, t: m.price[t] == price(t))
    revenue(m, f, m.price.__getitem__)


def revenue_floor(m, f, price):
    m.floor = pyo.Constraint(expr=sum(price(t) * f.g[0, t] for t in HOURS) >= 100)
    m.goal = pyo.Objective(expr=sum(m.offer.values()))


def consumer(m, f, price):
    m.goal = pyo.Objective(expr=sum(price(t) * f.d[t] for t in HOURS))


def payments_to_all(m, f, price):
    m.goal = pyo.Objective(expr=sum(price(t) * f.g[u, t] for u, t in f.g))


def average_price(m, f, price):
    m.goal = pyo.Objective(expr=sum(price(t) + m.offer[t] for t in HOURS))


def price_cap(m, f, price):
    m.cap = pyo.Constraint(HOURS, rule=lambda _, t: price(t) <= 40)
    m.goal = pyo.Objective(expr=sum(m.offer.values()))


def sign_warnings(m):
    return [warning for warning in compile_model(m).warnings if "sign" in warning]


@pytest.mark.parametrize(
    "leader",
    [
        revenue,
        negated_profit,
        named_profit,
        named_price,
        revenue_floor,
        consumer,
        payments_to_all,
        average_price,
        price_cap,
    ],
)
@pytest.mark.parametrize("form", [{}, {"inequality": True}, {"blocks": True}], ids=str)
def test_each_way_round(leader, form):
    for supply_first in (True, False):
        for welfare in (True, False):
            is_positive = supply_first != welfare
            m, f = market(supply_first, welfare, **form)
            leader(m, f, m.dual_of_balance.__getitem__)
            assert len(sign_warnings(m)) == (not is_positive), (supply_first, welfare)
            if not is_positive:  # the remedy ends the warning
                m, f = market(supply_first, welfare, **form)
                leader(m, f, lambda t, m=m: -m.dual_of_balance[t])
                assert not sign_warnings(m), (supply_first, welfare)


def test_the_warning_is_logged_and_in_the_message_and_changes_no_result(caplog):
    m, f = market(supply_first=False)
    revenue(m, f, m.dual_of_balance.__getitem__)
    results = solve(m, "lbp_global")
    (record,) = caplog.records
    assert all(word in record.getMessage() for word in ("sign", "'market.follower.balance[0]'", "Negate"))
    assert record.getMessage() in results.solver.message
    assert results.bilevel.leader_objective == 0


@pytest.mark.parametrize("leader", [revenue, negated_profit, average_price, payments_to_all, price_cap])
def test_a_negative_price_in_some_hours_is_no_fault(leader):
    m, f = market(costs=(20, -300, 20))
    f.g[1, 1].setub(50)
    leader(m, f, m.dual_of_balance.__getitem__)
    assert not sign_warnings(m)
    solve(m, "lbp_global")
    assert m.dual_of_balance[1].value < 0


def turned_round(case):
    """The case with each row that has a dual negated."""
    for row in (row for row in case["follower"]["rows"] if "dual" in row):
        row["coef"] = {name: -entry for name, entry in row["coef"].items()}
        row["lb"], row["ub"] = (None if side is None else -side for side in (row["ub"], row["lb"]))
    return case


def has_duals(case):
    return any("dual" in row for row in case["follower"]["rows"])


@pytest.mark.parametrize("case", shared_cases(has_duals, "by-feature/products"))
def test_the_published_cases(case):
    assert not sign_warnings(build(case))
    assert sign_warnings(build(turned_round(case)))


@needs_shared
def test_everyday_markets():
    cases = [json.loads(gzip.decompress(path.read_bytes())) for path in SHARED.glob("everyday/*.json.gz")]
    markets = [case for case in cases if has_duals(case)]
    assert markets
    for case in markets:
        assert not sign_warnings(build(case)), case["id"]
        assert sign_warnings(build(turned_round(case))), case["id"]
    assert not sign_warnings(read_pricing(min(SHARED.glob("pricing/bidding/*"))))

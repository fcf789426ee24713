"""Smooth convex followers, against their optima in closed form or by a scan."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import brentq

from pyomo_lbp import BilevelBlock, BilevelError, DecisionOf, DualOf, check_point
from tests.problems import best, snapshot, solve, transformed


def model(upper=4):
    m = pyo.ConcreteModel()
    m.x, m.game = pyo.Var(bounds=(0.5, upper)), BilevelBlock()
    return m, m.game.follower


def isoelastic():
    """The buyer takes y = 1 / x², and the seller's margin (x - 1) y is best at x = 2."""
    m, f = model()
    f.y = pyo.Var(bounds=(0.01, 9))
    f.surplus = pyo.Objective(expr=2 * pyo.sqrt(f.y) - m.x * f.y, sense=pyo.maximize)
    m.profit = pyo.Objective(expr=(m.x - 1) * f.y, sense=pyo.maximize)
    return m, 0.25


def contest():
    """The rival's effort is sqrt(4x) - x, and the leader's gain 6x / (x + y) - x is best at x = 2.25."""
    m, f = model()
    f.y = pyo.Var(bounds=(0, 9))
    f.gain = pyo.Objective(expr=4 * f.y / (m.x + f.y) - f.y, sense=pyo.maximize)
    m.gain = pyo.Objective(expr=6 * m.x / (m.x + f.y) - m.x, sense=pyo.maximize)
    return m, 2.25


def variance():
    """The investor earns 5 sqrt(x) within the variance x, at a dual of 2.5 / sqrt(x)."""
    m, f = model()
    f.share, f.limit = pyo.Var([3, 4], bounds=(-9, 9)), pyo.Param(mutable=True, initialize=1)
    f.risk = pyo.Constraint(expr=sum(share**2 for share in f.share.values()) <= f.limit)
    f.income = pyo.Objective(expr=sum(rate * share for rate, share in f.share.items()), sense=pyo.maximize)
    m.limit, m.price = DecisionOf(f.limit, bounds=(0.5, 4)), DualOf(f.risk, bounds=(2, 9))
    m.gain = pyo.Objective(expr=f.income.expr, sense=pyo.maximize)
    return m, 6.25


def weight():
    """Under the weight x on its square, the follower takes y = 1 / x."""
    m, f = model()
    f.y = pyo.Var(bounds=(-9, 9))
    f.cost, m.cost = pyo.Objective(expr=m.x * f.y**2 - 2 * f.y), pyo.Objective(expr=4 * f.y + m.x)
    return m, 4


def test_each_player_of_a_game_is_stationary_in_its_own_effort():
    m = pyo.ConcreteModel()
    m.prize, m.game = pyo.Var(initialize=2), BilevelBlock([0, 1])
    players = [own.follower for own in m.game.values()]
    for player in players:
        player.y = pyo.Var(initialize=0.5)
    total = sum(player.y for player in players)
    for player in players:
        player.cost = pyo.Objective(expr=player.y - m.prize * player.y / total)
    m.cost = pyo.Objective(expr=m.prize - total)
    pyo.TransformationFactory("lbp.kkt").apply_to(m, assume_convex=True)
    assert [row.body() - row.ub for row in m.lbp.stationarity.values()] == pytest.approx([0, 0])
    assert check_point(m).follower_optimal
    players[0].y.value = 0.6
    assert check_point(m).follower_optimal is False


@pytest.mark.parametrize("make", [isoelastic, contest, variance, weight])
def test_the_solvers_name_the_route_and_it_leads_to_the_optimum(make):
    m, optimum = make()
    before = snapshot(m)
    with pytest.raises(BilevelError, match="assume_convex=True"):
        solve(m, "lbp_global")
    kkt = transformed("sos1", m, assume_convex=True)
    assert snapshot(m) == before
    assert best(kkt, "scip_direct", timelimit=20) == pytest.approx(optimum, abs=1e-4)
    report = check_point(kkt)
    assert (report.follower_optimal, report.violations) == (True, {})
    assert report.leader_objective == pytest.approx(optimum, abs=1e-4)


@pytest.mark.parametrize("name", ["kkt", "sos1", "penalty"])
def test_the_stationarity_rows_hold_at_the_optimum_and_keep_their_params(name):
    m, _ = isoelastic()
    f = m.game.follower
    f.taste = pyo.Param(mutable=True, initialize=1)
    f.surplus.expr = 2 * f.taste * pyo.sqrt(f.y) - m.x * f.y
    m = transformed(name, m, assume_convex=True)
    (row,), f = m.lbp.stationarity.values(), m.game.follower
    m.lbp.s.fix(0)
    m.x.value, f.y.value = 2, 1
    assert pyo.value(row.body - row.upper) == pytest.approx(-1)
    f.taste = 2
    assert pyo.value(row.body - row.upper) == pytest.approx(0)


def test_only_a_vouched_follower_is_called_optimal():
    m, _ = isoelastic()
    m.x.value, m.game.follower.y.value = 2, 0.25
    vouched = transformed("kkt", m, assume_convex=True)
    assert [check_point(one).follower_optimal for one in (m, vouched)] == [None, True]
    for one in (m, vouched):
        one.game.follower.y.value = 0.251
        report = check_point(one)
        assert (report.feasible, report.follower_optimal, report.local_optimum) == (True, False, None)


def test_a_curved_row_and_its_dual_are_checked():
    m = transformed("kkt", variance()[0], assume_convex=True)
    f = m.game.follower
    m.limit.value, m.price.value, f.share[3].value, f.share[4].value = 1, 2.5, 0.6, 0.8
    assert (check_point(m).feasible, check_point(m).follower_optimal) == (True, True)
    m.price.value = 3
    assert check_point(m).violations == {"price": pytest.approx(0.5)}
    f.share[3].value = f.share[4].value = math.sqrt(0.5)
    assert check_point(m).follower_optimal is False
    f.share[3].value = 1
    assert check_point(m).violations["game.follower.risk"] == pytest.approx(0.5)


def test_tolls_on_two_congested_roads():
    def time(free, flow):
        return free * (1 + 0.15 * (flow / 2) ** 4)

    def revenue(toll):
        return toll * brentq(lambda v: time(10, v) + toll - time(15, 5 - v), -1, 5)

    m, f = model(upper=40)
    f.flow = pyo.Var([10, 15], bounds=(0, 5))
    f.demand = pyo.Constraint(expr=sum(f.flow.values()) == 5)
    integrals = sum(free * (flow + 0.03 * flow**5 / 16) for free, flow in f.flow.items())
    f.cost, m.revenue = (
        pyo.Objective(expr=integrals + m.x * f.flow[10]),
        pyo.Objective(expr=-m.x * f.flow[10]),
    )
    found = -best(transformed("sos1", m, assume_convex=True), "scip_direct", timelimit=20)
    assert found == pytest.approx(max(map(revenue, np.linspace(0.5, 40, 400))), rel=1e-4)


def test_the_option_is_a_flag_of_three_transformations():
    for name, given in (("bigm", True), ("kkt", "yes")):
        with pytest.raises(BilevelError, match="assume_convex"):
            transformed(name, isoelastic()[0], assume_convex=given)

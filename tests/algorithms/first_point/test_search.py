"""A large model has a verified point before its set-up begins."""

import itertools
from contextlib import suppress
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelBlock, check_point
from pyomo_lbp.algorithms.first_point import search
from pyomo_lbp.algorithms.kinds import table
from pyomo_lbp.algorithms.kinds.linear.kind import LINEAR
from pyomo_lbp.engines.context import Stopped
from pyomo_lbp.errors import ModelError
from pyomo_lbp.modeling.linear_model import LinearModel
from testbed.cases import build, point
from testbed.families.kinds import KINDS
from testbed.models.studies import chargers, subscriptions
from tests.problems import ordinary_oracles, solve, status


@pytest.fixture
def all_large(monkeypatch):
    monkeypatch.setattr(search, "_LARGE", 0)
    monkeypatch.setattr(search, "_LARGE_IF_PLAIN", 0)


@pytest.fixture
def endless_set_up(all_large, monkeypatch):
    def stop(_):
        raise Stopped

    monkeypatch.setattr(LinearModel, "presolved", property(stop))


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_has_a_feasible_point_without_its_set_up(kind, request):
    oracles, found = list(ordinary_oracles(kind, range(12))), 0
    request.getfixturevalue("endless_set_up")
    for oracle in oracles:
        model = build(oracle.case, oracle.ties)
        with suppress(ModelError):
            results = solve(model, "lbp_global")
            assert status(results) == "maxTimeLimit"
            if results.bilevel.leader_objective is not None:
                assert oracle.is_near_feasible(point(model))
                assert results.bilevel.iterations["step"].iloc[0] == "first point"
                assert "The search had not begun" in results.solver.message
                found += 1
    assert found >= 2


def test_the_search_finds_the_best_of_two_prices(endless_set_up):
    """Each buyer takes the good with the larger surplus, if it has one. The optimum is at whole prices."""
    worth, m = np.random.default_rng(0).integers(1, 20, (40, 2)), pyo.ConcreteModel()
    m.price, m.game = pyo.Var([0, 1], bounds=(0, 20)), BilevelBlock(range(40))
    for k, game in m.game.items():
        f = game.follower
        f.buy = pyo.Var([0, 1], within=pyo.Binary)
        f.one = pyo.Constraint(expr=f.buy[0] + f.buy[1] <= 1)
        f.cost = pyo.Objective(expr=sum((m.price[j] - worth[k, j]) * f.buy[j] for j in (0, 1)))
    m.revenue = pyo.Objective(
        expr=sum(m.price[j] * game.follower.buy[j] for game in m.game.values() for j in (0, 1)),
        sense=pyo.maximize,
    )
    best = max(
        sum(max((0, 0), *zip(own - prices, prices, strict=True))[1] for own in worth)
        for prices in itertools.product(range(21), repeat=2)
    )
    first, polished = solve(m).bilevel.iterations["objective"]
    assert first < 0.97 * best <= polished <= best + 1e-6
    assert check_point(m).follower_optimal


def test_the_search_keeps_to_an_equality_on_the_prices(all_large):
    report = solve(chargers(0, cars=4, hours=6), "lbp_global").bilevel
    first, polished = report.iterations.query("step == 'first point'")["objective"]
    assert report.status == "optimal"
    assert first < 0.99 * report.leader_objective <= polished


def test_no_cheap_decision_lies_at_a_bound_that_stands_for_no_limit(endless_set_up):
    m = subscriptions(0, homes=3)
    m.price.setub(9e18)
    assert solve(m).bilevel.leader_objective is not None
    assert max(var.value for var in m.price.values()) <= 1e6 + 1


@pytest.mark.parametrize("spoilt", [0, 29])
def test_one_poor_response_among_many_tiny_followers_is_caught(spoilt, endless_set_up, monkeypatch):
    solve(m := subscriptions(0, homes=30))
    monkeypatch.undo()
    assert check_point(m).follower_optimal
    take = m.game[spoilt].follower.take
    take.set_values(dict.fromkeys(take, 0) | {min(take, key=lambda j: take[j].value): 1})
    report = check_point(m)
    assert (report.feasible, report.follower_optimal) == (True, False)


def test_a_better_first_point_is_not_lost_to_a_worse_local_optimum(all_large):
    """The response is a tent over x. The relaxation leads to x = 10, and doing nothing is better."""
    m = pyo.ConcreteModel()
    m.x, m.game = pyo.Var(bounds=(0, 10)), BilevelBlock()
    f = m.game.follower
    f.y = pyo.Var(bounds=(-50, 50))
    f.rows = pyo.Constraint([0, 1], rule=lambda _, k: f.y <= (m.x, 13 - m.x)[k])
    f.gain, m.cost = pyo.Objective(expr=f.y, sense=pyo.maximize), pyo.Objective(expr=f.y - 0.1 * m.x)
    with patch.object(
        table, "KINDS", (replace(LINEAR, local_steps=_from_the_relaxation(LINEAR.local_steps)),)
    ):
        steps = solve(m).bilevel.iterations
    assert steps["objective"].iloc[2] == pytest.approx(2)
    assert m.x.value == pytest.approx(0)


def _from_the_relaxation(steps):
    return steps._replace(by_default=lambda solver, _: steps.from_relaxation(solver))

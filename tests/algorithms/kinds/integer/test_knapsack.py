import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelBlock
from pyomo_lbp.algorithms.kinds.integer import knapsack
from pyomo_lbp.algorithms.scheduling import aspiration
from testbed.models.studies import projects
from tests.problems import solve

SUBSETS = np.array(list(itertools.product((0, 1), repeat=9)))


def removal(seed, unit=1.0, is_spent=False):
    """Nine items, of which the last cannot be removed, and the optimum by a list of all pairs of subsets."""
    (price, weight, profit), m = np.random.default_rng(seed).integers(10, 60, (3, 9)), pyo.ConcreteModel()
    budget = int(price[:3].sum())
    m.keep, m.game = pyo.Var(range(8), within=pyo.Binary), BilevelBlock()
    spent = sum(price[j] * (1 - m.keep[j]) for j in range(8))
    m.budget = pyo.Constraint(expr=spent == budget if is_spent else spent <= budget)
    f = m.game.follower
    f.pack = pyo.Var(range(9), within=pyo.Binary)
    f.room = pyo.Constraint(expr=sum(-unit * weight[j] * f.pack[j] for j in range(9)) >= -unit * 130.5)
    f.kept = pyo.Constraint(range(8), rule=lambda _, j: f.pack[j] <= m.keep[j])
    f.gain = pyo.Objective(expr=sum(profit[j] * f.pack[j] for j in range(9)), sense=pyo.maximize)
    m.loss = pyo.Objective(expr=unit * f.gain.expr + 7)
    fits = (SUBSETS @ price == budget if is_spent else SUBSETS @ price <= budget) & (SUBSETS[:, 8] == 0)
    packings = SUBSETS[SUBSETS @ weight <= 130]
    gains = np.where(SUBSETS[fits] @ packings.T == 0, packings @ profit, 0).max(axis=1)
    return m, pytest.approx(unit * gains.min() + 7)


@pytest.mark.parametrize("most_bytes", [1e8, 5e4], ids=["exact", "coarse"])
@pytest.mark.parametrize("seed", range(8))
def test_the_online_bound_loses_no_optimum(seed, most_bytes, monkeypatch):
    monkeypatch.setattr(knapsack, "_MOST_BYTES", most_bytes)
    monkeypatch.setattr(knapsack, "_NODES", 3)
    monkeypatch.setattr(knapsack, "_COARSEST", 1.0)
    m, optimum = removal(seed, unit=0.1 if seed % 2 else 1.0)
    report = solve(m, "lbp_global").bilevel
    assert (report.status, report.leader_objective) == ("optimal", optimum)
    assert report.proof.endswith("online packing")


@pytest.mark.parametrize("seed", range(4))
def test_a_budget_that_has_to_be_spent(seed):
    m, optimum = removal(seed, is_spent=True)
    report = solve(m, "lbp_global").bilevel
    assert (report.status, report.leader_objective) == ("optimal", optimum)


def test_a_search_with_cuts_has_a_bound_before_it_ends(monkeypatch):
    def bound():
        return solve(projects(0, items=30), "lbp_global", method="cuts", node_limit=60).bilevel.bound

    monkeypatch.setattr(aspiration, "_DELAY", math.inf)
    without, optimum = bound(), solve(projects(0, items=30), "lbp_global").bilevel.leader_objective
    monkeypatch.setattr(aspiration, "_DELAY", 0)
    monkeypatch.setattr(aspiration, "_SHARE", 0.5)
    assert without < 0.3 * optimum < 0.5 * optimum < bound() <= optimum

"""An integer leader gets a point quickly, though leader rows spoil rounding."""

import math
import random

import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelBlock, check_point
from pyomo_lbp.algorithms.composite.choice import global_steps
from pyomo_lbp.algorithms.kinds.linear import tasks as pair_search
from pyomo_lbp.algorithms.scheduling.task import completed
from pyomo_lbp.engines.context import Context, OutOfNodes
from pyomo_lbp.engines.milp import Ending, MixedIntegerSolution
from pyomo_lbp.lp.checked_milp import dive
from tests.algorithms.composite.test_subsolve import subsolves
from tests.problems import solve


def commitment(seed, hours=12, units=3):
    """Committed units have to supply exactly what a microgrid with a battery chooses to buy."""
    rng, m, times = random.Random(seed), pyo.ConcreteModel(), range(hours)
    m.on = pyo.Var(range(units), times, within=pyo.Binary)
    m.output = pyo.Var(range(units), times, within=pyo.NonNegativeReals)
    m.limit = pyo.Var(times, bounds=(0, 60))
    m.grid = BilevelBlock()
    f = m.grid.follower
    f.buy, f.own, f.stored = (pyo.Var(times, bounds=(0, most)) for most in (None, 25, 40))
    f.rows, m.rows = pyo.ConstraintList(), pyo.ConstraintList()
    for t in times:
        f.rows.add(f.buy[t] <= m.limit[t])
        f.rows.add(f.buy[t] + f.own[t] + f.stored[(t - 1) % hours] - f.stored[t] == rng.uniform(15, 45))
        m.rows.add(sum(m.output[:, t]) == f.buy[t] + rng.uniform(20, 120))
        for u in range(units):
            m.rows.add(m.output[u, t] <= (45 + 12 * u) * m.on[u, t])
            m.rows.add(m.output[u, t] >= (38 + 10 * u) * m.on[u, t])
    f.cost = pyo.Objective(expr=sum(rng.uniform(20, 40) * f.buy[t] + 30 * f.own[t] for t in times))
    m.cost = pyo.Objective(
        expr=sum((10 + u) * m.output[u, t] + 50 * m.on[u, t] for u, t in m.on) - 3 * sum(m.limit.values())
    )
    return m


@pytest.mark.parametrize("seed", range(2))
def test_the_dive_finds_the_first_point(seed, monkeypatch):
    monkeypatch.setattr(pair_search, "offer_relaxation", lambda _: None)
    monkeypatch.setattr(dive, "_TICKS_WITHOUT", 0)
    m = commitment(seed)
    assert solve(m, "lbp_global", node_limit=15).bilevel.leader_objective is not None
    report = check_point(m)
    assert report.feasible
    assert report.follower_optimal
    monkeypatch.setattr(dive, "solve_milp", lambda *_: MixedIntegerSolution(Ending.STOPPED))
    assert solve(commitment(seed), "lbp_global", node_limit=15).bilevel.leader_objective is None


def test_under_a_cutoff_no_time_goes_into_finding_just_any_point(monkeypatch):
    monkeypatch.setattr(pair_search, "offer_relaxation", lambda _: None)
    monkeypatch.setattr(dive, "_TICKS_WITHOUT", 0)
    monkeypatch.setattr(dive, "_on_relaxed_faces", lambda _: False)
    asked = []
    monkeypatch.setattr(dive, "_by_big_m", lambda solver: asked.append(solver.incumbent.value))
    for cutoff in (1e9, math.inf):
        with pytest.raises(OutOfNodes):
            completed(subsolves(commitment(0), Context(node_limit=15))[1](cutoff).steps(global_steps))
    assert asked == [math.inf]

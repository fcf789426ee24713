import itertools
import random

import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelBlock, DualOf, check_point
from pyomo_lbp.engines.context import Context
from pyomo_lbp.modeling.compiler import compile_model
from pyomo_lbp.reformulations.presolve.rounds import Presolve
from tests.problems import solve, status, without_presolve
from tests.reformulations.presolve.problems import assert_right, case_of, row

UNITS, HOURS = range(3), range(3)


def investor(seed, odd_cost=0, is_on=lambda x: x):
    """A firm builds plants and stores, which are paid the hourly price. Two of the hours are alike."""
    rng, m = random.Random(seed), pyo.ConcreteModel()
    m.build = pyo.Var(["plant", "store"], UNITS, within=pyo.Binary)
    m.market = BilevelBlock()
    f, demand = m.market.follower, [4, 4, rng.randint(11, 19)]
    f.made = pyo.Var(UNITS, HOURS, bounds=(0, 2))
    f.drawn = pyo.Var(UNITS, HOURS)
    f.rival = pyo.Var(range(3), HOURS, bounds=(0, 7))
    f.links = pyo.ConstraintList()
    for u in UNITS:
        f.links.add(sum(f.drawn[u, :]) == 0)
        for t in HOURS:
            f.links.add(f.made[u, t] <= 2 * is_on(m.build["plant", u]))
            f.links.add(f.drawn[u, t] <= is_on(m.build["store", u]))
            f.links.add(-f.drawn[u, t] <= is_on(m.build["store", u]))
    sold = [sum(f.made[:, t]) + sum(f.drawn[:, t]) for t in HOURS]
    f.balance = pyo.Constraint(HOURS, rule=lambda _, t: sold[t] + sum(f.rival[:, t]) == demand[t])
    f.cost = pyo.Objective(
        expr=3 * sum(f.made.values()) + sum((2 + 9 * k) * f.rival[k, t] for k, t in f.rival)
    )
    m.price = DualOf(f.balance)
    costs = {"plant": rng.randint(1, 9), "store": rng.randint(1, 5)}
    building = sum((costs[kind] + odd_cost * u) * is_on(m.build[kind, u]) for kind, u in m.build)
    margin = sum(m.price[t] * sold[t] for t in HOURS) - 3 * sum(f.made.values())
    m.profit = pyo.Objective(expr=margin - building, sense=pyo.maximize)
    return m


def integers_left(m):
    return Presolve(compile_model(m).problem, Context()).program.integer.sum()


@pytest.mark.sweep
@pytest.mark.parametrize("is_on", [lambda x: x, lambda x: 1 - x], ids=["x", "1 - x"])
@pytest.mark.parametrize("seed", range(3))
def test_identical_units_become_counts(seed, is_on, monkeypatch):
    m = investor(seed, is_on=is_on)
    assert integers_left(m) == 2
    results = solve(m, "lbp_global")
    assert (status(results), check_point(m).local_optimum) == ("optimal", True)
    assert solve(m, start="current").bilevel.leader_objective == pytest.approx(
        results.bilevel.leader_objective
    )

    def profit(counts):
        for (kind, u), var in m.build.items():
            var.fix(int(u < counts[kind == "store"]))
        return solve(m, "lbp_global").bilevel.leader_objective

    without_presolve(monkeypatch)
    assert results.bilevel.leader_objective == pytest.approx(
        max(map(profit, itertools.product(range(4), repeat=2)))
    )


def test_units_that_differ_in_a_cost_stay_apart():
    assert integers_left(investor(0, odd_cost=1e-9)) == 6


def test_whole_responses_are_not_shared_among_units():
    decisions, responses = ({f"{letter}{u}": (0, 1, "integer") for u in UNITS} for letter in "xy")
    rows = [row({f"y{u}": 1, f"x{u}": -1}, ub=0) for u in UNITS] + [row(dict.fromkeys(responses, 1), ub=2)]
    gains = dict.fromkeys(responses, -1)
    assert_right(case_of(decisions, responses, gains | dict.fromkeys(decisions, -1), gains, (), rows))

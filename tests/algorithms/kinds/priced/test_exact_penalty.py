"""A leader that sets both the follower's costs and its rows."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

from pyomo_lbp import BilevelBlock, check_point
from pyomo_lbp.errors import ModelError
from testbed.claims.judge import judge_seed
from testbed.claims.verdicts import RIGHT
from tests.problems import solve


def portfolio(seed, domain, most=4):
    """Four assets, whose shocks a hedge limits. At given hedges the follower's dual makes it an LP."""
    gain, risk, fee = np.random.default_rng(seed).uniform(0, 1, (3, 4)) * [[1], [2], [0.1]]
    m, each = pyo.ConcreteModel(), range(4)
    m.share, m.open, m.game = pyo.Var(each, bounds=(0, 1)), pyo.Var(each, within=domain), BilevelBlock()
    m.all = pyo.Constraint(expr=sum(m.share.values()) == 1)
    m.few = pyo.Constraint(expr=sum(1 - m.open[j] for j in each) <= most)
    f = m.game.follower
    f.shock = pyo.Var(each, within=pyo.NonNegativeReals)
    f.budget = pyo.Constraint(expr=sum(f.shock.values()) <= 2)
    f.limit = pyo.Constraint(each, rule=lambda _, j: 2 * f.shock[j] <= 0.8 + 1.2 * m.open[j])
    f.loss = pyo.Objective(expr=sum(risk[j] * m.share[j] * f.shock[j] for j in each), sense=pyo.maximize)
    m.cost = pyo.Objective(
        expr=sum(fee[j] * (1 - m.open[j]) - gain[j] * m.share[j] for j in each) + f.loss.expr
    )

    def cost(hedged):
        rows = np.hstack([np.diag(risk), -np.eye(4), -np.ones((4, 1))])
        costs = [*-gain, *(1 - 0.6 * np.array(hedged)), 2]
        return fee @ hedged + linprog(costs, rows, np.zeros(4), [[1] * 4 + [0] * 5], [1]).fun

    grid = (0, 1) if domain is pyo.Binary else (0, 0.5, 1)
    return m, min(cost(hedged) for hedged in itertools.product(grid, repeat=4) if sum(hedged) <= most)


@pytest.mark.parametrize("domain", [pyo.Binary, pyo.UnitInterval])
@pytest.mark.parametrize("seed", range(3))
def test_a_hedged_portfolio(seed, domain):
    m, optimum = portfolio(seed, domain, most=1 + seed)
    report = solve(m, "lbp_global").bilevel
    assert (report.status, report.leader_objective) == ("optimal", pytest.approx(optimum))
    assert check_point(m).follower_optimal
    assert solve(m, "lbp_global", start="current").bilevel.leader_objective == pytest.approx(optimum)


def test_the_local_solver_takes_binary_hedges_only():
    m, optimum = portfolio(0, pyo.Binary)
    assert solve(m).bilevel.leader_objective == pytest.approx(optimum)
    with pytest.raises(ModelError, match="also moves the row"):
        solve(portfolio(0, pyo.UnitInterval)[0])


@pytest.mark.parametrize(
    "spoil",
    [
        lambda m: m.few.set_value(sum(m.open.values()) >= 2.5),
        lambda m: m.few.set_value(m.open[0] >= m.share[0]),
        lambda m: m.few.set_value(m.game.follower.shock[0] <= 0.7),
        lambda m: m.cost.set_value(m.cost.expr + m.game.follower.shock[0]),
        lambda m: m.game.follower.shock[0].setlb(0.5),
    ],
    ids=["half a hedge", "tied to a share", "a row on the response", "not opposed", "no response at a bound"],
)
def test_a_continuous_hedge_is_refused_where_it_may_be_best_between_its_bounds(spoil):
    m, _ = portfolio(0, pyo.UnitInterval)
    spoil(m)
    with pytest.raises(ModelError, match="also moves the row"):
        solve(m, "lbp_global")


def test_the_claims_benchmark_has_such_models():
    verdicts = [judge_seed("tolls", "interdicted_items", seed) for seed in range(3)]
    assert {verdict for one in verdicts for name, verdict in one.items() if name != "lbp_bigm"} == {RIGHT}

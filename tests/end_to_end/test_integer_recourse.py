"""Three levels with integers in the follower, against enumeration and closed forms."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest

from pyomo_lbp import TrilevelBlock, explain
from pyomo_lbp.algorithms.composite.trilevel import bracket, period_search
from testbed.claims.judge import judge_seed
from testbed.claims.verdicts import RIGHT
from testbed.models.discrete import on_call, quick_starts, roster
from testbed.trilevel.families import INTEGER_RECOURSE
from tests.problems import solve, status
from tests.sweeps import seeds
from tests.trilevel_problems import zeng_zhao


@pytest.mark.parametrize("family", INTEGER_RECOURSE)
def test_a_sample_of_each_family(family):
    for seed in seeds(8):
        assert set(judge_seed("integer_recourse", family, seed).values()) == {RIGHT}, seed


def test_the_ceiling_stays_true_at_a_gap():
    assert set(judge_seed("integer_recourse", "recourse_prices", 103, ["gap"]).values()) == {RIGHT}


def test_no_cut_is_taken_at_a_plan_with_fractions():
    """The relaxation has x0 = 3/4 and a scenario without recourse, which says nothing of x0 = 0."""
    assert set(judge_seed("integer_recourse", "blocked_recourse", 20196).values()) == {RIGHT}


@pytest.mark.parametrize("seed", [20686, 90024])
def test_a_plan_that_gains_without_end_where_no_follower_sees_it(seed):
    assert set(judge_seed("integer_recourse", "whole_recourse", seed).values()) == {RIGHT}


def over_all_scenarios(m):
    """One MILP with a copy of the follower for each whole scenario."""
    whole, game, plans = pyo.ConcreteModel(), m.game, []
    whole.worst, whole.rows = pyo.Var(), pyo.ConstraintList()
    hostile = list(game.adversary.component_data_objects(pyo.Var))
    for number, values in enumerate(itertools.product((0, 1), repeat=len(hostile))):
        for var, value in zip(hostile, values, strict=True):
            var.set_value(value)
        if any(row.uslack() < 0 for row in game.adversary.component_data_objects(pyo.Constraint)):
            continue
        copy = m.clone()
        for var in copy.game.adversary.component_data_objects(pyo.Var):
            var.fix()
        copy.cost.deactivate()
        copy.game.deactivate()
        whole.add_component(f"copy{number}", copy)
        for row in copy.game.follower.component_data_objects(pyo.Constraint):
            whole.rows.add(row.expr)
        whole.rows.add(whole.worst >= copy.cost.expr)
        plan = list(copy.component_data_objects(pyo.Var, descend_into=False))
        for own, shared in zip(plan, plans[0], strict=True) if plans else ():
            whole.rows.add(own == shared)
        plans.append(plan)
    whole.cost = pyo.Objective(expr=whole.worst)
    pyo.SolverFactory("appsi_highs").solve(whole, options={"mip_rel_gap": 0})
    return whole.worst.value


MODELS = {
    "on call": lambda: on_call(3, 1, 0),
    "whole staff": lambda: on_call(4, 1, 1, pyo.NonNegativeIntegers),
    "roster": lambda: roster(2, 1, 0),
    "quick starts": lambda: quick_starts(2, 2, 0, pyo.Binary),
}


@pytest.mark.parametrize("name", MODELS)
def test_against_one_milp_over_all_scenarios(name, monkeypatch):
    monkeypatch.setattr(bracket, "_DELAY", 0.0)
    results = solve(m := MODELS[name](), "lbp_global")
    assert status(results) == "optimal"
    assert results.bilevel.worst_case_bound == pytest.approx(over_all_scenarios(MODELS[name]()))
    assert pyo.value(m.cost) == pytest.approx(results.bilevel.worst_case_bound)


def trucks(most=3, rebate=0):
    """Each truck takes 4 and costs 10, and a larger depot costs 3 a unit. The load is up to 9."""
    m = pyo.ConcreteModel()
    m.depot = pyo.Var(within=pyo.Integers, bounds=(0, 3))
    m.game = TrilevelBlock()
    adversary, f = m.game.adversary, m.game.follower
    adversary.demand = pyo.Var(bounds=(0, 9))
    f.trucks = pyo.Var(within=pyo.Integers, bounds=(0, most))
    f.carry = pyo.Constraint(expr=4 * f.trucks + m.depot >= adversary.demand)
    f.cost = pyo.Objective(expr=10 * f.trucks)
    m.cost = pyo.Objective(expr=3 * m.depot + f.cost.expr - rebate * adversary.demand)
    return m


def test_the_plan_saves_a_truck():
    results = solve(m := trucks(), "lbp_global")
    assert (status(results), results.bilevel.leader_objective, m.depot.value) == ("optimal", 23, 1)


def test_a_worst_case_without_a_scenario():
    """With a rebate, the worst load is just above a multiple of 4, plus the depot."""
    results = solve(m := trucks(rebate=1), "lbp_global")
    report = results.bilevel
    assert (report.status, m.depot.value) == ("optimal", 1)
    assert "may be no worst scenario" in results.solver.message
    assert report.worst_case_bound == pytest.approx(18, abs=1e-7)
    assert 18 - 1e-3 < report.leader_objective < 18


def test_a_model_that_only_fractions_could_serve_is_explained():
    m = trucks()
    m.game.follower.exactly = pyo.Constraint(
        expr=4 * m.game.follower.trucks + m.depot <= m.game.adversary.demand + 3
    )
    assert status(solve(m, "lbp_global")) == "infeasible"
    assert explain(m).cause == "no_recourse"


def test_limits_leave_a_plan_with_a_guarantee():
    best = solve(on_call(3, 1, 0), "lbp_global").bilevel.leader_objective
    for options in ({"gap": 0.2}, {"node_limit": 40}, {"callback": lambda line: line.best < 1e9}):
        report = solve(on_call(3, 1, 0), "lbp_global", **options).bilevel
        assert report.bound - 1e-6 <= best <= report.worst_case_bound + 1e-6


def test_periods_whose_searches_are_cut_short_and_shared_out(monkeypatch):
    alone = solve(quick_starts(2, 3, 1), "lbp_global").bilevel
    monkeypatch.setattr(period_search, "_LPS_WITH_JUMPS", 15)
    with ThreadPoolExecutor(2) as executor:
        shared = solve(quick_starts(2, 3, 1), "lbp_global", executor=executor).bilevel
    assert (alone.status, shared.status) == ("optimal", "optimal")
    assert shared.worst_case_bound == pytest.approx(alone.worst_case_bound, rel=1e-4)


def with_route_charges():
    m = zeng_zhao()
    f = m.game.follower
    f.used = pyo.Var(m.sites, m.towns, within=pyo.Binary)
    f.opens = pyo.Constraint(m.sites, m.towns, rule=lambda b, i, j: b.ship[i, j] <= 400 * b.used[i, j])
    for objective in (f.cost, m.cost):
        objective.expr += 300 * sum(f.used.values())
    return m


def test_no_plan_with_fractions_is_offered_near_a_limit():
    """The relaxed plan would cost less than the bound. The published plan with four routes costs 34,880."""
    report = solve(with_route_charges(), "lbp_global", node_limit=250).bilevel
    assert report.status == "maxIterations"
    assert 33680 < report.bound <= min(report.worst_case_bound, 34880)

"""heuristics=: the user's own functions."""

import math
import random

import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelError, check_point
from pyomo_lbp.examples import e3
from testbed.cases import build
from testbed.claims.judge import judge
from testbed.claims.verdicts import RIGHT
from testbed.families.kinds import KINDS
from testbed.models.generators import random_program
from tests.attack_problems import grid_attack
from tests.problems import ordinary_oracles, solve, status
from tests.trilevel_problems import zeng_zhao

BOTH = ["lbp_local", "lbp_global"]


def attack_and_optimum():
    case = grid_attack(5, budget=6, seed=1)
    solved = build(case)
    value = solve(solved, "lbp_global").bilevel.leader_objective
    model = build(case)
    names = [name for name, spec in case["vars"].items() if spec["level"] == "leader"]
    return model, pyo.ComponentMap((model.v[name], solved.v[name].value) for name in names), value


@pytest.mark.parametrize("partly", [False, True])
def test_a_decision_is_the_first_point_and_no_limit_loses_it(partly):
    model, decision, optimum = attack_and_optimum()
    given = pyo.ComponentMap((var, value) for var, value in decision.items() if value > 0.5 or not partly)
    results = solve(
        model, "lbp_global", heuristics=[lambda _: given], callback=lambda line: line.step == "your heuristic"
    )
    assert (status(results), results.bilevel.leader_objective) == ("userInterrupt", pytest.approx(optimum))
    assert results.bilevel.iterations["step"].iloc[0] == "user"
    assert check_point(model).follower_optimal


def test_the_local_solver_descends_from_a_better_decision():
    best = e3()
    solve(best, "lbp_global")
    model = e3()
    pairs = zip(model.component_data_objects(pyo.Var), best.component_data_objects(pyo.Var), strict=True)
    point = pyo.ComponentMap((var, other.value) for var, other in pairs)
    assert solve(model, start="relaxation").bilevel.leader_objective == pytest.approx(0)
    results = solve(model, start="relaxation", heuristics=[lambda _: point])
    assert (status(results), results.bilevel.leader_objective) == ("locallyOptimal", pytest.approx(2))


@pytest.mark.parametrize("solver", BOTH)
def test_the_state_is_in_the_models_terms_and_cannot_be_changed(solver):
    model, states = random_program(30, seed=0), []
    results = solve(
        model, solver, heuristics=[states.append], start="auto" if solver == "lbp_global" else "relaxation"
    )
    (objective,) = (one for one in model.component_data_objects(pyo.Objective) if "follower" not in one.name)
    first, last, sign = states[0], states[-1], int(objective.sense)
    assert len(states) > 1 and first.best is first.objective is None
    assert sign * first.bound <= sign * last.bound <= sign * results.bilevel.leader_objective
    for point, value in ((last.best, last.objective), (first.relaxed, first.bound)):
        for var, number in point.items():
            var.set_value(number, skip_validation=True)
        assert pyo.value(objective) == pytest.approx(value)
    with pytest.raises(TypeError):
        last.best[var] = 1.0
    with pytest.raises(AttributeError):
        last.bound = 0.0


@pytest.mark.sweep
@pytest.mark.parametrize("kind", KINDS)
def test_random_decisions_change_no_claim(kind):
    for oracle in ordinary_oracles(kind, range(10)):
        for solver in BOTH[oracle.ties != "optimistic" :]:
            assert judge(oracle, solver, heuristics="random") == RIGHT


@pytest.mark.parametrize("solver", BOTH)
def test_a_poor_decision_only_wastes_time(solver):
    def poor(state):
        rng = random.Random(len(calls))
        calls.append(state)
        return pyo.ComponentMap((var, rng.choice([0, 1, 1e9, -1e9, math.nan, None])) for var in state.relaxed)

    calls, usual = [], solve(random_program(30, seed=0), solver).bilevel
    report = solve(random_program(30, seed=0), solver, heuristics=[poor]).bilevel
    assert (report.status, report.leader_objective) == (usual.status, pytest.approx(usual.leader_objective))
    assert 0 < len(calls) < 30


def test_runs_repeat():
    def run():
        calls = []
        report = solve(
            random_program(30, seed=0),
            "lbp_global",
            heuristics=[lambda state: calls.append(0) or state.relaxed],
        )
        return len(calls), report.bilevel.lps

    assert run() == run()


@pytest.mark.parametrize("solver", BOTH)
def test_an_exception_ends_the_solve_with_the_best_point_loaded(solver):
    def fragile(state):
        seen.append(state.objective)
        return None if state.best is None else 1 / 0

    model, seen = random_program(30, seed=0), []
    with pytest.raises(BilevelError, match=r"fragile' ended the solve with ZeroDivisionError") as raised:
        solve(model, solver, heuristics=[fragile], start="auto" if solver == "lbp_global" else "relaxation")
    assert isinstance(raised.value.__cause__, ZeroDivisionError)
    report = check_point(model)
    assert report.feasible and report.follower_optimal
    assert report.leader_objective == pytest.approx(seen[-1])


@pytest.mark.parametrize(("returned", "words"), [([1, 2], "returned a list"), ({"x": 1}, "the key 'x'")])
def test_what_is_no_decision_is_an_error(returned, words):
    with pytest.raises(BilevelError, match=words):
        solve(e3(), "lbp_global", heuristics=[lambda _: returned])


@pytest.mark.parametrize("given", [print, [3]])
def test_the_option_takes_a_list_of_functions(given):
    with pytest.raises(BilevelError, match="a list of functions"):
        solve(e3(), heuristics=given)


@pytest.mark.parametrize("partly", [False, True])
def test_with_three_levels_it_proposes_a_plan(partly):
    best, model = zeng_zhao(), zeng_zhao()
    solve(best, "lbp_global")
    pairs = zip(model.component_data_objects(pyo.Var), best.component_data_objects(pyo.Var), strict=True)
    plan = pyo.ComponentMap((var, other.value) for var, other in pairs if var.is_integer() or not partly)
    rounds = []
    results = solve(
        model,
        "lbp_global",
        heuristics=[lambda _: plan],
        callback=lambda line: line.step == "round" and rounds.append(line.best),
    )
    assert (status(results), results.bilevel.leader_objective) == ("optimal", pytest.approx(33680))
    assert partly or rounds[0] == pytest.approx(33680)

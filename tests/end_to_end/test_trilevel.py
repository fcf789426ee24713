"""Three levels, against published values and enumeration."""

import csv
import itertools
import math
import pickle
import random
import signal

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import shortest_path

from pyomo_lbp import TrilevelBlock
from pyomo_lbp.algorithms.scheduling import sharing
from testbed.claims.judge import THREE_LEVELS, judge_seed
from testbed.claims.verdicts import RIGHT
from testbed.peers.loop import loop_over_duality
from testbed.trilevel import generators
from testbed.trilevel.cases import build, read
from testbed.trilevel.families import FAMILIES
from tests.executors import EXECUTORS
from tests.problems import SHARED, needs_shared, status
from tests.sweeps import seeds
from tests.trilevel_problems import zeng_zhao


def solve(model, **options):
    return pyo.SolverFactory("lbp_global").solve(model, **options)


def depots(way="rises", count=8, budget=3):
    return generators.depots(random.Random(1), count, budget, way)


def grid(way="blocking", buses=8, hits=2):
    return generators.grid(random.Random(1), buses, 2, hits, way)


def test_the_published_example_with_its_plan_scenario_and_response():
    m = zeng_zhao()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = solve(m)
    report, rise = results.bilevel, m.game.adversary.rise
    assert (status(results), report.certified, report.method) == ("optimal", True, "scenarios")
    assert [report.leader_objective, report.worst_case_bound, report.bound] == pytest.approx([33680] * 3)
    assert pyo.value(m.cost) == pytest.approx(33680)
    assert [var.value for var in m.game.leader.open.values()] == [1, 0, 1]
    assert sum(var.value for var in m.game.leader.size.values()) == pytest.approx(772)
    assert sum(var.value for var in rise.values()) == pytest.approx(1.8)
    assert abs(m.dual[m.game.follower.demand[1]]) >= 25
    assert list(report.scenarios) == [var.name for var in rise.values()]
    assert len(report.scenarios) and (report.scenarios.sum(axis=1) <= 1.8 + 1e-9).all()
    assert pickle.loads(pickle.dumps(results)).bilevel.scenarios.equals(report.scenarios)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_sample_of_each_family(family):
    for seed in seeds(20):
        assert set(judge_seed(THREE_LEVELS, family, seed).values()) == {RIGHT}, seed


@pytest.mark.parametrize(
    "member",
    [
        ("guards", 45),  # a guard times an attack, in a follower's row
        ("blocking", 2),  # a plan misses a row by its rounding
        ("level_products", 21),  # the adversary has fractions of a scenario, and no whole one
    ],
)
def test_hard_members(member):
    assert set(judge_seed(THREE_LEVELS, *member).values()) == {RIGHT}


@needs_shared
@pytest.mark.parametrize(
    "name",
    [
        "zeng_zhao_uncovered",
        "location_10_3_uncovered",
        "harden_case24_2_2",
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("location_20_3", "harden_case24_3_3_blocking")
        ),
    ],
)
def test_the_reference_models(name):
    with (SHARED / "trilevel" / "reference.csv").open() as lines:
        (known,) = (float(row["optimum"]) for row in csv.DictReader(lines) if row["instance"] == name)
    results = solve(build(read(SHARED / "trilevel" / f"{name}.json.gz")))
    assert (status(results), results.bilevel.leader_objective) == ("optimal", pytest.approx(known))


@pytest.mark.parametrize(
    ("make", "big_m", "ways"),
    [
        (depots, 5000, ("rises", "binary", "falls", "sizes", "demands")),
        (grid, 10, ("blocking", "product", "switch")),
    ],
)
def test_each_way_to_write_a_model_agrees_with_the_loop_over_the_duality_milp(make, big_m, ways):
    known = loop_over_duality(make(), big_m, 60)
    assert known["status"] == "optimal" and known["cost"] > 0
    reports = [solve(build(make(way))).bilevel for way in ways]
    assert [report.leader_objective for report in reports] == pytest.approx(
        [known["cost"]] * len(ways), rel=1e-5
    )
    assert max(report.lps for report in reports) <= 4 * reports[0].lps


def test_roads_with_delays_and_no_bounds_on_their_flows():
    case, arcs = generators.roads(random.Random(0), side=3, guards=2, hits=2), range(24)
    incidence = np.array([[row["coef"].get(f"flow{k}", 0) for k in arcs] for row in case["rows"]["3"]])
    lengths = np.array([case["objective"][f"flow{k}"] for k in arcs])
    delays, ends = (
        np.array([term[0] for term in case["products"]]),
        (incidence.argmax(0), incidence.argmin(0)),
    )
    harm = {
        hit: shortest_path(csr_matrix((lengths + delays * np.isin(arcs, hit), ends)), indices=0)[-1]
        for hit in itertools.combinations(arcs, 2)
    }
    best = min(max(value for hit, value in harm.items() if not {*hit} & {*guarded}) for guarded in harm)
    assert solve(build(case)).bilevel.leader_objective == pytest.approx(best)


def test_a_scenario_without_recourse_under_every_plan_is_described():
    m = zeng_zhao(most=250)  # that covers the usual demand of 700, and not the worst of 772
    results = solve(m)
    assert status(results) == "infeasible"
    assert "every plan has a scenario without recourse" in results.solver.message
    assert "game.adversary.rise[" in results.solver.message
    assert m.game.leader.size[0].value is None
    assert 700 + 40 * results.bilevel.scenarios.sum(axis=1).max() > 750


def test_a_fixed_plan_gets_its_worst_case_at_the_present_params():
    m = zeng_zhao()
    m.game.leader.open.fix(1)
    m.game.leader.size.fix(800)
    building, usual = 1140 + 63 * 800, 206 * 20 + 274 * 23 + 220 * 24
    assert solve(m).bilevel.leader_objective == pytest.approx(building + usual + 40 * (24 + 0.8 * 23))
    assert [var.value for var in m.game.adversary.rise.values()] == pytest.approx([0, 0.8, 1])
    m.spread = 0
    assert solve(m).bilevel.leader_objective == pytest.approx(building + usual)


def test_a_maximum_with_a_follower_in_other_units():
    m = zeng_zhao()
    m.cost.set_value(-m.cost.expr)
    m.cost.sense = pyo.maximize
    m.game.follower.cost.set_value(m.game.follower.cost.expr / 1000)
    results = solve(m)
    assert (results.problem.lower_bound, results.problem.upper_bound) == pytest.approx((-33680, -33680))


def test_a_start_is_studied_first_and_one_without_recourse_is_ignored():
    solve(m := zeng_zhao())
    steps = solve(m, start="current").bilevel.iterations
    assert steps["best"].dropna().iloc[0] == pytest.approx(33680)
    m.game.leader.size[0].value = 0
    results = solve(m, start="current")
    assert "ignored: it has a scenario without recourse" in results.solver.message
    assert results.bilevel.leader_objective == pytest.approx(33680)


def test_each_round_has_a_line_in_the_log_and_in_the_plot(capsys):
    results = solve(zeng_zhao(), tee=True)
    rounds, printed = results.bilevel.iterations.query("step == 'round'"), capsys.readouterr().out
    assert "adversary with 3 variables and 2 rows" in printed
    assert printed.count(" round ") == len(rounds) > 1
    assert rounds["bound"].is_monotonic_increasing
    pytest.importorskip("matplotlib")
    from pyomo_lbp.plots import plot_progress

    assert set(rounds["bound"]) <= set(plot_progress(results).lines[1].get_ydata())


def worst_case_of(model):
    for var in model.v.values():
        var.fixed = var.index().startswith(("guard", "size", "open"))
    return solve(model).bilevel.leader_objective


@pytest.mark.parametrize("case", [depots(), grid()], ids=["depots", "grid"])
def test_wherever_a_solve_is_stopped_its_bounds_hold_and_no_unproved_value_is_reported(case):
    whole = solve(build(case)).bilevel
    plans = 0
    for nodes in {whole.nodes * k // 6 for k in range(6)}:
        results = solve(m := build(case), node_limit=nodes)
        report = results.bilevel
        assert status(results) == "maxIterations"
        assert results.problem.lower_bound == report.bound <= whole.bound + 1e-6
        if report.worst_case_bound is not None:
            plans, worst = plans + 1, worst_case_of(m)
            assert worst - 1e-6 <= report.worst_case_bound == results.problem.upper_bound
            assert report.leader_objective in (None, pytest.approx(worst))
            assert ("a worse may exist" in report.message) == (report.leader_objective is None)
    assert plans


def test_ctrl_c_and_a_time_limit_of_zero():
    def press(line):
        if line.step == "round" and math.isfinite(line.best):
            signal.raise_signal(signal.SIGINT)

    results = solve(m := build(grid()), callback=press)
    assert status(results) == "userInterrupt"
    assert "Worst-case bound" in str(results)
    assert worst_case_of(m) <= results.bilevel.worst_case_bound
    results = solve(zeng_zhao(), timelimit=0)
    assert (status(results), len(results.bilevel.scenarios)) == ("maxTimeLimit", 0)


def test_a_gap_leaves_a_plan_with_its_proved_worst_case():
    report = solve(m := build(depots()), gap=0.05).bilevel
    assert report.status in ("feasible", "optimal") and report.gap <= 0.05
    assert report.leader_objective == pytest.approx(worst_case_of(m))


@pytest.mark.parametrize("executor", EXECUTORS)
@pytest.mark.parametrize(
    "case", [grid(buses=12, hits=3), depots(count=14, budget=5)], ids=["enumeration", "subproblem"]
)
def test_workers_share_the_exact_searches(case, executor, monkeypatch):
    alone, sent, send = solve(build(case)).bilevel, [], sharing.Sharing._send
    monkeypatch.setattr(sharing, "_TICKS_BEFORE_SHARING", 0)
    monkeypatch.setattr(sharing.Sharing, "_send", lambda *given: sent.append(send(*given)))
    with executor() as pool:
        shared = solve(build(case), executor=pool).bilevel
    assert sent
    assert (shared.status, shared.leader_objective) == ("optimal", pytest.approx(alone.leader_objective))


def test_another_backend():
    assert solve(zeng_zhao(), backend="appsi_highs").bilevel.leader_objective == pytest.approx(33680)


@pytest.mark.parametrize("turned", [False, True])
def test_a_row_with_products_bounds_its_own_factors(turned):
    """Each hit slows the second line."""

    def model(hits=None):
        m = pyo.ConcreteModel()
        m.extra = pyo.Var(bounds=(0, 30))
        m.game = TrilevelBlock()
        m.game.adversary.hits = z = pyo.Var(
            within=pyo.Integers, bounds=(0, 3) if hits is None else (hits, hits)
        )
        f = m.game.follower
        f.y, f.short = pyo.Var([1, 2], within=pyo.NonNegativeReals), pyo.Var(within=pyo.NonNegativeReals)
        load = f.y[1] + (1 + z) * f.y[2]
        f.hours = pyo.Constraint(expr=(-80, -load, None) if turned else load <= 80)
        f.demand = pyo.Constraint(expr=f.y[1] + 3 * f.y[2] + f.short + m.extra >= 120)
        f.cost = pyo.Objective(expr=2 * f.y[1] + f.y[2] + 9 * f.short)
        m.cost = pyo.Objective(expr=4 * m.extra + f.cost.expr)
        return m

    # With three hits only the first line is used: 4 * 30 + 2 * 80 + 9 * 10.
    assert solve(model()).bilevel.leader_objective == pytest.approx(370)
    assert solve(model(hits=0)).bilevel.leader_objective == pytest.approx(40)

"""Integer followers that see a continuous variable, against closed forms and exact arithmetic."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import LinearConstraint, milp

from pyomo_lbp import BilevelBlock, check_point, explain
from pyomo_lbp.algorithms.kinds.jumps import value_function
from pyomo_lbp.algorithms.scheduling import sharing
from testbed.cases import build
from testbed.claims.judge import judge_seed
from testbed.claims.verdicts import FALSE
from testbed.exact.oracle import RationalOracle
from testbed.families.crossing import seeded_case
from testbed.models.discrete import delayed_jobs, shared_budget
from tests.end_to_end.test_claims import BINARY, assert_right, case_of
from tests.problems import shared_cases, solve, status


def ceilings(copies=1, rate=1):
    """Each follower rounds its x up. The leader wants x small and y large, so the infimum is -1 for each."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(copies), bounds=(0, 1))
    m.game = BilevelBlock(range(copies))
    for k, game in m.game.items():
        f = game.follower
        f.y = pyo.Var(within=pyo.Integers, bounds=(0, 5))
        f.covers = pyo.Constraint(expr=f.y >= m.x[k])
        f.cost = pyo.Objective(expr=f.y)
    m.cost = pyo.Objective(expr=sum(rate * m.x[k] - game.follower.y for k, game in m.game.items()))
    return m


@pytest.mark.parametrize("solver", ["lbp_global", "lbp_local"])
@pytest.mark.parametrize("copies", [1, 12])
def test_an_infimum_without_a_point(solver, copies):
    results = solve(m := ceilings(copies), solver)
    assert status(results) == "optimal"
    assert "infimum itself is not attained" in results.solver.message
    assert results.bilevel.bound == pytest.approx(-copies)
    assert 0 < results.bilevel.gap < 1e-4
    assert check_point(m).follower_optimal
    # A MILP solver at its default tolerances agrees with the response.
    assert milp([1], constraints=LinearConstraint([[1]], m.x[0].value), integrality=[1]).x[
        0
    ] == pytest.approx(1)


@pytest.mark.parametrize("rate", [1e3, 1e5])
def test_a_margin_that_costs_too_much_is_no_optimum(rate):
    m = ceilings(rate=rate)
    m.cost.expr += 0.5
    results = solve(m, "lbp_global")
    assert (status(results), results.bilevel.bound) == ("feasible", pytest.approx(-0.5))
    assert "margin from that jump costs more" in results.solver.message


def test_an_optimum_on_the_closed_side_of_a_jump_is_exact():
    m = ceilings()
    m.x[0].setub(2.5)
    m.cost.expr = 0.9 * m.game[0].follower.y - m.x[0]
    results = solve(m, "lbp_global")
    assert (status(results), m.x[0].value, results.bilevel.gap) == ("optimal", 2, 0)
    assert "not attained" not in results.solver.message
    assert explain(m).status == "optimal"


def test_two_regions_that_meet_leave_nothing_between_them():
    """The follower goes left up to 0.3 and right from there on, so it never stays, as the leader wants."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))
    m.game = BilevelBlock()
    f = m.game.follower
    f.go = pyo.Var(["left", "right"], within=pyo.Binary)
    f.rows = pyo.ConstraintList()
    f.rows.add(sum(f.go.values()) <= 1)
    f.rows.add(m.x <= 1 - 0.7 * f.go["left"])
    f.rows.add(m.x >= 0.3 * f.go["right"])
    f.gain = pyo.Objective(expr=sum(f.go.values()), sense=pyo.maximize)
    m.cost = pyo.Objective(expr=m.x + 10 * sum(f.go.values()))
    report = solve(m, "lbp_global").bilevel
    assert (report.status, report.leader_objective, report.bound) == ("optimal", 10, 10)


def test_verification_refuses_a_point_next_to_a_jump(monkeypatch):
    monkeypatch.setattr(value_function, "_WIDE", 1e-7)
    monkeypatch.setattr("pyomo_lbp.algorithms.kinds.integer.oracle.is_clear_of_jumps", lambda *_: True)
    results = solve(m := ceilings(), "lbp_global")
    assert status(results) != "optimal"
    assert not 0 < (m.x[0].value or 0) < 1e-6


def test_explain_says_that_there_is_no_optimum():
    found = explain(ceilings())
    assert (found.status, found.cause) == ("feasible", "not_attained")
    assert "infimum has no point" in found.message


def by_all_splits(m):
    """The longest that the shortest makespan can be. A binary says which machine ends last in each split."""
    lengths, jobs = np.array([m.length[j] for j in m.delay]), len(m.delay)
    splits = np.array([(1, *rest) for rest in itertools.product((0, 1), repeat=jobs - 1)])
    big, each, ones = 2 * lengths.sum(), np.eye(len(splits)), np.ones((len(splits), 1))
    rows = [
        LinearConstraint(np.hstack([ones, -splits * lengths / 2, -big * each]), ub=splits @ lengths),
        LinearConstraint(
            np.hstack([ones, (splits - 1) * lengths / 2, big * each]), ub=(1 - splits) @ lengths + big
        ),
        LinearConstraint(np.r_[0, np.ones(jobs), 0 * ones[:, 0]], ub=jobs / 2),
    ]
    size = 1 + jobs + len(splits)
    upper, is_binary = np.r_[big, np.ones(size - 1)], np.arange(size) > jobs
    cost, options = -np.eye(size)[0], {"mip_rel_gap": 0}
    return -milp(cost, constraints=rows, integrality=is_binary, bounds=(0, upper), options=options).fun


@pytest.mark.parametrize("seed", range(3))
def test_delays_against_all_splits(seed):
    results = solve(m := delayed_jobs(4, seed), "lbp_global")
    assert (status(results), results.bilevel.leader_objective) == ("optimal", pytest.approx(by_all_splits(m)))


def test_a_limit_leaves_a_point_and_a_finite_bound():
    m = delayed_jobs(6, 0)
    report = solve(m, "lbp_global", node_limit=15).bilevel
    assert report.status == "maxIterations"
    assert report.leader_objective <= by_all_splits(m) + 1e-6 <= report.bound < np.inf
    again = solve(m, "lbp_global", start="current", node_limit=0).bilevel
    assert again.leader_objective >= report.leader_objective - 1e-9


def test_a_callback_interrupts_it():
    results = solve(delayed_jobs(8, 0), "lbp_global", callback=lambda line: line.nodes > 5)
    assert (status(results), results.bilevel.leader_objective > 0) == ("userInterrupt", True)


def test_workers_agree(monkeypatch):
    monkeypatch.setattr(sharing, "_TICKS_BEFORE_SHARING", 0)
    for make in (lambda: delayed_jobs(5, 1), lambda: shared_budget(5, 2, 1)):
        alone = solve(make(), "lbp_global").bilevel
        with ThreadPoolExecutor(2) as executor:
            shared = solve(make(), "lbp_global", executor=executor).bilevel
        assert (shared.status, shared.bound) == ("optimal", pytest.approx(alone.bound))


def test_the_oracle_knows_an_infimum_from_a_minimum():
    oracles = [RationalOracle(seeded_case("jumps", "ordinary", seed)) for seed in range(60)]
    approached = [one for one in oracles if not one.is_attained]
    assert len(approached) >= 3
    for oracle in approached:
        results = solve(build(oracle.case), "lbp_global")
        assert "not attained" in results.solver.message
        assert results.bilevel.bound == pytest.approx(oracle.optimum, abs=1e-7)


def test_a_big_m_on_a_continuous_link():
    """Its point lies on a cut, whose room for rounding would leave the follower infeasible."""
    variables = {"x0": (0, 1), "x1": BINARY, "y0": (0, 3, "integer"), "y1": (-1, 1, "integer")}
    rows = [
        (None, {"x0": 3, "x1": -8, "y0": 7, "y1": 1}, 2),
        (-7, {"x0": -2, "x1": 9}, None),
        (7, {"x0": -9, "x1": 2, "y0": 3, "y1": -7}, None),
        *((None, {link: -1e7, "y0": 1}, 0) for link in ("x0", "x1")),
    ]
    assert_right(case_of(variables, {"x0": -2, "y0": -2, "y1": -6}, {"y0": -6, "y1": 1}, rows))


def test_a_tie_within_the_margin_is_no_infimum():
    """The follower sheds up to 1e-8 before it takes the whole unit, and that tie attains the optimum."""
    variables = {"x0": (0, 10), "y0": (0, 3, "integer"), "y1": (0, None)}
    rows = [(None, {"x0": 1, "y0": -10, "y1": -1}, 0.25)]
    results = solve(
        build(case_of(variables, {"x0": 0.5, "y0": -3}, {"y0": 1, "y1": 1e8}, rows)), "lbp_global"
    )
    assert "not attained" not in results.solver.message
    assert results.bilevel.bound <= -2.874999995 <= results.bilevel.leader_objective <= -2.8749


def test_a_huge_penalty_does_not_hide_the_price_of_a_margin():
    results = solve(build(seeded_case("jumps", "penalties", 20032)), "lbp_global")
    assert results.bilevel.bound <= -2 < results.bilevel.leader_objective


@pytest.mark.parametrize(
    ("change", "seed"),
    [
        pytest.param("continuous_links", 30151, id="the optimum lies within the margin"),
        pytest.param("active_bounds", 30072, id="floats lose the side of a leader's equality"),
    ],
)
def test_no_claim_rests_on_rounding(change, seed):
    assert FALSE not in judge_seed("jumps", change, seed, ["none"]).values()


@pytest.mark.parametrize("case", shared_cases(files="by-feature/public"))
def test_public_models(case):
    for ties, key in (("optimistic", "optimum"), ("pessimistic", "pessimistic"))[
        : 1 + ("pessimistic" in case)
    ]:
        results = solve(build(case, ties), "lbp_global")
        assert (status(results), results.bilevel.leader_objective) == ("optimal", pytest.approx(case[key]))

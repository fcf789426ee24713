import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelError, check_point
from pyomo_lbp.examples import e1, e2, e3
from pyomo_lbp.modeling.compiler import compile_model
from testbed.cases import build
from tests.oracle import Oracle
from tests.problems import random_case, snapshot
from tests.sweeps import seeds


def at(model, *values, minimise_y=False):
    for var, value in zip(model.component_objects(pyo.Var, descend_into=False), values, strict=True):
        var.value = value
    if minimise_y:
        model.game.leader.objective.set_value(-model.y)
    return model


def test_remark_3_1_an_equilibrium_need_not_be_a_local_optimum():
    m = at(e1(), 1, 1)
    rows, before = m.game.follower.row, snapshot(m)
    assert check_point(m, multipliers={rows[2]: 1}).equilibrium is True
    assert check_point(m, multipliers={rows[1]: 1}).equilibrium is False
    report = check_point(m)
    assert (report.equilibrium, report.local_optimum) == (True, False)
    assert (report.better_point[m.x], report.better_point[m.y]) == pytest.approx((0, 2))
    assert "Local optimum (Theorem 3.4)  no: objective 0 at x = 0, y = 2" in str(report)
    assert snapshot(m) == before
    with pytest.raises(BilevelError, match="not optimal for the follower"):
        check_point(m, multipliers={})


@pytest.mark.parametrize(
    ("model", "dual_strict"),
    [
        (at(e1(), 1, 1, minimise_y=True), False),
        (at(e2(), 0, 2), False),
        (at(e2(), 1, 1, minimise_y=True), False),
        (at(e1(), 0, 2), True),
    ],
    ids=["remark 3.2", "remark 4.1", "remark 4.2", "corollary 3.4"],
)
def test_strict_local_optima(model, dual_strict):
    report = check_point(model)
    assert report.local_optimum is report.strict_local_optimum is report.primal_strict is True
    assert report.dual_strict is dual_strict


def test_a_tie_along_an_edge_is_not_strict():
    m = at(e1(), 0.5, 1.5)
    m.game.leader.objective.set_value(-m.x - m.y)
    report = check_point(m)
    assert (report.local_optimum, report.strict_local_optimum, report.primal_strict) == (True, False, False)


def test_points_that_are_not_bilevel_feasible():
    lazy = check_point(at(e3(), 1, 2, 0))
    assert (lazy.feasible, lazy.follower_optimal, lazy.follower_gap) == (True, False, pytest.approx(0.5))
    assert "could gain 0.5" in str(lazy)
    broken = check_point(at(e3(), 3, 1, 0))
    assert broken.violations["game.follower.row[1]"] == pytest.approx(1)
    assert broken.feasible is broken.local_optimum is False
    with pytest.raises(BilevelError, match="'x' has the value None"):
        check_point(e3())


def test_a_solvers_rounding_is_forgiven():
    assert check_point(at(e3(), 2 - 2e-7, 1 + 1e-7, 1e-8)).strict_local_optimum is True
    assert check_point(at(e3(), 1.75 + 1e-7, 1, 0.25 - 1e-7)).local_optimum is False


def test_a_point_that_is_feasible_only_by_rounding_gets_no_verdict():
    m = at(e1(), 0, 2)
    m.cap = pyo.Constraint(expr=m.x + m.y <= 2 - 1e-7)
    report = check_point(m)
    assert (report.feasible, report.equilibrium, report.local_optimum) == (True, None, None)


def test_the_time_limit_leaves_questions_undecided():
    report = check_point(at(e3(), 2, 1, 0), timelimit=0)
    assert (report.follower_optimal, report.local_optimum) == (True, None)
    assert "undecided" in str(report)


def test_check_point_agrees_with_enumeration_on_a_grid():
    seen = set()
    for seed in seeds(120):
        oracle = Oracle(random_case(seed))
        m, rng = build(oracle.case), np.random.default_rng(seed)
        grid = [
            dict(zip(oracle.names, z, strict=True))
            for z in itertools.product(range(-1, 4), repeat=len(oracle.names))
        ]
        rng.shuffle(grid)
        for values in [z for z in grid if oracle.faces_through(z)][:4] + grid[:1]:
            print(seed, values)
            m.v.set_values(values, skip_validation=True)
            report = check_point(m)
            if len(compile_model(m).variables) == len(values):
                answers = (
                    report.feasible and report.follower_optimal,
                    report.local_optimum,
                    report.strict_local_optimum,
                )
                assert answers[0] == bool(oracle.faces_through(values))
                assert answers[1:] == (
                    oracle.is_local_optimum(values),
                    oracle.is_strict_local_optimum(values),
                )
                seen.add(answers)
                if report.better_point:
                    better = {name: report.better_point[m.v[name]] for name in values}
                    assert set(oracle.faces_through(better)) & set(oracle.faces_through(values))
                    assert oracle.cost_at(better) < oracle.cost_at(values)
    assert len(seen) == 4

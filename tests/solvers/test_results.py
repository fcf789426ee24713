import json
import pickle

import pyomo.environ as pyo
import pytest
from pyomo.opt import SolverResults

from testbed.models.generators import interdiction
from tests.problems import snapshot, solve, status

ALL = ["lbp_local", "lbp_global", "lbp_bigm"]


@pytest.mark.parametrize("solver", ALL)
def test_results_are_ordinary_and_complete(solver, trap, capfd, caplog, tmp_path):
    results = solve(trap, solver)
    assert capfd.readouterr() == ("", "")
    assert not caplog.records
    assert type(results) is SolverResults
    report = results.bilevel
    assert (report.leader_objective, report.follower_objective) == pytest.approx((102, 100))
    assert report.multipliers[trap.game.follower.demand] == pytest.approx(-100)
    assert max(report.residuals.values()) < 1e-9
    assert report.lps > 0
    assert 0 < report.backend_seconds < report.seconds
    assert report.iterations["best"].iloc[-1] == pytest.approx(102)
    results.write(filename=str(tmp_path / "r.json"), format="json")
    assert json.loads((tmp_path / "r.json").read_text())["Solver"][0]["Name"] == solver
    assert pickle.loads(pickle.dumps(results)).bilevel.leader_objective == pytest.approx(102)


def test_load_solutions_false_defers_the_point(trap):
    trap.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    before = snapshot(trap)
    results = solve(trap, load_solutions=False)
    assert snapshot(trap) == before
    trap.solutions.load_from(results)
    assert trap.game.follower.y.value == pytest.approx(100)
    assert trap.dual[trap.game.follower.demand] == pytest.approx(-100)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_suffixes_match_an_lp_solver_on_the_follower_alone(sense):
    m = interdiction(6, seed=1)
    follower = m.game.follower
    follower.objective.set_value(-int(sense) * follower.objective.expr)
    follower.objective.sense = sense
    m.game.leader.x.fix(0.25)
    follower.extra = pyo.Constraint(expr=follower.y[0] - 2 * follower.y[1] == 0.1)
    for block in (m, follower):
        block.dual, block.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    solve(m)
    alone = pyo.ConcreteModel()
    alone.x = pyo.Reference(m.game.leader.x)
    alone.y, alone.objective = pyo.Reference(follower.y), pyo.Reference(follower.objective)
    rows = list(follower.component_data_objects(pyo.Constraint))
    alone.rows = pyo.Reference(rows)
    alone.dual, alone.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    pyo.SolverFactory("appsi_highs").solve(alone)
    assert [m.dual[row] for row in rows] == pytest.approx([alone.dual[row] for row in rows])
    assert [m.rc[y] for y in follower.y.values()] == pytest.approx([alone.rc[y] for y in follower.y.values()])
    assert any(m.dual[row] for row in rows)


def test_an_infeasible_model_keeps_its_values(trap):
    trap.game.leader.x.value = 0.5
    trap.never = pyo.Constraint(expr=trap.game.follower.y >= 200)
    results = solve(trap)
    assert (status(results), trap.game.leader.x.value) == ("infeasible", 0.5)
    assert not pyo.check_optimal_termination(results)

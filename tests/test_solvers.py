"""The solvers as Pyomo plugins."""

import _thread
import json
import pickle
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import highspy
import pyomo.environ as pyo
import pytest
from pyomo.opt import SolverResults

from benchmarks.generators import interdiction, random_program
from pyomo_lbp import check_point
from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.examples import e1, e3
from pyomo_lbp.lp.checked import LinearProgram
from tests.problems import snapshot, solve, solver_or_skip, status

ALL = ["lbp_local", "lbp_global", "lbp_bigm"]


def visited(results):
    return [
        tuple(round(v, 6) for v in point.values()) for point in results.bilevel.iterations["point"] if point
    ]


def is_bilevel_feasible(model):
    report = check_point(model, timelimit=0)
    return report.feasible and report.follower_optimal


def before_lp(monkeypatch, number, action):
    """Call `action(clock)` just before the LP with this number."""
    original = LinearProgram._ask

    def counting(self, *args):
        if self.clock.lps == number:
            self.clock.lps += 1
            action(self.clock)
        return original(self, *args)

    monkeypatch.setattr(LinearProgram, "_ask", counting)


@pytest.mark.parametrize("backend", [None, "glpk", "cbc", "appsi_highs", "scip_direct"])
def test_e3_goes_from_b_by_way_of_g_to_c(backend):
    results = solve(e3(), start="relaxation", backend=backend and solver_or_skip(backend))
    path = visited(results)
    assert (path[0], *path[-2:]) == ((1, 2, 0), (1.75, 1, 0.25), (2, 1, 0))
    assert status(results) == "locallyOptimal"
    assert results.bilevel.proof.startswith("Theorem")
    assert (results.problem.lower_bound, results.problem.upper_bound) == pytest.approx((0, 3), abs=1e-6)
    pyo.assert_optimal_termination(results)


def test_e1_does_not_stop_at_b():
    m = e1()
    m.x.value = 1
    assert status(solve(m, start="current")) == "optimal"
    assert (m.x.value, m.y.value) == pytest.approx((0, 2))


@pytest.mark.parametrize(("x", "end"), [(0.2, 0), (1.9, 2), (50, 2)])
def test_the_current_values_choose_the_local_optimum(x, end):
    m = e3()
    m.x.value = x
    solve(m, start="current")
    assert m.x.value == pytest.approx(end)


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


def test_tee_prints_a_table(capsys):
    solve(e3(), start="relaxation", tee=True)
    lines = capsys.readouterr().out.splitlines()
    assert lines[1].split()[:3] == ["iter", "step", "objective"]
    assert len({len(line) for line in lines[1:-2]}) == 1
    assert lines[-2].startswith("Local optimum")


def test_options_come_from_the_call_before_the_solver_and_do_not_stick():
    solver = pyo.SolverFactory("lbp_local", options={"start": "relaxation"})
    assert status(solver.solve(e3(), options={"start": "auto"})) == "optimal"
    assert status(solver.solve(e3(), timelimit=0)) == "maxTimeLimit"
    assert status(solver.solve(e3())) == "locallyOptimal"


@pytest.mark.parametrize("solver", ["lbp_local", "lbp_global"])
@pytest.mark.parametrize(
    ("stop", "expected"),
    [
        (lambda clock: setattr(clock, "deadline", 0), "maxTimeLimit"),
        (lambda clock: signal.raise_signal(signal.SIGINT), "userInterrupt"),
    ],
)
def test_a_stopped_solve_loads_its_best_point(solver, stop, expected, monkeypatch, caplog):
    m = random_program(30, seed=0)
    with monkeypatch.context() as patch:
        before_lp(patch, 25, stop)
        results = solve(m, solver)
    assert status(results) == expected
    assert is_bilevel_feasible(m)
    assert not caplog.records
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert results.bilevel.bound <= solve(m, "lbp_global").bilevel.leader_objective


@pytest.mark.parametrize("solver", ["lbp_local", "lbp_global"])
def test_a_failing_backend_never_causes_a_false_claim(solver, monkeypatch):
    def fail(_):
        raise NumericalError("Injected.")

    statuses = set()
    for number in range(30):
        with monkeypatch.context() as patch:
            before_lp(patch, number, fail)
            results = solve(m := e3(), solver)
        statuses.add(status(results))
        assert results.bilevel.bound >= 2 - 1e-9
        assert status(results) != "optimal" or m.x.value == pytest.approx(0)
        assert status(results) == "error" or is_bilevel_feasible(m)
    assert {"error", "feasible", "optimal"} <= statuses


def test_a_milp_run_that_ignores_the_stop_is_left_behind_with_its_best_point(monkeypatch):
    release, run = threading.Event(), highspy.Highs.run

    def stubborn(self):
        outcome = run(self)
        if threading.current_thread() is not threading.main_thread():
            _thread.interrupt_main()
            release.wait(60)
        return outcome

    monkeypatch.setattr(highspy.Highs, "run", stubborn)
    results = solve(e3(), "lbp_bigm")
    release.set()
    assert (status(results), results.bilevel.leader_objective) == ("userInterrupt", pytest.approx(2))


def test_a_point_that_fails_verification_is_not_returned(trap, monkeypatch):
    # A fault that lets the leader choose the follower's answer.
    monkeypatch.setattr(Polyhedra, "support", lambda self, multipliers: self.none)
    trap.game.follower.y.setub(500)
    results = solve(trap, start="relaxation")
    assert (status(results), trap.game.follower.y.value) == ("error", None)


def test_pyomo_solve_on_the_command_line(tmp_path):
    command = shutil.which("pyomo", path=str(Path(sys.executable).parent))
    (tmp_path / "model.py").write_text("from pyomo_lbp.examples import e3\nmodel = e3()\n")
    arguments = ["solve", "--solver=lbp_local", "--solver-options=start=relaxation", "--summary", "model.py"]
    done = subprocess.run(
        [command, *arguments, "--results-format=json"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    saved = json.loads((tmp_path / "results.json").read_text())
    assert saved["Solver"][0]["Termination condition"] == "locallyOptimal"
    assert saved["Solution"][1]["Variable"]["x"]["Value"] == pytest.approx(2)

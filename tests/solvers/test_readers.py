import math
import os

import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelError
from pyomo_lbp.examples import e3
from testbed.models.generators import random_program
from tests.problems import snapshot, solve, status

SOLVERS = ["lbp_local", "lbp_global", "lbp_bigm"]


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_screen_the_file_and_the_callback_get_the_same_lines(solver, tmp_path, capsys):
    lines, path = [], tmp_path / "solve.log"
    path.write_text("an older log")
    results = solve(e3(), solver, tee=True, logfile=path, callback=lines.append)
    assert capsys.readouterr().out.splitlines() == path.read_text().splitlines() == lines
    assert lines[-1].best == pytest.approx(results.bilevel.leader_objective)
    assert math.isnan(lines[0].best) and lines[0].step is None and lines[0].bound == math.inf


def test_a_logfile_or_a_callback_prints_nothing(tmp_path, capsys):
    solve(e3(), logfile=str(tmp_path / "solve.log"), callback=lambda line: None)
    assert capsys.readouterr().out == ""
    assert "relaxation" in (tmp_path / "solve.log").read_text()


@pytest.mark.parametrize("name", ["missing/solve.log", ".", "a\0b"])
def test_a_logfile_that_cannot_be_written_is_refused(name, tmp_path):
    with pytest.raises(BilevelError, match=r"logfile .* cannot be written"):
        solve(e3(), logfile=tmp_path / name)


def test_a_refused_model_leaves_an_older_log(trap, tmp_path):
    (path := tmp_path / "solve.log").write_text("an older log")
    trap.game.follower.y.domain = pyo.Integers
    with pytest.raises(BilevelError):
        solve(trap, "lbp_bigm", logfile=path)
    assert path.read_text() == "an older log"


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="this system has no device that is always full")
def test_a_full_disk_does_not_cost_the_solve(caplog):
    assert status(solve(e3(), "lbp_global", logfile="/dev/full")) == "optimal"
    assert caplog.text.count("without its logfile") == 1


def stop_by_raising(line):
    if math.isfinite(line.best):
        raise StopIteration


@pytest.mark.parametrize("callback", [lambda line: math.isfinite(line.best), stop_by_raising])
@pytest.mark.parametrize("solver", SOLVERS[:2])
def test_a_callback_stops_the_solve_and_keeps_its_point(solver, callback):
    results = solve(random_program(60, seed=0), solver, callback=callback)
    assert status(results) == "userInterrupt" and "callback" in results.solver.message
    assert results.bilevel.residuals["follower_gap"] < 1e-6


@pytest.mark.parametrize("solver", SOLVERS)
def test_only_true_stops_a_solve(solver):
    assert status(solve(e3(), solver, callback=lambda line: True)) == "userInterrupt"
    assert status(solve(e3(), solver, callback=len)) != "userInterrupt"


@pytest.mark.parametrize("word", ["relaxation", "Leader objective"])
def test_an_error_in_the_callback_is_raised_and_nothing_is_loaded(word):
    before = snapshot(m := e3())
    with pytest.raises(ZeroDivisionError):
        solve(m, "lbp_global", callback=lambda line: 1 / (word not in line))
    assert snapshot(m) == before

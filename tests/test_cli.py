import csv
import json
import subprocess
import sys

import pyomo.environ as pyo
import pytest

from pyomo_lbp import __version__, write_mibs
from pyomo_lbp.cli import main
from pyomo_lbp.examples import e3
from testbed.models.generators import random_program


@pytest.fixture
def run(tmp_path, capsys):
    def run_on(model, command, *arguments):
        code = main([command, str(write_mibs(model, tmp_path / "a.mps")[0]), *map(str, arguments)])
        return code, *capsys.readouterr()

    return run_on


def test_the_demo_prints_the_papers_path(capsys):
    assert main(["demo"]) == 0
    assert "(1.75, 1, 0.25) -> (2, 1, 0)" in capsys.readouterr().out


@pytest.mark.sweep
@pytest.mark.parametrize(("flag", "expected"), [("--version", __version__), ("--help", "exit codes")])
def test_as_a_module(flag, expected):
    done = subprocess.run([sys.executable, "-m", "pyomo_lbp", flag], capture_output=True, text=True)
    assert (done.returncode, expected in done.stdout) == (0, True)


def test_the_summary(run, trap):
    code, out, err = run(trap, "solve", "--solver", "global")
    assert (code, err) == (0, "")
    assert "optimal (lbp_global)" in out
    assert "Leader objective    102" in out


def test_json_stays_clean_beside_progress_and_a_solution_file(run, trap, tmp_path):
    code, out, err = run(trap, "solve", "--json", "--progress", "-o", tmp_path / "s.json")
    summary = json.loads(out)
    assert (code, "relaxation" in err) == (0, True)
    assert summary["variables"] == {"leader": {"x": 2}, "follower": {"y": pytest.approx(100)}}
    assert json.loads((tmp_path / "s.json").read_text()) == summary


def test_a_name_in_the_csv_is_not_a_formula(tmp_path):
    (tmp_path / "a.mps").write_text("ROWS\n N c\nCOLUMNS\n =1+1 c 1\nBOUNDS\n LO b =1+1 -2\nENDATA")
    (tmp_path / "a.aux").write_text("N 1 M 0 LC 0 LO 1 OS 1")
    assert main(["solve", str(tmp_path / "a.aux"), "--output", str(tmp_path / "s.csv")]) == 0
    assert list(csv.reader((tmp_path / "s.csv").read_text().splitlines()))[1] == ["follower", "'=1+1", "-2.0"]


def test_exit_codes(run, trap, tmp_path):
    assert run(trap, "solve", "--time-limit", 0, "-o", tmp_path / "s.csv")[0] == 3
    assert not (tmp_path / "s.csv").exists()
    trap.floor = pyo.Constraint(expr=trap.game.follower.y >= 60)
    assert run(trap, "solve", "--solver", "bigm", "--big-m", 50)[0] == 1
    trap.floor.set_value(trap.game.follower.y >= 600)
    assert run(trap, "solve")[0] == run(trap, "compare")[0] == 4
    trap.game.leader.x.setub(None)
    assert run(trap, "solve", "--solver", "global")[0] == 5


@pytest.mark.parametrize(
    "arguments",
    [["--backend", "none"], ["--time-limit", "-1"], ["-o", "s.xlsx"], ["--big-m", "5"], ["missing.aux"]],
)
def test_bad_input_is_one_line(run, trap, arguments):
    code, out, err = run(trap, "solve", *arguments)
    assert (code, out, len(err.splitlines())) == (2, "", 1)


def test_integers(run, trap):
    trap.game.leader.x.domain = pyo.Integers
    assert "lbp_global" in run(trap, "solve")[1]
    assert "Leader objective    102" in run(trap, "solve", "--solver", "local")[1]
    trap.game.follower.y.domain = pyo.NonNegativeIntegers
    trap.game.follower.demand.set_value(trap.game.leader.x - 0.4 * trap.game.follower.y <= 1)
    for arguments, objective, relaxed in (
        ((), 5, False),
        (("--relax-follower",), 4.5, "follower"),
        (("--relax-integrality",), 4.5, True),
    ):
        summary = json.loads(run(trap, "solve", "--json", *arguments)[1])
        assert (summary["leader_objective"], summary["integrality_relaxed"]) == (objective, relaxed)
        assert summary["solver"] == ("lbp_local" if relaxed is True else "lbp_global")
        assert run(trap, "compare", *arguments)[0] == 0
    assert "Leader objective    5\n" in run(trap, "solve", "--solver", "local")[1]
    code, _, err = run(trap, "solve", "--solver", "bigm")
    assert (code, "lbp_global" in err, "--relax-follower" in err) == (2, True, True)


def test_pessimistic(run, trap):
    trap.game.follower.cost.set_value(0)
    trap.game.follower.y.setub(500)
    assert "Leader objective    502" in run(trap, "solve")[1]
    out = run(trap, "solve", "--pessimistic")[1]
    assert "Leader objective    102" in out and "(pessimistic)" in out and "lbp_global" in out
    assert run(trap, "solve", "--pessimistic", "--solver", "bigm")[0] == 2


def test_compare(run, trap):
    rows = json.loads(run(trap, "compare", "--json", "--big-m", 50)[1])
    assert [row["leader_objective"] for row in rows] == pytest.approx([102, 102, 1])
    assert "lbp_bigm" not in run(trap, "compare", "--solver", "local", "--solver", "global")[1]


@pytest.mark.parametrize(
    "stage", ["pyomo_lbp.formats.reader.read_mps", "pyomo_lbp.solvers.base.compile_model"]
)
def test_running_out_of_memory_is_bad_input(run, trap, monkeypatch, stage):
    def exhaust(*_, **__):
        raise MemoryError

    monkeypatch.setattr(stage, exhaust)
    code, out, err = run(trap, "solve", "--json")
    assert (code, json.loads(out)["status"]) == (2, "badInput")
    assert "not enough memory" in err


def test_starts_and_workers(run):
    model = random_program(30, seed=0)
    alone, shared = (
        json.loads(run(model, "solve", "--solver", "global", "--json", *more)[1])
        for more in ([], ["--workers", 2])
    )
    assert (shared["status"], shared["leader_objective"]) == (
        "optimal",
        pytest.approx(alone["leader_objective"]),
    )
    one, more = (json.loads(run(model, "solve", "--json", "--starts", count)[1]) for count in (1, 4))
    assert more["lps"] > one["lps"]
    assert run(e3(), "compare", "--starts", 2, "--workers", 1)[0] == 0
    for wrong in (["--solver", "global", "--starts", 2], ["--solver", "bigm", "--workers", 2]):
        assert "needs --solver local" in run(e3(), "solve", *wrong)[2]


def test_method_threads_and_solutions(run, trap):
    assert "Method              ranges" in run(trap, "solve", "--method", "ranges", "--threads", 1)[1]
    assert "does not suit" in run(trap, "compare", "--method", "cuts", "--threads", 1)[1]
    assert "need --solver global" in run(trap, "solve", "--solver", "local", "--solutions", 2)[2]
    trap.game.leader.x.domain = pyo.Integers
    assert "Solution 1          1 at x=1" in run(trap, "solve", "--solutions", 2)[1]
    summary = json.loads(run(trap, "solve", "--solutions", 2, "--json")[1])
    assert [(row["variables"]["leader"], row["proved"]) for row in summary["solutions"]] == [
        ({"x": 2}, True),
        ({"x": 1}, True),
    ]
    assert (summary["variables"]["leader"], summary["certified"]) == ({"x": 2}, True)

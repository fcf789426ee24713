import ast
import threading

import pyomo.environ as pyo
import pytest

from pyomo_lbp.examples import e3
from pyomo_lbp.solvers import base, log
from tests.problems import ROOT, solve, status


def test_tee_prints_a_table(capsys):
    solve(e3(), start="relaxation", tee=True)
    lines = capsys.readouterr().out.splitlines()
    assert lines[1].split()[:3] == ["iter", "step", "objective"]
    assert len({len(line) for line in lines[1:-2]}) == 1
    assert lines[-2].startswith("Local optimum")


def test_the_log_has_plain_steps_and_iterations_keeps_its_events():
    lines = []
    report = solve(e3(), start="relaxation", starts=12, callback=lines.append).bilevel
    steps, events = [line.step for line in lines if line.step], list(report.iterations["step"])
    assert (steps[:3], events[:3]) == (
        ["relaxation", "equilibrium", "local search"],
        ["relaxation", "face", "release"],
    )
    assert steps[-2] == "heuristic" and events[-2].startswith("start ")
    assert len(steps) == len(events)


def test_every_event_has_a_step():
    """`shared` is offered only within a worker, which has no log."""
    named = set()
    for path in (ROOT / "pyomo_lbp" / "algorithms").rglob("*.py"):
        for call in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            name = isinstance(call, ast.Call) and getattr(call.func, "attr", getattr(call.func, "id", ""))
            if name in ("offer", "report", "polish", "Entry"):
                values = (argument.value for argument in call.args if isinstance(argument, ast.Constant))
                named |= {value for value in values if isinstance(value, str)}
    assert len(named) > 20
    assert named - {event for events in log.STEPS.values() for event in events} == {"shared"}


@pytest.mark.parametrize(
    ("slow", "expected"),
    [("compile_model", "reading"), ("describe_structure", "preparing"), ("run", "working")],
)
def test_a_silence_is_broken_at_any_stage(slow, expected, monkeypatch):
    heard, usual = threading.Event(), getattr(base, slow)

    def blocked(*arguments, **keywords):
        assert heard.wait(30)
        return usual(*arguments, **keywords)

    monkeypatch.setattr(log, "_QUIET_SECONDS", 0.01)
    monkeypatch.setattr(base, slow, blocked)
    results = solve(e3(), "lbp_global", callback=lambda line: heard.set() if expected in line else None)
    assert status(results) == "optimal"
    assert "working" not in set(results.bilevel.iterations["step"])


def test_a_name_cannot_act_on_the_terminal(trap):
    trap.game.follower.add_component(
        "row\x1b[2J\n", pyo.Constraint(expr=trap.game.follower.y >= 2 * trap.game.leader.x - 3)
    )
    lines = []
    solve(trap, "lbp_bigm", big_m=50, callback=lines.append)
    assert any("row\\x1b" in line for line in lines)
    assert all(line.isprintable() for line in lines)

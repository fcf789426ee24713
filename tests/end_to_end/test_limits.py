"""Limits and Ctrl-C in each stage of a solve. By how much they overshoot is in `benchmarks.limits`."""

import os
import re
import signal
import subprocess
import sys
import time

import pytest

from pyomo_lbp import check_point, compare
from pyomo_lbp.algorithms.interdiction import tasks as decision_search
from pyomo_lbp.algorithms.verification import output
from pyomo_lbp.engines.context import Stopped
from pyomo_lbp.errors import NumericalError
from testbed.cases import build
from testbed.models.generators import random_program
from testbed.models.slow import derived_links, hard_follower, unmatched_revenue
from tests.attack_problems import grid_attack
from tests.problems import ROOT, solve, status, use_only


@pytest.mark.parametrize("model", [lambda: derived_links(30), lambda: unmatched_revenue(3, 3)])
def test_the_limit_covers_derived_bounds_and_linearisation(model):
    results = solve(model(), "lbp_global", timelimit=0)
    assert (status(results), results.bilevel.lps) == ("maxTimeLimit", 0)
    assert "deriving bounds" in results.solver.message
    assert list(compare(model(), ["lbp_global"], timelimit=0)["status"]) == ["maxTimeLimit"]


def test_check_point_leaves_a_hard_follower_undecided():
    m = hard_follower(60)
    report = check_point(m, timelimit=0.1)
    assert (report.feasible, report.follower_optimal, report.follower_gap) == (True, None, None)
    assert "undecided" in repr(report)
    m.shrink[0].set_value(-1, skip_validation=True)
    assert check_point(m, timelimit=0).feasible is False


def test_a_point_in_hand_outlives_a_verification_that_is_stopped(monkeypatch):
    verify, verified = output.verify, []

    def only_once(*arguments, **keywords):
        if verified:
            raise Stopped
        verified.append(verify(*arguments, **keywords))
        return verified[0]

    monkeypatch.setattr(output, "FIRST_SECONDS", 0.0)
    monkeypatch.setattr(output, "verify", only_once)
    results = solve(m := random_program(30, seed=0), "lbp_global")
    assert status(results) == "maxTimeLimit"
    assert "no time left to verify" in results.solver.message
    assert results.bilevel.bound < results.bilevel.leader_objective
    assert check_point(m).follower_optimal


@pytest.mark.parametrize("ties", ["optimistic", "pessimistic"])
def test_early_verification_changes_no_result(monkeypatch, ties):
    def answer(first_seconds):
        for module in ("verification.output", "composite.pessimistic"):
            monkeypatch.setattr(f"pyomo_lbp.algorithms.{module}.FIRST_SECONDS", first_seconds)
        report = solve(m := build(grid_attack(3, budget=3, seed=1), ties), "lbp_global").bilevel
        return report.lps, report.nodes, m.v.extract_values()

    assert answer(0.0) == answer(1e9)


@pytest.fixture
def dual_milp_first(monkeypatch):
    methods = (decision_search.solve_dual_milp, decision_search.enumerate_decisions)
    use_only(monkeypatch, *methods)


def test_a_huge_node_limit_is_no_limit(dual_milp_first):
    report = solve(build(grid_attack(4, budget=5, seed=0)), "lbp_global", node_limit=10**10).bilevel
    assert report.proof.startswith("Duality MILP")


@pytest.mark.slow
def test_a_stopped_milp_gives_its_bound_as_not_certified(dual_milp_first, capsys):
    case = grid_attack(8, budget=10, seed=0)
    results = solve(build(case), "lbp_global", node_limit=1, tee=True)
    assert status(results) == "maxIterations"
    claimed = float(re.search(r"the bound (\S+), which is not certified", results.solver.message)[1])
    assert re.search(r"MILP bound \S+ \(not certified\)", capsys.readouterr().out)
    optimum = solve(build(case), "lbp_global").bilevel.leader_objective
    assert results.bilevel.bound < claimed <= optimum + 1e-5


@pytest.mark.slow
def test_a_running_milp_logs_its_progress(monkeypatch):
    monkeypatch.setattr("pyomo_lbp.engines.milp_run._WATCH_SECONDS", 0.05)
    steps = solve(random_program(100, seed=0), "lbp_bigm", timelimit=2).bilevel.iterations["step"]
    assert list(steps).count("MILP") > 2


def test_a_method_that_fails_says_so(dual_milp_first, monkeypatch, capsys):
    def refuse(*_):
        raise NumericalError("Injected.")

    monkeypatch.setattr("pyomo_lbp.engines.milp_run.MilpRun._solved", refuse)
    results = solve(build(grid_attack(4, budget=5, seed=0)), "lbp_global", tee=True)
    assert status(results) == "optimal"
    assert "failed" in list(results.bilevel.iterations["step"])
    assert re.search(r"'milp' failed.*Injected", capsys.readouterr().out)


def test_contexts_are_made_only_where_a_user_or_a_worker_starts():
    package = ROOT / "pyomo_lbp"
    makers = {
        path.relative_to(package).as_posix()
        for path in package.rglob("*.py")
        if "Context(" in path.read_text("utf-8")
    }
    inner = {
        path for path in makers if path.split("/")[0] not in ("solvers", "analysis", "transforms", "formats")
    }
    assert inner == {"engines/workers.py"}


_SCRIPT = """
import signal, sys, threading
import highspy, pyomo.environ as pyo
from testbed.models.generators import random_program
from testbed.models.slow import derived_links, hard_follower
from pyomo_lbp import check_point
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.reformulations.products import bounds

def announce(owner, name, when=lambda: True):
    original = getattr(owner, name)
    def announcing(*arguments, **keywords):
        if when():
            print("ready", flush=True)
        return original(*arguments, **keywords)
    setattr(owner, name, announcing)

def in_thread():
    return threading.current_thread() is not threading.main_thread()

def solve(model):
    results = pyo.SolverFactory("lbp_global").solve(model)
    return results.solver.termination_condition.value, results.bilevel.leader_objective is not None

def own_handler(*_):
    raise KeyboardInterrupt

signal.signal(signal.SIGINT, {handler})
announce({place})
print({call})
"""
_IN_MILP = "highspy.Highs, 'run', in_thread"
_PRESSES = {
    "verification": (_IN_MILP, "check_point(hard_follower(60), timelimit=None).follower_optimal", None),
    "follower": (_IN_MILP, "solve(hard_follower(60))", ("userInterrupt", False)),
    "derived bounds": ("bounds, 'propagate'", "solve(derived_links())", ("userInterrupt", True)),
    "search": ("Incumbent, 'adopt'", "solve(random_program(200, seed=0))", ("userInterrupt", True)),
}


@pytest.mark.sweep
@pytest.mark.skipif(os.name == "nt", reason="Windows sends no SIGINT to one process")
@pytest.mark.parametrize(
    ("stage", "handler", "presses"),
    [
        *((stage, "signal.default_int_handler", 1) for stage in _PRESSES),
        ("verification", "signal.default_int_handler", 3),
        ("verification", "own_handler", 1),
    ],
)
def test_real_signals(stage, handler, presses):
    place, call, expected = _PRESSES[stage]
    script = _SCRIPT.format(handler=handler, place=place, call=call)
    with subprocess.Popen(
        [sys.executable, "-c", script], cwd=ROOT, stdout=subprocess.PIPE, text=True
    ) as child:
        try:
            assert child.stdout.readline() == "ready\n"
            for _ in range(presses):
                child.send_signal(signal.SIGINT)
                time.sleep(0.005)  # signals that arrive together count as one
            printed = child.communicate(timeout=120)[0]
        finally:
            child.kill()
    assert (child.returncode, printed.splitlines()[-1]) == (0, str(expected))

import itertools
import signal

import pytest

from pyomo_lbp import check_point
from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.examples import e3
from pyomo_lbp.lp.checked import LinearProgram
from testbed.models.generators import random_program
from tests.problems import solve, status


def is_bilevel_feasible(model):
    report = check_point(model, timelimit=0)
    return report.feasible and report.follower_optimal


def before_lp(monkeypatch, number, action):
    """Call `action(context)` just before the LP with this number."""
    original = LinearProgram._ask

    def counting(self, *args):
        if self.context.lps == number:
            self.context.lps += 1
            action(self.context)
        return original(self, *args)

    monkeypatch.setattr(LinearProgram, "_ask", counting)


@pytest.mark.parametrize("solver", ["lbp_local", "lbp_global"])
@pytest.mark.parametrize(
    ("stop", "expected"),
    [
        (lambda context: setattr(context, "deadline", 0), "maxTimeLimit"),
        (lambda context: signal.raise_signal(signal.SIGINT), "userInterrupt"),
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


@pytest.mark.sweep
@pytest.mark.parametrize("solver", ["lbp_local", "lbp_global"])
def test_a_failing_backend_never_causes_a_false_claim(solver, monkeypatch):
    def fail(_):
        raise NumericalError("Injected.")

    def fail_from_now_on(context):
        context.lps -= 1
        fail(context)

    statuses = set()
    for number, action in itertools.product(range(30), (fail, fail_from_now_on)):
        with monkeypatch.context() as patch:
            before_lp(patch, number, action)
            results = solve(m := e3(), solver)
        statuses.add(status(results))
        assert results.bilevel.bound >= 2 - 1e-9
        assert status(results) != "optimal" or m.x.value == pytest.approx(0)
        assert status(results) == "error" or is_bilevel_feasible(m)
    assert {"error", "feasible", "optimal"} <= statuses


def test_a_point_that_fails_verification_is_not_returned(trap, monkeypatch):
    # A fault that lets the leader choose the follower's answer.
    monkeypatch.setattr(Polyhedra, "support", lambda self, multipliers: self.none)
    trap.game.follower.y.setub(500)
    results = solve(trap, start="relaxation")
    assert (status(results), trap.game.follower.y.value) == ("error", None)

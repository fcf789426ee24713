import _thread
import threading

import highspy
import numpy as np
import pytest

from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.examples import e3
from pyomo_lbp.program.arrays import from_dense
from tests.problems import solve, status


def test_a_milp_gets_the_time_that_is_left_whatever_ran_before(monkeypatch):
    limits, run = [], highspy.Highs.run

    def noting(self):
        if threading.current_thread() is not threading.main_thread():
            limits.append(self.getOptionValue("time_limit")[1])
        return run(self)

    monkeypatch.setattr(highspy.Highs, "getRunTime", lambda _: 1e4)
    monkeypatch.setattr(highspy.Highs, "run", noting)
    threads = threading.active_count()
    solve(e3(), "lbp_bigm", timelimit=100)
    assert 0 < max(limits) <= 100
    assert threading.active_count() == threads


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


def test_the_pivots_of_a_failed_run_are_not_counted(monkeypatch):
    monkeypatch.setattr(highspy.Highs, "getInfoValue", lambda *_: (highspy.HighsStatus.kWarning, 10**9))
    engine = HighsBackend().engine(from_dense(np.ones((1, 2))), context := Context())
    engine.solve(-np.ones(2), np.zeros(3), np.ones(3), np.inf)
    assert context.pivots == 0

"""Every installed backend on every kind of model, and under a time limit and Ctrl-C."""

import os
import signal
import subprocess
import sys
import time

import pyomo.environ as pyo
import pytest

from pyomo_lbp.engines import pyomo_model
from pyomo_lbp.engines.pyomo_persistent import PersistentEngine
from pyomo_lbp.examples import e3
from testbed.claims.judge import judge
from testbed.claims.verdicts import RIGHT
from testbed.families.kinds import KINDS
from testbed.models.generators import random_program
from testbed.models.slow import market_split
from tests.problems import ROOT, ordinary_oracles, solve, solver_or_skip, status
from tests.quadratic_problems import cournot, linear_demand, offer
from tests.trilevel_problems import zeng_zhao

BACKENDS = [
    "appsi_highs",
    "glpk",
    "cbc",
    "scip_direct",
    "scip_persistent",
    "gurobi",
    "gurobi_direct",
    "gurobi_persistent",
    "gurobi_direct_v2",
    "gurobi_persistent_v2",
    "gurobi_direct_minlp",
    "appsi_gurobi",
    "cplex_direct",
    "cplex_persistent",
    "xpress_direct",
    "xpress_persistent",
    "xpress_persistent_v2",
]
KNOWN = {
    "linear": (e3, 2),
    "quadratic": (linear_demand, 6.125),
    "quadratic with a dual": (offer, 40.5),
    "game": (cournot, 12),
    "three levels": (zeng_zhao, 33680),
}


@pytest.fixture(params=BACKENDS)
def backend(request):
    solver_or_skip(request.param)
    return request.param


@pytest.mark.sweep
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_against_exact_arithmetic(kind, backend):
    oracle = next(one for one in ordinary_oracles(kind, range(50)) if one.status == "optimal")
    solvers = ["lbp_global"]
    solvers += ["lbp_local"] * (oracle.ties == "optimistic")
    solvers += ["lbp_bigm"] * (oracle.ties == "optimistic" and not oracle.has_integer_follower)
    assert {name: judge(oracle, name, backend=backend) for name in solvers} == dict.fromkeys(solvers, RIGHT)


@pytest.mark.sweep
@pytest.mark.parametrize("kind", KNOWN)
def test_known_optima(kind, backend):
    model, optimum = KNOWN[kind]
    results = solve(model(), "lbp_global", backend=backend)
    assert (status(results), results.bilevel.leader_objective) == (
        "optimal",
        pytest.approx(optimum, rel=1e-9),
    )


@pytest.mark.sweep
@pytest.mark.parametrize("as_object", [False, True])
def test_the_time_limit_stops_the_milp(backend, as_object):
    """The MILP would take hours, so the test ends only if the limit arrives."""
    given = pyo.SolverFactory(backend) if as_object else backend
    options = dict(given.options) if as_object else None
    results = solve(market_split(), "lbp_bigm", backend=given, timelimit=1.5, big_m=1e4)
    assert status(results) == "maxTimeLimit"
    assert not as_object or dict(given.options) == options


_SCRIPT = """
import signal, sys
import pyomo.environ as pyo
from testbed.models.slow import market_split
from pyomo_lbp.engines.pyomo_model import PyomoModel

def announcing(self, options, call=PyomoModel._call):
    if any(var.is_integer() for var in self._variables):
        print("ready", flush=True)
    return call(self, options)

signal.signal(signal.SIGINT, signal.default_int_handler)
PyomoModel._call = announcing
results = pyo.SolverFactory("lbp_bigm").solve(market_split(), backend=sys.argv[1], big_m=1e4)
print("result:", results.solver.termination_condition.value, results.bilevel.leader_objective is not None)
"""


@pytest.mark.sweep
@pytest.mark.skipif(os.name == "nt", reason="Windows has no process groups to signal")
def test_ctrl_c_stops_the_milp_and_keeps_its_point(backend):
    if backend.startswith("xpress"):
        pytest.skip("Xpress ends the process on Ctrl-C")
    with subprocess.Popen(
        [sys.executable, "-c", _SCRIPT, backend],
        cwd=ROOT,
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as child:
        try:
            assert "ready\n" in iter(child.stdout.readline, "")
            time.sleep(2)
            os.killpg(child.pid, signal.SIGINT)  # as a terminal does
            printed = child.communicate(timeout=120)[0]
        finally:
            if child.poll() is None:
                os.killpg(child.pid, signal.SIGKILL)
    # GLPK dies of the signal, and writes no point.
    assert f"result: userInterrupt {backend != 'glpk'}" in printed


@pytest.mark.parametrize("solver", ["lbp_local", "lbp_global", "lbp_bigm"])
def test_the_backends_own_error_is_passed_on(solver, monkeypatch):
    def refuse(*_):
        raise RuntimeError("Model too large for size-limited license")

    monkeypatch.setattr(pyomo_model.PyomoModel, "_call", refuse)
    monkeypatch.setattr(PersistentEngine, "_updated", refuse)
    results = solve(e3(), solver, backend="appsi_highs")
    assert status(results) == "error"
    assert "size-limited license" in results.solver.message and "big_m" not in results.solver.message
    assert results.solver.message.endswith("Leave backend= out to use HiGHS.")
    assert solve(e3(), solver).bilevel.leader_objective == pytest.approx(2)


def test_gurobis_free_licence_says_when_a_model_is_too_large():
    solver_or_skip("gurobi_direct")
    results = solve(
        random_program(400, seed=0, density=0.01), "lbp_bigm", backend="gurobi_direct", big_m=1e3, timelimit=5
    )
    if status(results) != "error":
        pytest.skip("this licence of Gurobi has no limit on size")
    assert "size-limited" in results.solver.message

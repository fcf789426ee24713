"""The backends that keep an LP between solves, against HiGHS."""

import signal

import numpy as np
import pytest

from pyomo_lbp.engines import gurobi, pyomo_persistent
from pyomo_lbp.engines.choice import make_backend
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.gurobi_model import Environment
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import from_dense
from testbed.models.generators import random_program
from tests.problems import solve, solver_or_skip, status

PERSISTENT = ["appsi_highs", "scip_persistent", "cplex_persistent", "xpress_persistent"]
GUROBI = ["gurobi", "gurobi_direct", "gurobi_persistent", "gurobi_persistent_v2", "appsi_gurobi"]


def random_lp(rng, m=6, n=9):
    """Some are empty, and some are unbounded."""
    lower = np.where(rng.random(n + m) < 0.2, -np.inf, rng.integers(-6, 2, n + m))
    upper = np.where(rng.random(n + m) < 0.4, np.inf, np.maximum(lower, -3) + rng.integers(0, 5, n + m))
    return rng.integers(-4, 5, n).astype(float), lower, upper


def both(name):
    solver_or_skip(name)
    matrix = from_dense(np.random.default_rng(0).integers(-3, 4, (6, 9)).astype(float))
    return [LinearProgram(matrix, make_backend(one), Context()) for one in (name, "highs")]


@pytest.mark.parametrize("name", [*PERSISTENT, "gurobi_direct"])
def test_a_sequence_of_lps_has_the_values_of_highs(name):
    (lp, usual), rng, kinds = both(name), np.random.default_rng(1), set()
    for _ in range(40):
        data = random_lp(rng)
        value = usual.solve(*data).value
        assert lp.solve(*data).value == pytest.approx(value, abs=1e-7)
        kinds.add(np.sign(value) * np.isinf(value))
    assert kinds == {-1, 0, 1}


@pytest.mark.parametrize("name", PERSISTENT)
def test_only_what_changed_is_sent(name, monkeypatch):
    (lp, _), sent = both(name), []
    for session in pyomo_persistent._SESSIONS.values():
        monkeypatch.setattr(session, "send", lambda _, variables, costs: sent.append((len(variables), costs)))
    cost, upper = np.ones(9), np.ones(15)
    lp.guess(cost, -upper, upper)
    lp.guess(cost, -upper, np.append(upper[:-1], 2.0))
    lp.guess(-cost, -upper, np.append(upper[:-1], 2.0))
    assert sent == [(1, False), (0, True)]


@pytest.mark.parametrize("name", GUROBI)
@pytest.mark.parametrize("as_object", [False, True])
def test_each_name_of_gurobi_gets_the_hot_lp(name, as_object):
    solver = solver_or_skip(name)
    assert isinstance(make_backend(solver if as_object else name), gurobi.GurobiBackend)


def test_gurobi_proves_empty_lps_and_restarts_from_a_basis():
    (lp, usual), rng, compared = both("gurobi_direct"), np.random.default_rng(1), 0
    for _ in range(40):
        data, refined = random_lp(rng), lp.context.refined
        found = lp.solve(*data)
        assert lp.context.refined == refined or found.value == -np.inf
        if found.optimal:
            basis, basic = lp.basis(), np.flatnonzero(lp.is_basic())
            weights = lp._engine.inverse_rows(basic)
            identities = np.vstack([lp.matrix.T @ weights, -weights])[basic]
            assert np.abs(identities) == pytest.approx(np.eye(6), abs=1e-9)
            lp.solve(*random_lp(rng))
            lp.restart(basis)
            pivots, compared = lp.context.pivots, compared + 1
            assert lp.solve(*data).value == pytest.approx(usual.solve(*data).value)
            assert lp.context.pivots == pivots
    assert compared > 5


def test_a_gurobi_object_keeps_its_options():
    solver = solver_or_skip("gurobi_direct")
    solver.options["NumericFocus"] = 2
    lp = LinearProgram(from_dense(np.ones((1, 2))), make_backend(solver), Context())
    lp.solve(np.ones(2), np.zeros(3), np.ones(3))
    assert lp._engine._model.Params.NumericFocus == 2


def test_an_lp_beyond_the_licence_of_gurobi_says_so():
    solver_or_skip("gurobi_direct")
    results = solve(
        random_program(1100, seed=0, density=0.003), "lbp_local", backend="gurobi_direct", timelimit=3
    )
    if status(results) != "error":
        pytest.skip("this licence of Gurobi has no limit on size")
    assert "size-limited" in results.solver.message


def test_gurobi_leaves_ctrl_c_to_python():
    solver_or_skip("gurobi_direct")
    environment, context = Environment({}), Context()
    model = environment.model(np.ones(2), np.zeros(2), np.ones(2), np.ones(2, dtype=bool))
    with context.catching_ctrl_c():
        model.optimize(lambda *_: context.interrupted or signal.raise_signal(signal.SIGINT))
    assert context.interrupted

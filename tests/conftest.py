import gc
import itertools
import os
import signal

import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelBlock
from pyomo_lbp.engines.milp_run import MILP_SOLVERS, require_milp_solver
from pyomo_lbp.errors import OptionError
from tests import sweeps

os.environ.setdefault("MPLBACKEND", "Agg")


def pytest_collection_modifyitems(config, items):
    """Thin out the tests that are marked as sweeps, and leave the slow ones to a whole run."""
    dropped = [item for item in items if item.get_closest_marker("slow") and sweeps.SHARE < 1]
    marked = (item for item in items if item.get_closest_marker("sweep"))
    for _, sweep in itertools.groupby(marked, lambda item: item.nodeid.partition("[")[0]):
        dropped += sweeps.left_out(list(sweep))
    config.hook.pytest_deselected(items=dropped)
    items[:] = [item for item in items if item not in dropped]
    gc.freeze()  # so that no later collection walks all that was imported


@pytest.fixture(autouse=True, scope="session")
def hear_ctrl_c():
    """A shell starts its background jobs deaf to Ctrl-C, which some tests send."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.fixture
def trap():
    """Pineda and Morales's counterexample: the optimum is 102 at (2, 100), and needs a multiplier of 100."""
    m = pyo.ConcreteModel()
    m.game = BilevelBlock()
    leader, follower = m.game.leader, m.game.follower
    leader.x = pyo.Var(bounds=(0, 2))
    follower.y = pyo.Var(within=pyo.NonNegativeReals)
    leader.profit = pyo.Objective(expr=leader.x + follower.y, sense=pyo.maximize)
    follower.cost = pyo.Objective(expr=follower.y)
    follower.demand = pyo.Constraint(expr=leader.x - 0.01 * follower.y <= 1)
    return m


@pytest.fixture(params=MILP_SOLVERS)
def milp_solver(request):
    try:
        require_milp_solver(request.param)
    except OptionError as error:
        pytest.skip(str(error))
    return request.param

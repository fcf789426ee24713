import pickle
import subprocess
import sys

import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelError
from pyomo_lbp.examples import e3
from tests.problems import (
    ROOT,
    best,
    snapshot,
    solve,
    transformed,
)
from tests.quadratic_problems import linear_demand, offer

NAMES = ["kkt", "penalty", "relaxation", "bigm", "duality", "sos1", "step1", "face", "auxiliary", "step3"]


@pytest.mark.parametrize("name", NAMES)
def test_create_using_leaves_the_original_and_equals_apply_to(name):
    m = e3()
    before, copy = snapshot(m), transformed(name, m)
    assert snapshot(m) == before
    assert pyo.TransformationFactory(f"lbp.{name}").apply_to(m) is m.lbp
    assert (
        snapshot(m) == snapshot(copy) == snapshot(copy.clone()) == snapshot(pickle.loads(pickle.dumps(copy)))
    )
    for again in (lambda: solve(m), lambda: transformed(name, m)):
        with pytest.raises(BilevelError, match="already transformed"):
            again()


@pytest.mark.parametrize("name", NAMES)
def test_a_bad_option_changes_nothing(name):
    m = e3()
    before = snapshot(m)
    for options in ({"targets": 1}, {"M": -1}, {"big_m": 0}, {"pair": "none"}):
        with pytest.raises(BilevelError, match=next(iter(options))):
            pyo.TransformationFactory(f"lbp.{name}").apply_to(m, **options)
    assert snapshot(m) == before


_ALL_FORMS = """
from tests.problems import transformed
from tests.quadratic_problems import linear_demand, offer
from pyomo_lbp.examples import e3
from tests.transforms.test_base import NAMES
for name in NAMES:
    for model in [e3] + [linear_demand, offer] * (name in ("kkt", "penalty", "bigm", "sos1")):
        transformed(name, model(), **({"big_m": 100} if name in ("bigm", "duality") else {}))
"""


def test_pyomo_has_nothing_to_log():
    """It tells of an unknown type in an expression only once, so this takes a new process."""
    ended = subprocess.run([sys.executable, "-c", _ALL_FORMS], cwd=ROOT, capture_output=True, text=True)
    assert (ended.returncode, ended.stdout + ended.stderr) == (0, "")


def indifferent():
    """The follower's z is in no row and has no bound, which leaves its stationarity row without a term."""
    m = e3()
    follower = m.game.follower
    follower.z = pyo.Var()
    follower.zero = pyo.Param(mutable=True, initialize=0)
    follower.objective.expr += follower.zero * follower.z
    return m


@pytest.mark.parametrize("solver", ["scip_direct", "gurobi_direct", "gurobi_direct_minlp", "appsi_gurobi"])
@pytest.mark.parametrize(
    ("model", "optimum"), [(e3, 2), (indifferent, 2), (linear_demand, 6.125), (offer, 40.5)]
)
@pytest.mark.parametrize("name", ["bigm", "penalty"])
def test_solvers_take_the_forms(name, model, optimum, solver):
    m = transformed(name, model(), **({"big_m": 100} if name == "bigm" else {"M": 100}))
    for var in m.component_data_objects(pyo.Var):
        var.bounds = (-100 if var.lb is None else var.lb, 100 if var.ub is None else var.ub)
    assert best(m, solver) == pytest.approx(optimum, abs=1e-3)

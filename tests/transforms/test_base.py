import pickle

import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelError
from pyomo_lbp.examples import e3
from tests.problems import (
    snapshot,
    solve,
    transformed,
)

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

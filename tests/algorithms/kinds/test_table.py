"""A kind of program inherits nothing."""

import dataclasses
import inspect

import pytest

from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.kinds.integer_priced.oracle import PricedIntegerOracle
from pyomo_lbp.algorithms.kinds.priced.oracle import PricedOracle
from pyomo_lbp.algorithms.kinds.table import KINDS, kind_of
from pyomo_lbp.examples import e3
from pyomo_lbp.modeling.compiler import compile_model
from pyomo_lbp.program.bilevel import BilevelProgram

STEPS = [
    name
    for name, step in vars(Polyhedra).items()
    if inspect.isfunction(step) and "NotImplementedError" in step.__code__.co_names
]


@pytest.mark.parametrize(
    "kind", [kind for kind in KINDS if kind.has_integer_followers is False], ids=lambda kind: kind.name
)
def test_a_kind_with_pairs_names_every_step_itself(kind):
    assert len(STEPS) > 10
    assert [name for name in STEPS if name not in vars(kind.polyhedra)] == []


def test_a_new_class_of_program_is_taken_by_no_kind():
    class Conic(BilevelProgram):
        pass

    program = BilevelProgram.of(compile_model(e3()).problem)
    assert kind_of(program).name == "LP followers"
    with pytest.raises(TypeError, match="No kind takes a Conic"):
        kind_of(Conic(**{one.name: getattr(program, one.name) for one in dataclasses.fields(program)}))


def test_an_oracle_for_prices_has_nothing_that_ignores_them():
    for oracle in (PricedOracle, PricedIntegerOracle):
        assert not any(hasattr(oracle, name) for name in ("optima", "worst", "some_response"))

"""Models that are refused, wherever in modeling/ that happens."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct
from pyomo.mpec import Complementarity, complements

from pyomo_lbp import BilevelBlock, BilevelError, check_point, compare
from tests.problems import snapshot, solve


def test_a_square_is_not_called_a_product_of_the_two_levels(trap):
    trap.bad = pyo.Constraint(expr=trap.game.leader.x**2 <= 1)
    with pytest.raises(BilevelError, match=r"x\*\*2") as caught:
        solve(trap)
    assert "follower variable" not in str(caught.value)


def add(block, name, component):
    block.add_component(name, component)
    return component


def with_param(number):
    def spoil(m, x, y):
        p = add(m, "p", pyo.Param(mutable=True, within=pyo.Any))
        add(m, "bad", pyo.Constraint(expr=p * x + y <= 3))
        if number is not None:
            p.set_value(number)

    return spoil


def second_follower(m, x, y):
    m.other = BilevelBlock()
    m.other.follower.v = pyo.Var(within=pyo.Binary)
    m.other.follower.cost = pyo.Objective(expr=m.other.follower.v)
    m.other.follower.bad = pyo.Constraint(expr=m.other.follower.v >= y)


def claimed_twice(m, x, y):
    m.other = BilevelBlock(follower_vars=[y])
    m.other.follower.cost = pyo.Objective(expr=y)


def handed_a_param(m, x, y):
    m.other = BilevelBlock(follower_vars=[add(m, "p", pyo.Param(initialize=1))])
    m.other.follower.cost = pyo.Objective(expr=0)


def nan_limit(m, x, y):
    add(m, "bad", pyo.Constraint(expr=x + y <= add(m, "p", pyo.Param(mutable=True, initialize=1.0))))
    m.p = math.nan


FAULTS = {
    "product in a row": (
        lambda m, x, y: add(m.game.follower, "bad", pyo.Constraint(expr=x * y <= 1)),
        r"follower.bad.*game.leader.x\*game.follower.y.*integer",
    ),
    "concave follower": (
        lambda m, x, y: m.game.follower.cost.set_value(-(y**2)),
        r"follower.cost' is not convex.*follower.y\*\*2.*Check the signs",
    ),
    "power": (
        lambda m, x, y: add(m.game.follower, "bad", pyo.Constraint(expr=y**3 <= 1)),
        r"bad'.*nonlinear",
    ),
    "odd domain": (lambda m, x, y: setattr(x, "domain", pyo.RangeSet(0, 2, 2)), r"game.leader.x.*domain"),
    "nan": (with_param(math.nan), r"'bad'.*NaN.*finite"),
    "inf": (with_param(math.inf), r"'bad'.*infinite"),
    "no value": (with_param(None), r"'bad' uses 'p', which has no value"),
    "nan limit": (nan_limit, r"'bad'.*finite"),
    "nan bound": (lambda m, x, y: x.setub(math.nan), r"game.leader.x.*finite"),
    "fixed at nothing": (lambda m, x, y: x.fix(), r"game.leader.x"),
    "no follower objective": (
        lambda m, x, y: m.game.follower.cost.deactivate(),
        r"game.follower.*no active obj",
    ),
    "no leader objective": (
        lambda m, x, y: m.game.leader.profit.deactivate(),
        r"leader.*no active objective",
    ),
    "second objective": (lambda m, x, y: add(m, "bad", pyo.Objective(expr=x)), r"'bad'.*Deactivate"),
    "integer in a game": (second_follower, r"follower.v' is integer.*other.follower.bad.*game.follower.y"),
    "claimed twice": (claimed_twice, r"game.follower.y.*both"),
    "not a variable": (handed_a_param, r"follower_vars of 'other'.*no Var"),
    "nested": (lambda m, x, y: add(m.game.follower, "bad", BilevelBlock()), r"game.follower.bad.*nested"),
    "borrowed row": (
        lambda m, x, y: add(m.game.follower, "bad", pyo.Reference(add(m, "c", pyo.Constraint(expr=y <= 9)))),
        r"game.follower.bad.*Reference.*Declare it in the follower",
    ),
    "no follower": (lambda m, x, y: m.game.follower.deactivate(), r"no active BilevelBlock"),
    "sos": (
        lambda m, x, y: add(m.game.follower, "bad", pyo.SOSConstraint(rule=lambda _: [x, y], sos=1)),
        r"bad'.*SOS",
    ),
    "disjunct": (
        lambda m, x, y: add(m.game.follower, "bad", Disjunct()),
        r"follower.bad.*Disjunct.*gdp.bigm",
    ),
    "complementarity": (
        lambda m, x, y: add(m, "bad", Complementarity(expr=complements(x >= 0, y >= 0))),
        r"'bad'.*Complementarity",
    ),
    "logic": (
        lambda m, x, y: add(
            m.game.follower, "bad", pyo.LogicalConstraint(expr=add(m, "b", pyo.BooleanVar()))
        ),
        r"bad'.*LogicalConstraint",
    ),
}


USERS = {
    "local": solve,
    "global": lambda m: solve(m, "lbp_global"),
    "bigm": lambda m: solve(m, "lbp_bigm"),
    "kkt": pyo.TransformationFactory("lbp.kkt").apply_to,
    "compare": compare,
    "check": check_point,
}


@pytest.mark.parametrize("fault", FAULTS)
def test_unsupported_models(fault, trap):
    spoil, message = FAULTS[fault]
    spoil(trap, trap.game.leader.x, trap.game.follower.y)
    # Pyomo cannot print a NaN bound, and prints a valueless Param differently once it has been read.
    before = None if fault in ("nan limit", "nan bound", "no value") else snapshot(trap)
    for use in USERS.values():
        with pytest.raises(BilevelError, match=message):
            use(trap)
    assert before is None or snapshot(trap) == before


@pytest.mark.parametrize(
    ("model", "message"), [(pyo.AbstractModel(), "create_instance"), ("a.mps", "not str")]
)
def test_what_is_no_concrete_model(model, message):
    with pytest.raises(BilevelError, match=message):
        solve(model)

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.repn import generate_standard_repn

from tests.problems import best, transformed
from tests.quadratic_problems import cournot, least_squares, linear_demand, offer

OPTIMA = [(linear_demand, 6.125), (cournot, 12), (offer, 40.5), (least_squares, 3.125)]
OPTIONS = {"kkt": {}, "sos1": {}, "penalty": {"M": 100}, "bigm": {"big_m": 100}}


def objective_of(model):
    return next(model.component_data_objects(pyo.Objective, active=True))


@pytest.mark.parametrize(("model", "optimum"), OPTIMA)
@pytest.mark.parametrize("name", OPTIONS)
def test_each_transformation_has_the_optimum(name, model, optimum):
    m = transformed(name, model(), **OPTIONS[name])
    if name == "kkt":
        pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(m)
    assert best(m, "scip_direct") == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("model", [model for model, _ in OPTIMA])
@pytest.mark.parametrize("name", ["kkt", "sos1", "bigm"])
def test_the_objective_is_convex(name, model):
    objective = objective_of(transformed(name, model(), **OPTIONS[name]))
    repn = generate_standard_repn(objective.expr)
    names = sorted({var.name for pair in repn.quadratic_vars for var in pair})
    form = np.zeros((len(names), len(names)))
    for coefficient, (one, other) in zip(repn.quadratic_coefs, repn.quadratic_vars, strict=True):
        form[names.index(one.name), names.index(other.name)] += objective.sense * coefficient
    assert np.linalg.eigvalsh(form + form.T).min() >= -1e-12


@pytest.mark.parametrize("name", ["sos1", "bigm"])
def test_other_terms_of_the_leader_pass_through(name):
    m = linear_demand()
    m.profit.expr += pyo.log(1 + m.p)
    m.cap = pyo.Constraint(expr=pyo.exp(m.p) <= math.exp(5))
    assert best(transformed(name, m, **OPTIONS[name]), "scip_direct") == pytest.approx(
        5 + math.log(6), rel=1e-4
    )


def test_a_leader_that_is_not_convex_is_kept_as_written():
    m = linear_demand()
    m.profit.expr += m.p**2
    assert best(transformed("sos1", m), "scip_direct") == pytest.approx(400, rel=1e-4)


def test_a_param_that_could_leave_a_follower_nonconvex_may_not_change_afterwards():
    m = linear_demand()
    m.profit.expr = m.p + m.game.follower.y
    m = transformed("bigm", m, big_m=100)
    assert best(m) == pytest.approx(20)
    m.slope.value = -1
    with pytest.raises(Exception, match="transform_again"):
        best(m)

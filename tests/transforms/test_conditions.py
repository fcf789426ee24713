import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelError, check_point
from testbed.cases import build
from testbed.models.generators import many_followers
from tests.oracle import Oracle
from tests.problems import best, has_optimum, random_case, shared_cases, snapshot, solve, transformed
from tests.sweeps import seeds


def by_disjunction(model):
    m = transformed("kkt", model)
    pyo.TransformationFactory("mpec.simple_disjunction").apply_to(m)
    pyo.TransformationFactory("gdp.bigm").apply_to(m, bigM=1e3)
    return best(m)


def by_product(model):
    m = transformed("kkt", model)
    pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(m)
    m.lbp.s.setub(1e3)
    return best(m, "scip_direct", timelimit=20)


def by_penalty(model):
    m = transformed("penalty", model)
    m.lbp.M = 500
    m.lbp.s.setub(200)  # spatial branching needs a box
    m.lbp.w.setub(200)
    best(m, "scip_direct", timelimit=20)
    assert pyo.value(m.lbp.duality_gap) == pytest.approx(0, abs=1e-4)
    return pyo.value(m.game.leader.objective)


ROUTES = {
    "disjunction": by_disjunction,
    "product": by_product,
    "penalty": by_penalty,
    "sos1": lambda model: best(transformed("sos1", model), "scip_direct"),
    "bigm": lambda model: best(transformed("bigm", model)),
}


@pytest.mark.sweep
@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("case", shared_cases(has_optimum))
def test_published_optima(case, route):
    assert ROUTES[route](build(case)) == pytest.approx(case["optimum"], abs=1e-3)


@pytest.mark.sweep
@pytest.mark.parametrize("route", ROUTES)
def test_random_optima(route):
    oracles = (Oracle(random_case(seed, integers=seed % 3 == 0, boxed=True)) for seed in seeds(40))
    for oracle in (oracle for oracle in oracles if oracle.status == "optimal"):
        assert ROUTES[route](build(oracle.case)) == pytest.approx(oracle.optimum, abs=1e-3)


def test_several_followers():
    m = many_followers(3, seed=0, shared_budget=True)
    assert best(transformed("bigm", m)) == pytest.approx(solve(m, "lbp_global").bilevel.leader_objective)


def test_mutable_params_stay_symbolic(trap):
    follower = trap.game.follower
    trap.rate, trap.cap, trap.price = (pyo.Param(mutable=True, initialize=v) for v in (0.0, 0.0, 0.0))
    follower.demand.set_value(trap.game.leader.x - trap.rate * follower.y <= 1)
    follower.y.setub(trap.cap)
    follower.cost.set_value(trap.price * follower.y)
    m = transformed("bigm", trap, big_m=1e4)
    for rate, cap, price, expected in ((0.01, 500, 1, 102), (0.1, 500, 1, 12), (0.1, 70, -1, 72)):
        m.rate, m.cap, m.price = rate, cap, price
        assert best(m) == pytest.approx(expected)


def test_multipliers_are_found_both_ways(trap):
    follower = trap.game.follower
    follower.y.setub(500)
    follower.copy = pyo.Var()
    follower.tie = pyo.Constraint(expr=follower.copy == follower.y)
    lbp = pyo.TransformationFactory("lbp.bigm").apply_to(trap)
    best(trap)
    assert lbp.get_multiplier(follower.demand).name == "lbp.s['game.follower.demand:ub']"
    assert lbp.get_multiplier(follower.demand).value == pytest.approx(100)
    for source, side in ((follower.y, "lb"), (follower.y, "ub"), (follower.tie, "eq")):
        found, found_side = lbp.get_source(lbp.get_multiplier(source, side))
        assert found is source
        assert found_side == side
    with pytest.raises(BilevelError, match="side="):
        lbp.get_multiplier(follower.y)
    with pytest.raises(BilevelError, match="no such multiplier"):
        lbp.get_multiplier(trap.game.leader.x)


def test_a_transformed_model_can_be_checked(trap):
    m = transformed("bigm", trap, big_m=50)
    best(m)
    before, report = snapshot(m), check_point(m)
    assert (report.local_optimum, report.better_objective) == (False, pytest.approx(102))
    assert snapshot(m) == before

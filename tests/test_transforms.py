"""Each reformulation, solved by an outside solver."""

import logging
import pickle

import pyomo.environ as pyo
import pytest

from benchmarks.generators import many_followers
from pyomo_lbp import BilevelError, check_point
from pyomo_lbp.examples import e3
from tests.oracle import Oracle
from tests.problems import (
    build,
    has_optimum,
    random_case,
    shared_cases,
    snapshot,
    solve,
    solver_or_skip,
    status,
)

NAMES = ["kkt", "penalty", "relaxation", "bigm", "sos1", "step1", "face", "auxiliary", "step3"]


def transformed(name, model, **options):
    return pyo.TransformationFactory(f"lbp.{name}").create_using(model, **options)


def best(model, solver="appsi_highs", **options):
    pyo.assert_optimal_termination(solver_or_skip(solver).solve(model, **options))
    return pyo.value(next(model.component_data_objects(pyo.Objective, active=True)))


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


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("case", shared_cases(has_optimum))
def test_published_optima(case, route):
    assert ROUTES[route](build(case)) == pytest.approx(case["optimum"], abs=1e-3)


@pytest.mark.parametrize("route", ROUTES)
def test_random_optima(route):
    oracles = (Oracle(random_case(seed, integers=seed % 3 == 0, boxed=True)) for seed in range(40))
    for oracle in (oracle for oracle in oracles if oracle.status == "optimal"):
        assert ROUTES[route](build(oracle.case)) == pytest.approx(oracle.optimum, abs=1e-3)


def test_several_followers():
    m = many_followers(3, seed=0, shared_budget=True)
    assert best(transformed("bigm", m)) == pytest.approx(solve(m, "lbp_global").bilevel.leader_objective)


def test_the_relaxation():
    assert best(transformed("relaxation", e3())) == pytest.approx(3)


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


@pytest.mark.parametrize("solver", ["highs", "appsi_highs", "glpk", "scip_direct"])
@pytest.mark.parametrize("then", [None, "mpec.standard_form", "mpec.simple_disjunction"])
def test_no_solver_may_overlook_complementarity(solver, then):
    solver, m = solver_or_skip(solver), transformed("kkt", e3())
    if then:
        pyo.TransformationFactory(then).apply_to(m)
    with pytest.raises(ValueError, match=r"apply_an_mpec|Complementarity|Disjunct"):
        solver.solve(m)
    assert m.x.value is None


def test_the_nl_form_lifts_the_guard(tmp_path):
    m = transformed("kkt", e3())
    pyo.TransformationFactory("mpec.nl").apply_to(m)
    m.write(str(tmp_path / "p.nl"))
    assert (tmp_path / "p.nl").read_text().splitlines()[2].split()[2] == "7"  # linear complementarities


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


def test_default_constants_are_derived_or_marked_as_guesses(trap, caplog):
    with caplog.at_level(logging.WARNING):
        lbp = transformed("bigm", trap).lbp
    assert "guessed 2 of 4" in caplog.text
    assert lbp.M["game.follower.demand:ub", "dual"].value == pytest.approx(100)
    assert [key[1] for key, proved in lbp.proved.items() if proved] == ["dual", "dual"]


def test_constants_by_kind_and_by_row(trap):
    demand = trap.game.follower.demand
    lbp = transformed("bigm", trap, big_m={"primal": 300, "dual": 7, demand: (None, 150)}).lbp
    assert [m.value for m in lbp.M.values()] == [300, 150, 300, 7]
    assert list(lbp.proved.values()) == [False, True, False, True]
    assert best(transformed("bigm", trap, big_m=(200, 50))) == pytest.approx(1)


def test_algorithm_1_by_hand_on_e3():
    """The points and multipliers of section 5.1."""
    m = e3()
    relaxation, step1, face, auxiliary, step3 = (
        transformed(name, m) for name in ("relaxation", "step1", "face", "auxiliary", "step3")
    )
    u = [f"game.follower.row[{i}]:{'lb' if i == 2 else 'ub'}" for i in range(1, 6)]

    def z(model):
        return {name: model.component(name).value for name in ("x", "y1", "y2")}

    def step_2(s):
        for model in (face, auxiliary):
            model.lbp.s.store_values(s.extract_values())
        assert best(auxiliary) == pytest.approx(0, abs=1e-9)
        best(face)
        step3.lbp.z.store_values(z(face))
        return list(z(face).values())

    def least(pair):
        step3.lbp.weight.store_values({i: int(i == pair) for i in step3.lbp.pairs})
        return best(step3)

    best(relaxation)
    assert list(z(relaxation).values()) == pytest.approx([1, 2, 0])
    step1.lbp.z.store_values(z(relaxation))
    tied = best(step1)
    step1.lbp.s[u[2]].fix(0)  # the paper's side of the tie
    assert best(step1) == pytest.approx(tied)
    assert [step1.lbp.s[i].value for i in u] == pytest.approx([7 / 6, 0, 0, 0, 1 / 6])
    assert step_2(step1.lbp.s) == pytest.approx([7 / 4, 1, 1 / 4])
    assert least(u[4]) == pytest.approx(0)
    assert [step3.lbp.s[i].value for i in u] == pytest.approx([3 / 2, 0, 0, 1 / 2, 0])
    assert step_2(step3.lbp.s) == pytest.approx([2, 1, 0])
    assert least(u[3]) > 0.1
    solve(m, start="relaxation")
    assert z(m) == pytest.approx(z(face))


def test_a_transformed_model_can_be_checked(trap):
    m = transformed("bigm", trap, big_m=50)
    best(m)
    before, report = snapshot(m), check_point(m)
    assert (report.local_optimum, report.better_objective) == (False, pytest.approx(102))
    assert snapshot(m) == before


def test_the_big_m_trap_is_not_called_optimal(trap):
    results = solve(trap, "lbp_bigm", big_m=50)
    assert (status(results), results.bilevel.leader_objective) == ("feasible", pytest.approx(1))
    assert "game.follower.demand:ub" in results.solver.message
    assert "lbp_global" in results.solver.message
    assert results.bilevel.bound >= 102


def test_lbp_bigm_claims_only_under_proved_constants(trap):
    follower = trap.game.follower
    trap.cap = pyo.Constraint(expr=follower.y <= 400)
    assert status(solve(trap, "lbp_bigm")) == status(solve(trap, "lbp_bigm", big_m=400)) == "optimal"
    assert status(solve(trap, "lbp_bigm", big_m=399)) == "feasible"
    trap.floor = pyo.Constraint(expr=follower.y >= 60)
    assert status(solve(trap, "lbp_bigm", big_m=50)) == "noSolution"
    trap.floor.set_value(follower.y >= 160)
    assert status(solve(trap, "lbp_bigm")) == "infeasible"

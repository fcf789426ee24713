"""A bilevel model among Pyomo's own components and tools."""

import copy
import logging
import pickle
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import highspy
import pyomo.environ as pyo
import pytest
from pyomo.contrib.fbbt.fbbt import fbbt
from pyomo.core.base.matrix_constraint import MatrixConstraint
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.util.infeasible import find_infeasible_constraints
from pyomo.util.report_scaling import report_scaling

from pyomo_lbp import BilevelBlock, BilevelError
from pyomo_lbp.algorithms.local import multistart
from pyomo_lbp.examples import e3
from tests.problems import solve, solver_or_skip, status


def forgetful():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 2)), pyo.Var(bounds=(0, 9))
    m.gain = pyo.Objective(expr=m.y, sense=pyo.maximize)
    m.game = BilevelBlock()
    m.game.follower.cost = pyo.Objective(expr=m.y)
    m.game.follower.cover = pyo.Constraint(expr=m.y >= m.x)
    return m


@pytest.mark.parametrize("solver", ["lbp_local", "lbp_global", "lbp_bigm"])
def test_a_follower_without_variables_in_its_objective_draws_a_warning(solver, caplog):
    message = solve(forgetful(), solver).solver.message
    (record,) = caplog.records
    assert record.levelno == logging.WARNING
    assert all(word in record.getMessage() for word in ("follower_vars=", "'game.follower'", "'y'"))
    assert record.getMessage() in message


def test_a_constant_objective_or_a_fixed_variable_draws_none(trap, caplog):
    trap.game.follower.cost.expr += trap.game.leader.x
    trap.game.follower.y.fix(100)
    solve(trap)
    trap.game.follower.cost.set_value(0)
    solve(trap)
    assert not caplog.records


@pytest.mark.parametrize("level", ["leader", "follower"])
def test_a_matrix_constraint_counts(trap, level):
    y = trap.game.follower.y
    trap.game.component(level).cap = MatrixConstraint([2.0], [0], [0, 1], [None], [100.0], [y])
    assert solve(trap, "lbp_global").bilevel.leader_objective == pytest.approx(51.5)
    block = pyo.TransformationFactory("lbp.kkt").apply_to(trap)
    assert ("game.follower.cap[0]:ub" in block.pairs) == (level == "follower")


def test_an_active_reference_to_a_row_of_a_deactivated_block_counts(trap):
    trap.store = pyo.Block()
    trap.store.cap = pyo.Constraint(expr=trap.game.follower.y <= 50)
    trap.cap = pyo.Reference(trap.store.cap)
    trap.store.deactivate()
    trap.store.cap.activate()
    assert solve(trap, "lbp_global").bilevel.leader_objective == pytest.approx(51.5)


def test_sos_sets_in_a_suffix_are_refused(trap):
    trap.sosno = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    trap.sosno[trap.game.leader.x] = 1
    with pytest.raises(BilevelError, match="sosno"):
        solve(trap)


def test_a_scaled_model_is_solved_and_still_guarded(trap):
    trap.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    trap.scaling_factor[trap.game.follower.y] = 0.01
    trap.scaling_factor[trap.game.follower.demand] = 10
    scaling = pyo.TransformationFactory("core.scale_model")
    scaled = scaling.create_using(trap)
    assert solve(scaled, "lbp_global").bilevel.leader_objective == pytest.approx(102)
    scaling.propagate_solution(scaled, trap)
    assert trap.game.follower.y.value == pytest.approx(100)
    scaled.game.follower.scaled_cost.deactivate()
    with pytest.raises(ValueError, match="use_an_lbp_solver"):
        pyo.SolverFactory("highs").solve(scaled)


def test_a_dae_model_is_solved_once_it_is_discretised():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.rate = pyo.Var(bounds=(0, 3))
    m.game = BilevelBlock()
    f = m.game.follower
    f.level = pyo.Var(m.t, bounds=(0, None))
    f.rise = DerivativeVar(f.level, wrt=m.t)
    f.keep_up = pyo.Constraint(m.t, rule=lambda f, t: f.rise[t] >= m.rate)
    f.cost = pyo.Objective(expr=f.level[1])
    m.gain = pyo.Objective(expr=f.level[1], sense=pyo.maximize)
    with pytest.raises(BilevelError, match=r"game\.follower\.rise.*dae\.finite_difference"):
        solve(m)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=4)
    assert solve(m, "lbp_global").bilevel.leader_objective == pytest.approx(3)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda results: pickle.loads(pickle.dumps(results))])
def test_results_pickle_without_their_model(trap, duplicate):
    trap.cap = pyo.Constraint(rule=lambda m: m.game.leader.x <= 5)
    report = duplicate(duplicate(solve(trap))).bilevel
    assert report.leader_objective == report.iterations["best"].iloc[-1] == 102
    assert report.multipliers[trap.game.follower.demand] == report.multipliers["game.follower.demand"] == -100


def test_gdpopt_solves_the_disjunctions_of_the_kkt_form():
    solver_or_skip("glpk")
    m = pyo.TransformationFactory("lbp.kkt").create_using(e3())
    for var in m.component_data_objects(pyo.Var):
        var.setub(100)
    with pytest.raises(ValueError, match=r"apply_an_mpec|Complementarity"):
        pyo.SolverFactory("gdpopt.loa").solve(m.clone(), mip_solver="glpk", nlp_solver="glpk")
    pyo.TransformationFactory("mpec.simple_disjunction").apply_to(m)
    pyo.SolverFactory("gdpopt.loa").solve(m, mip_solver="glpk", nlp_solver="glpk", init_algorithm="no_init")
    assert pyo.value(m.game.leader.objective) == pytest.approx(2)


def test_diagnostic_tools_pass_over_the_guard(trap):
    trap.game.follower.y.setub(500)
    solve(trap)
    assert list(find_infeasible_constraints(trap)) == []
    assert report_scaling(trap)
    fbbt(trap, deactivate_satisfied_constraints=True)
    assert trap.game.guard.active
    trap.game.follower.y.value = 0
    assert [row for row, *_ in find_infeasible_constraints(trap)] == [trap.game.follower.demand]


def test_a_square_is_not_called_a_product_of_the_two_levels(trap):
    trap.bad = pyo.Constraint(expr=trap.game.leader.x**2 <= 1)
    with pytest.raises(BilevelError, match=r"x\*\*2") as caught:
        solve(trap)
    assert "follower variable" not in str(caught.value)


def test_a_milp_gets_the_time_that_is_left_whatever_ran_before(monkeypatch):
    limits, run = [], highspy.Highs.run

    def noting(self):
        if threading.current_thread() is not threading.main_thread():
            limits.append(self.getOptionValue("time_limit")[1])
        return run(self)

    monkeypatch.setattr(highspy.Highs, "getRunTime", lambda _: 1e4)
    monkeypatch.setattr(highspy.Highs, "run", noting)
    threads = threading.active_count()
    solve(e3(), "lbp_bigm", timelimit=100)
    assert 0 < max(limits) <= 100
    assert threading.active_count() == threads


def test_starts_in_threads_stop_with_the_solve(monkeypatch):
    stopped = threading.Event()

    def endless(polyhedra, *_):
        main_clock[0].interrupted = True
        try:
            for _ in range(20_000):
                polyhedra.face(polyhedra.none)
                time.sleep(0.001)
        except multistart.Stopped:
            stopped.set()
            raise

    main_clock, further_starts = [], multistart.further_starts
    monkeypatch.setattr(multistart, "random_face", endless)
    monkeypatch.setattr(
        "pyomo_lbp.algorithms.methods.descent.further_starts",
        lambda polyhedra, *rest: main_clock.append(polyhedra.clock) or further_starts(polyhedra, *rest),
    )
    with ThreadPoolExecutor(1) as pool:
        results = solve(e3(), start="relaxation", starts=2, executor=pool)
    assert (status(results), stopped.is_set()) == ("userInterrupt", True)

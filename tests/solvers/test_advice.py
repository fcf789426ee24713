import math
import re

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_lbp.algorithms.outcome.incumbent import Lead
from pyomo_lbp.algorithms.outcome.verdict import TIME_LIMIT
from pyomo_lbp.algorithms.running.run import Outcome
from pyomo_lbp.engines.context import Context
from pyomo_lbp.examples import e3
from pyomo_lbp.modeling.compiler import compile_model
from pyomo_lbp.solvers import advice
from testbed.cases import build
from testbed.models.generators import random_program
from testbed.models.pricing import toll_model
from testbed.models.slow import market_split
from tests.algorithms.kinds.priced.test_tasks import network
from tests.attack_problems import attack_case, grid_attack
from tests.problems import solve, solver_or_skip, status
from tests.quadratic_problems import linear_demand


def at_step(step):
    return lambda line: line.step == step


def test_the_advised_node_limit_and_gap_do_what_is_said():
    m = random_program(30, seed=1)
    nodes = solve(m, "lbp_global").bilevel.nodes
    message = solve(m, "lbp_global", node_limit=nodes * 2 // 3).solver.message
    limit = int(re.search(r"try node_limit=(\d+)", message)[1])
    assert status(solve(m, "lbp_global", node_limit=limit)) == "optimal"
    gap = float(re.search(r"gap=(\S+) stops", message)[1])
    early = solve(m, "lbp_global", gap=gap, node_limit=nodes * 2 // 3)
    assert status(early) == "feasible" and "Leave gap= out" in early.solver.message


@pytest.mark.parametrize(
    ("solver", "options", "words"),
    [
        ("lbp_global", {"timelimit": 0}, "had not begun"),
        ("lbp_local", {"callback": at_step("relaxation")}, "no point yet"),
        ("lbp_local", {"callback": at_step("equilibrium"), "start": "relaxation"}, "take the descent up"),
        ("lbp_local", {"callback": at_step("equilibrium"), "starts": 5}, "fewer starts"),
        ("lbp_global", {"callback": at_step("equilibrium"), "method": "ranges"}, "Leave method= out"),
        ("lbp_global", {"timelimit": 0, "backend": "glpk"}, "Leave backend= out"),
        ("lbp_bigm", {"timelimit": 0}, "no point yet, so give it more time, or try lbp_local"),
    ],
)
def test_the_advice_fits_the_way_that_a_solve_ended(solver, options, words):
    if "backend" in options:
        solver_or_skip(options["backend"])
    assert words in solve(e3(), solver, **options).solver.message


def test_without_a_point_the_coupling_rows_are_named(trap):
    trap.cap = pyo.Constraint(expr=trap.game.follower.y + trap.game.leader.x <= 50)
    assert "hard to find: 'cap'" in solve(trap, "lbp_global", callback=at_step("relaxation")).solver.message


def test_a_deep_budget_is_blamed():
    results = solve(build(grid_attack(6, budget=8, seed=0)), "lbp_global", node_limit=1)
    assert re.search(r"budget allows up to \de\+\d+ decisions", results.solver.message)


def one_attack_in_part():
    m = build(attack_case("path", 1))
    m.v["x0"].domain = pyo.Reals
    return m


@pytest.mark.parametrize(
    ("model", "has_bound", "words"),
    [
        (e3, False, "Give bounds to the leader's variables that the followers see: 'x'"),
        (e3, True, "Narrow the bounds"),
        (
            lambda: random_program(12, seed=0),
            True,
            "see 12 leader variables, and a proof is far quicker with up to 8",
        ),
        (lambda: toll_model(network(0)), True, "prices, and a proof is far quicker with up to 4"),
        (one_attack_in_part, True, "Fix 'v[x0]'"),
        (lambda: build(grid_attack(3, budget=2, seed=0)), True, "integers of the leader"),
        (lambda: build(attack_case("path", 1), "pessimistic"), True, "Optimistic ties"),
    ],
)
def test_the_advice_fits_the_model(model, has_bound, words):
    assert words in advice._smaller_model(Lead("branch", math.inf), compile_model(model()), has_bound)


@pytest.mark.parametrize(("bound", "offer"), [(-130.0, None), (-101.0, "gap=0.01 "), (-100 - 2e-14, None)])
def test_only_a_certified_bound_leads_to_the_offer_of_a_gap(bound, offer, trap):
    compiled, options = compile_model(trap), {"backend": None, "method": "auto"}
    outcome = Outcome(TIME_LIMIT, np.array([0.0, 100.0]), None, bound, [], milp_bound=-100 - 2e-14)
    said = advice.advice_for_global(options, compiled, outcome, Context())
    assert offer in said if offer else "gap=" not in said


def test_bounds_are_advised_only_for_factors_that_lack_them(trap):
    assert "Bounds" not in solve(linear_demand(), "lbp_global", timelimit=0).solver.message
    trap.on = pyo.Var(within=pyo.Binary)
    trap.game.leader.profit.expr += trap.on * trap.game.follower.y
    assert "Bounds on 'game.follower.y'" in solve(trap, "lbp_global", timelimit=0).solver.message


def test_a_stopped_big_m_hands_its_point_on():
    first = solve(m := market_split(), "lbp_bigm", timelimit=1.5)
    assert "lbp_global and start='current'" in first.solver.message
    again = solve(m, "lbp_global", start="current", callback=at_step("relaxation"))
    assert again.bilevel.leader_objective <= first.bilevel.leader_objective + 1e-9
    assert "start='current'" not in again.solver.message

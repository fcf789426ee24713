"""Code that waits for much work is made to run at once, and its claims are held against enumeration."""

import math
import random

import pyomo.environ as pyo
import pytest

from pyomo_lbp.algorithms.improvement import neighbourhoods, search
from pyomo_lbp.algorithms.kinds.integer.kind import search_integer_followers
from pyomo_lbp.algorithms.kinds.linear import relaxed_faces
from pyomo_lbp.algorithms.outcome.verdict import SEARCH_EXHAUSTED
from pyomo_lbp.algorithms.scheduling import formulation, scheduler, two_solves
from pyomo_lbp.algorithms.scheduling.scheduler import Scheduler
from pyomo_lbp.algorithms.scheduling.task import completed
from pyomo_lbp.algorithms.tree.propagation import Propagation
from testbed.cases import build
from testbed.claims.forcing import as_if_large
from testbed.families.crossing import seeded_case
from tests.algorithms.composite.test_subsolve import subsolves
from tests.decision_problems import Truth
from tests.problems import status, use_only


@pytest.fixture
def impatient(monkeypatch):
    for module, name in (
        (search, "_TICKS_WITHOUT"),
        (search, "_TICKS_WITH"),
        (scheduler, "_HEAD_START"),
        (scheduler, "_RELAXATIONS"),
        (formulation, "_STEPS_BEFORE_OFFER"),
    ):
        monkeypatch.setattr(module, name, 0)


def calls_of(monkeypatch, owner, name):
    calls, usual = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given, **named: calls.append(name) or usual(*given, **named))
    return calls


def dense_case(seed, integer_follower):
    """Four binary decisions over seven answers in dense rows: enough for a tree, and few enough to list."""
    rng = random.Random(seed)
    specs = {f"x{j}": {"level": "leader", "lb": 0, "ub": 1, "integer": True} for j in range(4)}
    answers = {
        f"a{j}": {"level": "follower", "lb": 0, "ub": 1, "integer": integer_follower} for j in range(7)
    }
    specs |= answers

    def terms(names):
        return {name: rng.choice([-1, 1, 1]) * rng.randint(1, 9) for name in names}

    def row():
        return {"coef": terms(specs), "lb": None, "ub": rng.randint(5, 15)}

    rows = [row() for _ in range(4)]
    wish = terms(answers)
    clash = {name: rng.randint(-2, 2) - wish.get(name, 0) for name in specs}
    return {
        "vars": specs,
        "leader": {"sense": "min", "obj": clash, "const": 0, "rows": [row()]},
        "follower": {"sense": "min", "obj": wish, "const": 0, "rows": rows},
    }


def check_against_enumeration(case):
    truth, results = Truth(case), pyo.SolverFactory("lbp_global").solve(build(case))
    least = min(map(truth.best_case, truth.decisions()))
    if least == math.inf:
        assert status(results) == "infeasible"
    else:
        assert status(results) == "optimal"
        assert results.bilevel.leader_objective == pytest.approx(truth.objective(least), abs=1e-6)


def test_rivals_over_an_integer_leader(impatient, monkeypatch):
    rivals = calls_of(monkeypatch, Scheduler, "_catch_up")
    for seed in range(6):
        check_against_enumeration(dense_case(seed, integer_follower=False))
    assert rivals


def test_a_believed_bound_makes_the_verdict_of_a_part_as_coarse():
    def method(solver):
        solver.incumbent.resolution = two_solves.MILP_TOLERANCE
        yield None
        return SEARCH_EXHAUSTED

    _, subsolve = subsolves(build(seeded_case("plain", "ordinary", 0)))
    part = subsolve()
    assert (
        completed(part.steps(method)).resolution
        == part._caller.incumbent.resolution
        == two_solves.MILP_TOLERANCE
    )


@pytest.mark.parametrize("integer_follower", [False, True])
def test_all_that_waits_for_a_large_model(integer_follower, monkeypatch):
    reached = [
        calls_of(monkeypatch, neighbourhoods._Neighbourhoods, "_solve_part"),
        calls_of(monkeypatch, neighbourhoods._Neighbourhoods, "_solve_whole"),
        calls_of(monkeypatch, relaxed_faces, "relaxed_face"),
    ]
    with as_if_large():
        for seed in range(5):
            check_against_enumeration(dense_case(seed, integer_follower))
    assert all(reached)


def test_propagation_fixes_what_a_row_has_no_room_for(monkeypatch):
    use_only(monkeypatch, search_integer_followers)
    narrowed, propagate = [], Propagation.propagate

    def noting(handler, node):
        before = node.box.copy()
        is_open = propagate(handler, node)
        narrowed.append((node.box != before).any())
        return is_open

    monkeypatch.setattr(Propagation, "propagate", noting)
    for seed in range(6):
        check_against_enumeration(dense_case(seed, integer_follower=True))
    assert any(narrowed)

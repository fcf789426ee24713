"""Each move of the improvement search finds points by itself."""

import itertools
import random
from collections import Counter
from dataclasses import replace
from functools import partial

import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelBlock, check_point
from pyomo_lbp.algorithms.improvement import search
from pyomo_lbp.algorithms.improvement.coordinates import along_one_variable
from pyomo_lbp.algorithms.improvement.neighbourhoods import near_the_best
from pyomo_lbp.algorithms.improvement.search import improving
from pyomo_lbp.algorithms.kinds import table
from pyomo_lbp.algorithms.kinds.integer.masters import for_points, with_response_held
from pyomo_lbp.algorithms.kinds.integer.tasks import offer_any_response
from pyomo_lbp.algorithms.kinds.linear.kind import LinearPolyhedra
from pyomo_lbp.algorithms.kinds.linear.masters import guessed_duality, guessed_kkt
from pyomo_lbp.algorithms.kinds.linear.relaxed_faces import on_relaxed_faces, with_followers_relaxed
from pyomo_lbp.algorithms.kinds.table import KINDS
from pyomo_lbp.algorithms.outcome.verdict import ONLY_A_POINT
from pyomo_lbp.algorithms.scheduling.solver import routine
from testbed.models.studies import couriers, preferences, projects, surcharges
from tests.problems import solve, without_parts


def commitment(seed, hours=12, units=3):
    """Committed units have to supply exactly what a microgrid with a battery chooses to buy."""
    rng, m, times = random.Random(seed), pyo.ConcreteModel(), range(hours)
    m.on = pyo.Var(range(units), times, within=pyo.Binary)
    m.output = pyo.Var(range(units), times, within=pyo.NonNegativeReals)
    m.limit = pyo.Var(times, bounds=(0, 60))
    m.grid = BilevelBlock()
    f = m.grid.follower
    f.buy, f.own, f.stored = (pyo.Var(times, bounds=(0, most)) for most in (None, 25, 40))
    f.rows, m.rows = pyo.ConstraintList(), pyo.ConstraintList()
    for t in times:
        f.rows.add(f.buy[t] <= m.limit[t])
        f.rows.add(f.buy[t] + f.own[t] + f.stored[(t - 1) % hours] - f.stored[t] == rng.uniform(15, 45))
        m.rows.add(sum(m.output[:, t]) == f.buy[t] + rng.uniform(20, 120))
        for u in range(units):
            m.rows.add(m.output[u, t] <= (45 + 12 * u) * m.on[u, t])
            m.rows.add(m.output[u, t] >= (38 + 10 * u) * m.on[u, t])
    f.cost = pyo.Objective(expr=sum(rng.uniform(20, 40) * f.buy[t] + 30 * f.own[t] for t in times))
    m.cost = pyo.Objective(
        expr=sum((10 + u) * m.output[u, t] + 50 * m.on[u, t] for u, t in m.on) - 3 * sum(m.limit.values())
    )
    return m


def found_by(moves, model, monkeypatch, ticks=6e5):
    """The best value after so many ticks, beside a rival that does nothing."""

    def idle(solver):
        while solver.context.ticks < ticks:
            solver.context.ticks += 1000
            yield None
        return ONLY_A_POINT

    only = {"opening": lambda _: None, "rivals": (routine("")(idle),), "heuristics": (improving(*moves),)}
    monkeypatch.setattr(table, "KINDS", tuple(replace(kind, **only) for kind in KINDS))
    monkeypatch.setattr(search, "_TICKS_WITHOUT", 0)
    monkeypatch.setattr(search, "_SHARE", 0.7)
    without_parts(monkeypatch)
    value = solve(model, "lbp_global").bilevel.leader_objective
    monkeypatch.undo()
    return value


@pytest.mark.parametrize(("seed", "move"), [(0, near_the_best(guessed_kkt)), (1, on_relaxed_faces)])
def test_a_first_point_where_leader_rows_spoil_rounding(seed, move, monkeypatch):
    m = commitment(seed)
    assert found_by([move], m, monkeypatch) is not None
    report = check_point(m)
    assert (report.feasible, report.follower_optimal) == (True, True)
    assert found_by([along_one_variable], commitment(seed), monkeypatch, 1e5) is None


_MOVES = {
    "guessed duality": (partial(preferences, 1, 10, 15), [near_the_best(guessed_duality)]),
    "guessed big-M": (partial(couriers, 1, 6, 2, True), [near_the_best(guessed_kkt)]),
    "neighbourhoods": (
        partial(preferences, 1, 10, 15),
        [along_one_variable, near_the_best(guessed_duality, False)],
    ),
    "coordinates": (partial(preferences, 1, 10, 15), [along_one_variable]),
    "responses": (partial(surcharges, 1, 12, 10, 1), [near_the_best(for_points)]),
    "relaxed followers": (
        partial(projects, 1, 12, 1),
        [partial(with_followers_relaxed, kind=LinearPolyhedra, offer=offer_any_response)],
    ),
}


@pytest.mark.parametrize("name", _MOVES)
def test_a_move_comes_close_to_the_optimum(name, monkeypatch):
    model, moves = _MOVES[name]
    optimum = solve(model(), "lbp_global").bilevel.leader_objective
    assert found_by(moves, model(), monkeypatch, 1.2e6) == pytest.approx(optimum, rel=0.05)


def test_a_response_that_is_held_stays_optimal(monkeypatch):
    """Among the decisions that leave the follower no more room, the MILP finds the leader's best."""
    m, each = pyo.ConcreteModel(), range(12)
    m.x, m.game = pyo.Var(each, within=pyo.Binary), BilevelBlock()
    f = m.game.follower
    f.y = pyo.Var(within=pyo.Integers, bounds=(0, 9))
    f.room = pyo.Constraint(expr=2 * f.y + sum(m.x[j] - m.x[j + 6] for j in range(6)) <= 7)
    f.gain = pyo.Objective(expr=f.y, sense=pyo.maximize)
    m.cost = pyo.Objective(expr=5 * f.y - sum((1 + j) * m.x[j] for j in each))

    def doing_nothing(solver):
        yield (offer_any_response(solver, 0 * solver.program.cost) for _ in range(1))

    assert found_by([doing_nothing], m, monkeypatch, 1e4) == 15
    assert found_by([doing_nothing, near_the_best(with_response_held, False)], m, monkeypatch) == 15 - 78


def test_a_move_that_gains_gets_more_turns_than_one_that_does_not(monkeypatch):
    turns = Counter()

    def move(name, solver):
        def turn():
            turns[name] += 1
            solver.context.ticks += 1000
            solver.incumbent.value = min(solver.incumbent.value, 1e6) - (name == "gaining")
            yield None

        return (turn() for _ in itertools.count())

    found_by([partial(move, "idle"), partial(move, "gaining")], preferences(1, 4, 3), monkeypatch, 2e5)
    assert turns["gaining"] > 3 * turns["idle"] > 0

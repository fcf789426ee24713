import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelBlock
from pyomo_lbp.algorithms.composite.ties import Ties, Worst
from pyomo_lbp.algorithms.verification.point import verify
from pyomo_lbp.engines.context import Context
from pyomo_lbp.modeling.compiler import compile_model
from pyomo_lbp.reformulations.scaling import scale
from tests.problems import solve, status


def tied(unit=1.0, most=4):
    """The follower is indifferent between a and b, which add up to x. The leader pays for b."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1, 3))
    m.game = BilevelBlock(ties="pessimistic")
    f = m.game.follower
    f.a, f.b, f.c = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(0, most)), pyo.Var(bounds=(0, 4))
    f.demand = pyo.Constraint(expr=unit * (f.a + f.b + f.c) >= unit * m.x)
    f.cost = pyo.Objective(expr=f.a + f.b + 2 * f.c)
    m.cost = pyo.Objective(expr=unit * (f.b + 5 * f.c - 2 * m.x))
    return m


def passes(m, x, a, b, with_ties=True):
    f = m.game.follower
    m.x.value, f.a.value, f.b.value, f.c.value = x, a, b, 0
    compiled = compile_model(m)
    problem = compiled.problem
    return verify(problem, scale(problem), compiled.current_values(), Context(), with_ties=with_ties).passed


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_only_the_worst_tie_passes(unit):
    m = tied(unit)
    assert [passes(m, 2, 2 - b, b) for b in (0, 1, 1.999, 2)] == [False, False, False, True]
    assert passes(m, 2, 2, 0, with_ties=False)


def test_every_tie_has_to_meet_the_leaders_rows():
    m = tied()
    m.limit = pyo.Constraint(expr=(-1, -m.game.follower.a + 1, 7))
    assert passes(m, 2, 0, 2) and not passes(m, 2.01, 0, 2.01)


def test_a_tie_without_end_fails():
    m = tied(most=None)
    m.game.follower.cost.expr = m.game.follower.c
    assert not passes(m, 2, 0, 100)


def test_a_search_that_offers_the_best_tie_gets_no_point_past_verification(monkeypatch):
    assert solve(tied(), "lbp_global").bilevel.leader_objective == pytest.approx(-3)

    def best_tie(ties, z, tolerance):
        program = ties._program
        return Worst(float(program.cost @ z), z, np.zeros((2, program.matrix.shape[0])))

    monkeypatch.setattr(Ties, "worst", best_tie)
    results = solve(tied(), "lbp_global")
    assert (status(results), results.bilevel.leader_objective) == ("error", None)

import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelBlock
from pyomo_lbp.lp import active_set, quadratic
from testbed.models.studies import chargers
from tests.problems import solve


def tracking(steps):
    """The follower's state follows a chain, and it sees no decision. The leader has to stay above it."""
    m, times = pyo.ConcreteModel(), range(steps)
    m.x, m.game = pyo.Var(times), BilevelBlock()
    f = m.game.follower
    f.push, f.level = pyo.Var(times, bounds=(0, 1)), pyo.Var(times)
    f.chain = pyo.Constraint(times, rule=lambda _, t: f.level[t] == (f.level[t - 1] if t else 0) + f.push[t])
    f.cost = pyo.Objective(expr=sum((f.push[t] - (2, 0.5, -1)[t % 3]) ** 2 for t in times))
    m.above = pyo.Constraint(times, rule=lambda _, t: m.x[t] >= f.level[t])
    m.cost = pyo.Objective(expr=sum((m.x[t] - 2) ** 2 for t in times))
    return m, sum(max(1.5 * (t // 3) + (1, 1.5, 1.5)[t % 3] - 2, 0) ** 2 for t in times)


@pytest.mark.parametrize("solver", ["lbp_local", "lbp_global"])
@pytest.mark.parametrize("fill", [0.0, 1e9], ids=["second ordering", "first ordering"])
def test_a_follower_that_sees_no_decision_makes_the_model_convex(solver, fill, monkeypatch):
    monkeypatch.setattr(active_set, "_MUCH_FILL", fill)
    m, optimum = tracking(30)
    report = solve(m, solver).bilevel
    assert (report.status, report.proof) == ("optimal", "A QP for each level")
    assert report.leader_objective == pytest.approx(optimum)


def test_a_qp_from_its_last_active_set_has_the_same_optimum(monkeypatch):
    usual, found, from_last = (
        solve(chargers(0, 3, 6), "lbp_global").bilevel,
        [],
        quadratic.QuadraticProgram._from_last,
    )
    monkeypatch.setattr(quadratic, "_MANY_SQUARES", 0)
    monkeypatch.setattr(
        quadratic.QuadraticProgram, "_from_last", lambda *given: found.append(from_last(*given)) or found[-1]
    )
    report = solve(chargers(0, 3, 6), "lbp_global").bilevel
    assert (report.status, report.leader_objective) == ("optimal", pytest.approx(usual.leader_objective))
    assert any(found)

"""Each cause on a model that has it, and seeded models against exact arithmetic."""

from collections import Counter

import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelBlock, BilevelError, DecisionOf, DualOf, TrilevelBlock, check_point, explain
from pyomo_lbp.diagnosis import conflicts, search
from pyomo_lbp.solvers import causes
from testbed.cases import build
from testbed.claims.explanations import judge_explanation
from testbed.claims.verdicts import RIGHT
from testbed.exact.oracle import RationalOracle
from testbed.families.crossing import seeded_case, ties_of
from testbed.models.tied import battery
from tests.modeling.test_decisions import derating, led, written
from tests.problems import solve, status, transformed


def names(found):
    return {
        f"{one[0].local_name}:{one[1]}" if isinstance(one, tuple) else one.local_name
        for one in found.conflict
    }


def small():
    """The follower answers y = x."""
    m = pyo.ConcreteModel()
    m.x, m.game = pyo.Var(bounds=(0, 4)), BilevelBlock()
    f = m.game.follower
    f.y = pyo.Var(bounds=(0, 9))
    f.demand, f.cost = pyo.Constraint(expr=f.y >= m.x), pyo.Objective(expr=f.y)
    m.gain = pyo.Objective(expr=m.x + f.y, sense=pyo.maximize)
    return m, f


def test_a_model_with_an_optimum_is_left_as_it_was():
    m, cleared = derating()
    before, found = written(m), explain(m)
    assert (found.status, found.cause, found.conflict, found.decision) == ("optimal", None, [], None)
    assert "has an optimum" in str(found)
    assert (written(m), cleared.size["hydro"].value, cleared.shed.value) == (before, 60, None)


def test_a_storage_target_that_is_out_of_reach():
    m = battery(0, days=1, hours=6)
    (site,), own = m.units, m.game[0].leader
    own.energy[site, 0].setub(0)
    m.target = pyo.Constraint(expr=own.energy[site, 2] >= 150)
    found = explain(m)
    assert (found.cause, found.irreducible) == ("leader_rows", True)
    assert "target" in names(found)
    assert len(found.conflict) <= 9
    message = solve(m, "lbp_global").solver.message
    assert "The leader's own rows conflict" in message
    assert "'target'" in message


def test_integers_alone_can_conflict():
    m, _ = small()
    m.x.domain, m.odd = pyo.Integers, pyo.Constraint(expr=(2.5, 2 * m.x, 3.5))
    found = explain(m)
    assert (found.cause, names(found), found.irreducible) == ("leader_rows", {"odd"}, True)


def test_a_decided_bound_is_named_as_a_bound():
    m, cleared = derating()
    cleared.shed.setub(0)
    cleared.demand = 151
    found = explain(m)
    assert (found.cause, found.irreducible) == ("follower_infeasible", True)
    plants = {f"{name}[{plant}]:ub" for name in ("left", "output") for plant in cleared.size}
    assert names(found) == {"balance", "shed:ub", *plants}


def test_a_product_in_a_followers_row():
    m, f = small()
    m.on = pyo.Var(within=pyo.Binary)
    f.line = pyo.Constraint(expr=f.y * m.on >= 10)
    found = explain(m)
    assert found.cause == "follower_infeasible"
    assert {"line", "y:ub"} <= names(found)


@pytest.mark.parametrize("kind", ["linear", "integer", "priced", "quadratic"])
def test_an_unbounded_follower_has_a_direction(kind):
    m, f = small()
    m.x.domain = pyo.Integers
    f.spare = pyo.Var(within=pyo.NonNegativeIntegers if kind == "integer" else pyo.NonNegativeReals)
    f.cost.expr += {"priced": (m.x - 5) * f.spare, "quadratic": f.y**2 - f.spare}.get(kind, -f.spare)
    found = explain(m)
    assert (found.cause, list(found.direction.items())) == ("follower_unbounded", [(f.spare, 1)])


def test_a_penalty_does_not_hide_the_followers_direction():
    m, f = small()
    f.spare, f.shed = pyo.Var(within=pyo.NonNegativeReals), pyo.Var(within=pyo.NonNegativeReals)
    f.demand.set_value(f.y + f.spare + f.shed >= m.x)
    f.cost.expr += 1e10 * f.shed - f.spare
    assert list(explain(m).direction) == [f.spare]


def test_one_bad_price_cap_among_many():
    m = battery(0, days=1, hours=6)
    prices = m.game[0].leader.price
    prices.setub(900)
    prices[3, 2].setub(9)
    found = explain(m)
    assert (found.cause, found.irreducible, len(found.conflict)) == ("responses", True, 1)
    assert found.conflict[0][0] is prices[3, 2]
    prices[3, 2].setub(None)
    m.value.deactivate()
    m.least = pyo.Objective(expr=prices[3, 2])
    assert found.misses[0][1] == pytest.approx(solve(m, "lbp_global").bilevel.leader_objective - 9)


def test_rows_that_responses_meet_only_one_at_a_time():
    m, f = small()
    m.high, m.spare = pyo.Constraint(expr=f.y >= 3), pyo.Constraint(expr=f.y <= 8)
    m.total = pyo.Var(bounds=(None, 5))
    m.named = pyo.Constraint(expr=m.total == m.x + f.y)
    found = explain(m)
    assert (found.cause, names(found), found.irreducible) == (
        "responses",
        {"high", "named", "total:ub"},
        True,
    )
    assert (found.misses, found.decision[m.x], found.point[f.y]) == ([(m.high, 0.5)], 2.5, 2.5)
    assert "misses 'high' by 0.5" in solve(m, "lbp_local").solver.message


def test_pessimistic_ties():
    m, f = small()
    m.game.ties, m.low = "pessimistic", pyo.Constraint(expr=f.y <= 7)
    f.cost.set_value(0)
    assert explain(m).misses == [(m.low, 2)]
    f.y.setub(None)
    assert (explain(m).cause, explain(m).conflict) == ("responses", [m.low])
    m.low.deactivate()
    m.gain.sense = pyo.minimize
    assert explain(m).cause == "endless_ties"


def test_a_game_without_an_equilibrium():
    m = pyo.ConcreteModel()
    m.x, m.game = pyo.Var(bounds=(1, 2)), BilevelBlock([0, 1])
    one, other = (game.follower for game in m.game.values())
    one.q, other.q = pyo.Var(), pyo.Var()
    one.cost, other.cost = (
        pyo.Objective(expr=(one.q - other.q - m.x) ** 2),
        pyo.Objective(expr=(other.q - one.q) ** 2),
    )
    m.cost = pyo.Objective(expr=m.x)
    assert explain(m).cause == "no_equilibrium"


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
@pytest.mark.parametrize("ties", ["optimistic", "pessimistic"])
def test_a_ray_is_feasible_and_improves(domain, ties):
    m, f = small()
    m.x.domain, m.game.ties = domain, ties
    m.x.setub(None)
    f.y.setub(None)
    f.demand.set_value(2 * f.y >= 3 * m.x - 6)
    found = explain(m)
    assert (found.cause, found.decision[m.x]) == ("ray", 2)
    assert found.direction[f.y] == pytest.approx(1.5 * found.direction[m.x])
    for var, value in found.point.items():
        var.value = value + 7 * found.direction[var]
    report = check_point(m)
    assert (report.feasible, report.follower_optimal, report.leader_objective > 10) == (True, True, True)
    assert domain is pyo.Integers or "'x' by +" in solve(m, "lbp_global").solver.message


def test_a_toll_without_an_alternative():
    m, f = small()
    m.x.setub(None)
    f.demand.set_value(f.y >= 2)
    f.cost.expr += m.x * f.y
    m.gain.set_value(m.x * f.y)
    found = explain(m)
    assert (found.cause, list(found.direction.items()), found.direction[f.y]) == ("ray", [(m.x, 1)], 0)


def test_a_dual_that_runs_away_needs_no_search_and_is_cured_by_a_slack(monkeypatch):
    monkeypatch.delattr(search, "solved")
    m, cleared = led()
    m.demand, m.paid = DecisionOf(cleared.demand, bounds=(0, 200)), DualOf(cleared.balance)
    m.revenue = pyo.Objective(expr=m.paid, sense=pyo.maximize)
    cleared.shed.fix(0)
    found = explain(m)
    assert (found.cause, found.decision[m.demand], list(found.direction)) == ("dual_ray", 150, [m.paid])
    for text in (found.message, solve(m, "lbp_global").solver.message):
        assert "edge of feasibility" in text
        assert "costly slack" in text
    cleared.shed.unfix()
    assert solve(m, "lbp_global").bilevel.leader_objective == 500


def robust():
    """Each town's depot has to cover a rise there, and the two sizes share a budget."""
    m = pyo.ConcreteModel()
    m.size, m.game = pyo.Var("ab", bounds=(0, 20)), TrilevelBlock()
    adversary, f = m.game.adversary, m.game.follower
    m.budget = pyo.Constraint(expr=sum(m.size.values()) <= 28)
    adversary.rise = pyo.Var("ab", within=pyo.Binary)
    adversary.one = pyo.Constraint(expr=sum(adversary.rise.values()) <= 1)
    f.sent = pyo.Var("ab", within=pyo.NonNegativeReals)
    f.supply = pyo.Constraint("ab", rule=lambda _, t: f.sent[t] <= m.size[t])
    f.demand = pyo.Constraint("ab", rule=lambda _, t: f.sent[t] >= 10 + 5 * adversary.rise[t])
    f.cost = pyo.Objective(expr=sum(f.sent.values()))
    m.cost = pyo.Objective(expr=sum(m.size.values()) + f.cost)
    return m, adversary, f


def test_three_levels():
    m, adversary, _ = robust()
    found = explain(m)
    assert (found.cause, found.irreducible) == ("no_recourse", True)
    assert names(found) == {"budget", "supply[a]", "supply[b]", "demand[a]", "demand[b]"}
    assert {tuple(one.values()) for one in found.scenarios} >= {(1, 0), (0, 1)}
    m.budget.deactivate()
    assert explain(m).status == "optimal"
    adversary.more = pyo.Constraint(expr=sum(adversary.rise.values()) >= 2)
    assert (explain(m).cause, names(explain(m))) == ("no_scenario", {"one", "more"})
    adversary.more.deactivate()
    m.size["a"].setub(None)
    m.cost.expr -= 3 * m.size["a"]
    found = explain(m)
    assert (found.status, list(found.direction.items())) == ("unbounded", [(m.size["a"], 1)])
    assert min(found.decision.values()) >= 15


def test_where_plans_block_scenarios_the_conflict_is_for_the_last():
    m, adversary, _ = robust()
    m.guard = pyo.Var("ab", within=pyo.Binary)
    m.guards = pyo.Constraint(expr=sum(m.guard.values()) <= 1)
    adversary.blocked = pyo.Constraint("ab", rule=lambda _, t: adversary.rise[t] + m.guard[t] <= 1)
    m.budget.set_value(sum(m.size.values()) <= 22)
    found = explain(m)
    assert (found.cause, len(found.conflict), len(found.scenarios)) == ("no_recourse", 2, 1)
    assert "the last plan tried" in found.message


def test_a_transformed_model_is_explained_as_it_was():
    m, f = small()
    m.high = pyo.Constraint(expr=f.y >= 5)
    assert names(explain(transformed("sos1", m))) == {"high"}


def test_a_limit_and_ctrl_c_leave_what_was_proved(monkeypatch):
    m, _ = small()
    m.high = pyo.Constraint(expr=m.x >= 5)
    found = explain(m, timelimit=0)
    assert (found.status, "time limit" in found.message) == ("unknown", True)
    restricted_to = conflicts._System.restricted_to
    monkeypatch.setattr(
        conflicts._System,
        "restricted_to",
        lambda self, members: self._context.stop() or restricted_to(self, members),
    )
    found = explain(m)
    assert (names(found), found.irreducible, "interrupted" in found.message) == (
        {"high", "x:ub"},
        False,
        True,
    )
    with pytest.raises(BilevelError, match="timelimit"):
        explain(m, timelimit="soon")


def test_a_message_points_to_explain_where_the_cause_is_dear(monkeypatch):
    monkeypatch.setattr(causes, "_LPS", -1000)
    m, f = small()
    m.high = pyo.Constraint(expr=f.y >= 5)
    results = solve(m, "lbp_global")
    assert status(results) == "infeasible"
    assert results.solver.message.endswith("To find the rows that conflict, call pyomo_lbp.explain(model).")


def test_names_stay_text():
    m, _ = small()
    m.add_component("\x1b[2J", pyo.Constraint(expr=m.x >= 5))
    assert "\x1b" not in str(explain(m))


@pytest.mark.parametrize("kind", ["plain", "tolls", "duals", "integer_followers", "pessimistic"])
def test_explanations_hold_in_exact_arithmetic(kind):
    statuses = Counter()
    for change in ("free", "unbounded"):
        for seed in range(1, 13):
            oracle = RationalOracle(seeded_case(kind, change, seed), ties_of(kind))
            if oracle.status != "optimal":
                assert judge_explanation(oracle) == RIGHT, (
                    change,
                    seed,
                    explain(build(oracle.case, oracle.ties)),
                )
            statuses[oracle.status] += 1
    assert statuses["infeasible"] >= 2

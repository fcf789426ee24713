"""The leader's Piecewise functions, SOS sets, Disjunctions and logic."""

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

from pyomo_lbp import BilevelBlock, BilevelError, DecisionOf, check_point, explain
from testbed.claims.judge import judge_seed
from testbed.claims.verdicts import REFUSED, RIGHT
from tests.problems import best, solve, status, transformed
from tests.trilevel_problems import zeng_zhao


def base():
    """The follower answers y = |x - 3|, and the leader wants 2y + x."""
    m = pyo.ConcreteModel()
    m.x, m.game = pyo.Var(bounds=(0, 10)), BilevelBlock()
    f = m.game.follower
    f.y = pyo.Var(bounds=(0, 20))
    f.above, f.below = pyo.Constraint(expr=f.y >= m.x - 3), pyo.Constraint(expr=f.y >= 3 - m.x)
    f.cost, m.gain = pyo.Objective(expr=f.y), pyo.Objective(expr=2 * f.y + m.x, sense=pyo.maximize)
    return m, f


def with_disjuncts():
    m, f = base()
    m.low, m.high = Disjunct(), Disjunct()
    m.low.row, m.high.row = pyo.Constraint(expr=m.x <= 2), pyo.Constraint(expr=(1, f.y, 1.5))
    m.either = Disjunction(expr=[m.low, m.high])
    return m, f


def shape(m):
    components = m.component_data_objects(descend_into=(pyo.Block, Disjunct))
    return [
        (one.name, getattr(one, "active", None), getattr(one, "fixed", None))
        for one in components
        if hasattr(one, "name")
    ]


@pytest.mark.parametrize("solver", ["lbp_global", "lbp_bigm"])
def test_a_disjunction_loads_its_indicators_and_is_left_as_it_was(solver):
    m, _ = with_disjuncts()
    before = shape(m)
    assert solve(m, solver).bilevel.leader_objective == pytest.approx(7.5)
    assert (m.low.indicator_var.value, m.high.indicator_var.value, m.high.binary_indicator_var.value) == (
        False,
        True,
        1,
    )
    assert shape(m) == before
    assert check_point(m).local_optimum


def test_a_guessed_m_is_ignored():
    m, _ = with_disjuncts()
    m.BigM = pyo.Suffix(direction=pyo.Suffix.LOCAL)
    m.BigM[None] = 1
    assert solve(m, "lbp_global").bilevel.leader_objective == pytest.approx(7.5)


def test_fixed_and_deactivated_disjuncts():
    m, _ = with_disjuncts()
    m.low.indicator_var.fix(True)
    assert solve(m, "lbp_global").bilevel.leader_objective == 6
    m.low.deactivate()
    assert solve(m, "lbp_global").bilevel.leader_objective == 7.5


def test_a_disjunct_without_a_disjunction_holds_if_its_indicator_does():
    m, _ = with_disjuncts()
    m.either.deactivate()
    assert solve(m, "lbp_global").bilevel.leader_objective == 24
    m.rule = pyo.LogicalConstraint(expr=m.low.indicator_var)
    assert solve(m, "lbp_global").bilevel.leader_objective == 6


def test_logic_within_a_disjunct_and_a_decided_count():
    m, _ = with_disjuncts()
    m.permit, m.count = pyo.BooleanVar([0, 1]), pyo.Param(mutable=True, initialize=2)
    m.high.rule = pyo.LogicalConstraint(expr=pyo.atleast(m.count, *m.permit.values()))
    m.permit[0].fix(False)
    assert solve(m, "lbp_global").bilevel.leader_objective == 6
    m.chosen = DecisionOf(m.count, bounds=(0, 2))
    with pytest.raises(BilevelError, match=r"'high\.rule' has the nonlinear .* the Param 'count'"):
        solve(m, "lbp_global")


def test_nested_disjuncts_with_variables_of_their_own():
    m, _ = with_disjuncts()
    m.low.bonus = pyo.Var(bounds=(0, 9))
    m.low.inner = Disjunction(expr=[[m.low.bonus <= 4 * m.x - 2], [m.low.bonus <= 1]])
    m.high.none = pyo.Constraint(expr=m.low.bonus <= 0)
    m.gain.expr += m.low.bonus
    assert solve(m, "lbp_global").bilevel.leader_objective == pytest.approx(10)
    assert [one.indicator_var.value for one in m.low.inner.disjuncts] == [True, False]


def test_logic_loads_its_booleans_and_ranks_by_them():
    m, _ = with_disjuncts()
    m.permit, m.paid = pyo.BooleanVar(), pyo.BooleanVar()
    m.rules = pyo.LogicalConstraintList()
    m.rules.add(m.high.indicator_var.equivalent_to(m.permit))
    m.rules.add(pyo.exactly(1, m.permit, m.paid))
    report = solve(m, "lbp_global", solutions=3).bilevel
    assert (m.permit.value, m.paid.value, m.permit.get_associated_binary()) == (True, False, None)
    assert report.solutions[["leader_objective", "permit"]].to_numpy().tolist() == [[7.5, 1], [6, 0]]
    report.load(1, twin := m.clone())
    assert (twin.paid.value, twin.low.indicator_var.value, check_point(twin).feasible) == (True, True, True)
    m.paid.fix(True)
    assert "rules[2]" in check_point(m).violations
    assert solve(m, "lbp_global").bilevel.leader_objective == 6
    m.rules[2].deactivate()
    assert solve(m, "lbp_global").bilevel.leader_objective == 7.5


@pytest.mark.parametrize("representation", ["SOS2", "INC", "BIGM_SOS1"])
def test_a_piecewise_cost(representation):
    m, _ = base()
    m.paid = pyo.Var(bounds=(0, 99) if "BIGM" in representation else None)
    curve = {
        "pw_pts": [0, 2, 6, 10],
        "f_rule": [0, 9, 5, 30],
        "pw_constr_type": "EQ",
        "pw_repn": representation,
    }
    m.curve = pyo.Piecewise(m.paid, m.x, **curve)
    m.gain.expr -= m.paid
    assert solve(m, "lbp_global").bilevel.leader_objective == pytest.approx(7)
    assert (m.x.value, m.paid.value) == (6, 5)
    assert "ignored" not in solve(m, "lbp_global", start="current").solver.message
    assert check_point(m).feasible


def test_an_sos_set_goes_by_its_weights_and_takes_bounds_from_the_rows():
    m, _ = base()
    m.share = pyo.Var("abc", within=pyo.NonNegativeReals)
    m.total = pyo.Constraint(expr=sum(m.share.values()) == m.x)
    m.equal = pyo.Constraint(expr=m.share["a"] == m.share["c"])
    m.some = pyo.Constraint(expr=m.share["b"] <= 1)
    m.set = pyo.SOSConstraint(var=m.share, weights={"a": 1, "b": 2, "c": 3}, sos=2)
    assert solve(m, "lbp_global").bilevel.leader_objective == 6
    m.share["a"].value = m.share["c"].value = m.x.value = 1
    assert "set" in check_point(m).violations
    m.del_component("set")
    m.set = pyo.SOSConstraint(var=m.share, weights={"a": 1, "b": 3, "c": 2}, sos=2)
    assert solve(m, "lbp_global").bilevel.leader_objective == 24


def test_a_decided_param_in_a_disjunct():
    m, f = with_disjuncts()
    m.limit = pyo.Param(mutable=True, initialize=0)
    m.high.row.set_value(f.y <= m.limit)
    m.chosen = DecisionOf(m.limit, bounds=(0, 4))
    assert solve(m, "lbp_global").bilevel.leader_objective == pytest.approx(15)
    assert m.limit.value == 4


def test_a_plan_of_three_levels_may_have_one():
    m = zeng_zhao()
    size = next(
        var
        for var in m.component_data_objects(pyo.Var)
        if var.is_continuous() and m.game.leader is var.parent_block()
    )
    size.setub(800)
    values = []
    for lower, upper in ((0, 10), (700, 800)):
        twin = m.clone()
        twin.find_component(size.name).bounds = lower, upper
        values.append(solve(twin, "lbp_global").bilevel.leader_objective)
    m.either = Disjunction(expr=[[size <= 10], [size >= 700]])
    assert solve(m, "lbp_global").bilevel.leader_objective == pytest.approx(min(values))


@pytest.mark.parametrize("solver", ["highs", "glpk", "gurobi_direct"])
def test_a_transformation_leaves_a_milp(solver):
    m, f = with_disjuncts()
    m.permit = pyo.BooleanVar()
    m.rule = pyo.LogicalConstraint(expr=m.high.indicator_var.implies(m.permit))
    m.z = pyo.Var(bounds=(0, 1))
    m.one = pyo.SOSConstraint(rule=lambda _: [m.z, f.y], sos=1)
    m.gain.expr += m.z
    m = transformed("bigm", m, big_m=100)
    assert best(m, solver) == pytest.approx(7.5)
    assert (m.high.indicator_var.value, m.permit.get_associated_binary().value) == (True, 1)
    before = shape(m)
    assert check_point(m).feasible
    assert shape(m) == before


def test_a_conflict_names_the_disjunction_and_its_rows():
    m, _ = with_disjuncts()
    m.high.row.set_value(m.x >= 6)
    m.middle = pyo.Constraint(expr=(3, m.x, 5))
    assert status(solve(m, "lbp_global")) == "infeasible"
    found = explain(m)
    rows = {member.name for member in found.conflict if not isinstance(member, tuple)}
    assert (found.cause, rows) == ("leader_rows", {"middle", "either", "low.row", "high.row"})


@pytest.mark.parametrize("kind", ["plain", "tolls", "integer_followers", "pessimistic"])
def test_the_best_of_the_cases_is_the_optimum(kind):
    verdicts = {
        one for seed in range(6) for one in judge_seed(kind, "ordinary", seed, ["disjunction"]).values()
    }
    assert verdicts - {REFUSED} == {RIGHT}

"""BilevelBlock as a Pyomo component, and the ways people write models."""

import io
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelBlock
from pyomo_lbp.examples import e3
from tests.problems import snapshot, solve, status

value = pyo.value


def optimum(model):
    results = solve(model, "lbp_global")
    assert status(results) == "optimal"
    return pytest.approx(results.bilevel.leader_objective)


def supplier(block, k=None):
    """Answers y = max(0, x - need), though the leader would like more."""
    m = block.model()
    block.follower.y = pyo.Var(bounds=(0, 10))
    block.follower.cost = pyo.Objective(expr=block.follower.y)
    block.follower.cover = pyo.Constraint(expr=block.follower.y >= m.x - (1 if k is None else m.need[k]))


def total_supply(m):
    return sum(game.follower.y for game in m.game.values())


def market(kind=pyo.ConcreteModel, **data):
    m = kind()
    m.K = pyo.Set(**({"initialize": list(data)} if data else {}))
    m.need = pyo.Param(m.K, initialize=data, mutable=True)
    m.x = pyo.Var(bounds=(0, 5))
    m.game = BilevelBlock(m.K, rule=supplier)
    m.objective = pyo.Objective(rule=total_supply, sense=pyo.maximize)
    return m


def test_an_indexed_block_is_several_followers():
    m = market(a=1, b=3)
    results = solve(m)
    assert value(m.objective) == pytest.approx(6)
    assert results.bilevel.follower_objectives == pytest.approx({"game[a]": 4, "game[b]": 2})


def test_a_changed_param_is_used_by_the_next_solve():
    m = market(a=1, b=3)
    assert optimum(m) == 6
    m.need["b"] = 7
    assert optimum(m) == 4


def test_an_abstract_model_takes_data(tmp_path):
    (tmp_path / "m.dat").write_text("set K := a b; param need := a 2 b 4;")
    assert optimum(market(pyo.AbstractModel).create_instance(str(tmp_path / "m.dat"))) == 4


def test_an_abstract_scalar_block_is_filled_in_before_construction():
    m = pyo.AbstractModel()
    m.J = pyo.RangeSet(2)
    m.y = pyo.Var(m.J, bounds=(0, 9))
    m.game = BilevelBlock(follower_vars=[m.y])
    m.game.follower.need = pyo.Param(m.J)
    m.game.follower.cost = pyo.Objective(rule=lambda b: sum(b.model().y.values()))
    m.game.follower.cover = pyo.Constraint(m.J, rule=lambda b, j: b.model().y[j] >= b.need[j])
    m.game.leader.gain = pyo.Objective(rule=lambda b: sum(b.model().y.values()), sense=pyo.maximize)
    data = {None: {"game": {None: {"follower": {None: {"need": {1: 2, 2: 3}}}}}}}
    assert optimum(m.create_instance(data)) == 5


def test_a_scalar_rule_and_the_decorator():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 5))
    m.game = BilevelBlock(rule=supplier)

    @m.BilevelBlock()
    def other(block):
        supplier(block)

    m.objective = pyo.Objective(expr=m.game.follower.y + m.other.follower.y, sense=pyo.maximize)
    assert optimum(m) == 8


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_copies_stand_alone(copy, trap):
    for original, best in ((e3(), 2), (market(a=1, b=3), 6), (trap, 102)):
        before = snapshot(original)
        duplicate = copy(original)
        assert optimum(duplicate) == best
        assert snapshot(original) == before
        assert optimum(copy(duplicate)) == best


def test_pprint_and_display_show_both_levels(trap):
    solve(trap)
    shown = io.StringIO()
    trap.display(ostream=shown)
    assert "102.0" in shown.getvalue()
    assert "game.leader.x - 0.01*game.follower.y" in snapshot(trap)


@pytest.mark.parametrize(
    "handed",
    [
        lambda m: {k: [m.y[k, 1], m.y[k, 2]] for k in "ab"},
        lambda m: {k: m.y[k, :] for k in "ab"},
        lambda m: lambda block, k: [block.model().y[k, :]],
    ],
)
def test_follower_vars_of_an_indexed_block(handed):
    m = pyo.ConcreteModel()
    m.y = pyo.Var(["a", "b"], [1, 2], bounds=(1, 4))
    m.game = BilevelBlock(["a", "b"], follower_vars=handed(m))
    for k in "ab":
        m.game[k].follower.cost = pyo.Objective(expr=m.y[k, 1] - m.y[k, 2])
    m.objective = pyo.Objective(expr=sum(m.y[k, 1] for k in "ab"), sense=pyo.maximize)
    assert optimum(m.clone()) == 2


def test_named_expressions_sub_blocks_constants_and_numpy_numbers(trap):
    leader, follower = trap.game.leader, trap.game.follower
    follower.demand.deactivate()
    follower.part = pyo.Block([1])
    part = follower.part[1]
    part.spill = pyo.Var(bounds=(0, 10))
    part.supply = pyo.Expression(expr=np.float64(0.01) * (follower.y + part.spill) + 3)
    part.cover = pyo.Constraint(expr=(4, part.supply - leader.x + 2, 50))
    follower.cost.set_value(follower.y + part.spill / 2 + 7 * leader.x + 5)
    results = solve(trap, "lbp_global")
    assert (value(follower.y), value(part.spill)) == pytest.approx((90, 10))
    assert results.bilevel.follower_objective == pytest.approx(value(follower.cost))


def test_fixed_variables_are_constants(trap):
    leader, follower = trap.game.leader, trap.game.follower
    leader.x.fix(1.5)
    follower.on = pyo.Var(within=pyo.Binary)
    follower.on.fix(1)
    follower.cost.set_value(leader.x * follower.y * follower.on)
    assert optimum(trap) == 51.5
    follower.y.fix(70)
    assert optimum(trap) == 71.5
    follower.y.fix(10)
    assert status(solve(trap)) == "infeasible"


def test_deactivated_parts_are_ignored(trap):
    follower = trap.game.follower
    follower.off = pyo.Block()
    follower.off.cap = pyo.Constraint(expr=follower.y <= 5)
    follower.off.second = pyo.Objective(expr=follower.y**2)
    follower.off.deactivate()
    trap.spare = BilevelBlock()
    trap.spare.deactivate()
    assert optimum(trap) == 102


def test_a_variable_of_a_deactivated_sub_block_stays_the_followers(trap):
    follower = trap.game.follower
    follower.off = pyo.Block()
    follower.off.extra = pyo.Var(bounds=(0, 5))
    follower.off.deactivate()
    follower.cost.expr += follower.off.extra
    trap.game.leader.profit.expr += follower.off.extra
    assert optimum(trap) == 102


def test_a_reference_does_not_change_the_owner(trap):
    trap.game.follower.price = pyo.Reference(trap.game.leader.x)
    trap.every_row = pyo.Reference(trap.game.follower.demand)
    assert optimum(trap) == 102


def test_unused_variables_keep_their_values_or_get_one_in_bounds(trap):
    trap.kept = pyo.Var(within=pyo.Integers, initialize=3)
    trap.game.follower.idle = pyo.Var(bounds=(2, 4))
    solve(trap)
    assert (trap.kept.value, trap.game.follower.idle.value) == (3, 2)
    trap.game.follower.idle.setub(1)
    assert status(solve(trap)) == "infeasible"


def test_rows_without_variables(trap):
    trap.p = pyo.Param(initialize=1, mutable=True)
    trap.game.follower.empty = pyo.Constraint(expr=trap.p >= 0)
    trap.game.follower.always = pyo.Constraint(expr=pyo.Constraint.Feasible)
    trap.noise = pyo.Constraint(expr=0.1 * trap.p + 0.2 * trap.p + 0 * trap.game.leader.x == 0.3)
    assert optimum(trap) == 102
    trap.p = -1
    assert "no point satisfies the rows" in solve(trap).solver.message


def test_an_indifferent_follower_goes_the_leaders_way(trap):
    trap.game.follower.cost.set_value(3)
    trap.game.follower.y.setub(500)
    assert optimum(trap) == 502


def test_a_block_can_be_solved_on_its_own(trap):
    assert optimum(trap.game) == 102
    assert trap.game.follower.y.value == pytest.approx(100)

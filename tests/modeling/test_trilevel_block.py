import pickle

import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelBlock, BilevelError, DualOf, TrilevelBlock, check_point, compare, write_mibs
from tests.problems import snapshot, solve, solver_or_skip, transformed
from tests.trilevel_problems import zeng_zhao


def newsvendor(block):
    """Stock costs 1 and a shortage 3, and demand is up to 5."""
    m = block.model()
    block.adversary.limit = pyo.Constraint(expr=m.demand <= m.most)
    block.follower.cover = pyo.Constraint(expr=m.stock + m.short >= m.demand)
    block.follower.cost = pyo.Objective(expr=m.short)
    block.leader.cost = pyo.Objective(expr=m.stock + 3 * m.short)


def abstract():
    m = pyo.AbstractModel()
    m.most = pyo.Param(initialize=5)
    m.stock, m.demand, m.short = (pyo.Var(within=pyo.NonNegativeReals) for _ in range(3))
    m.game = TrilevelBlock(rule=newsvendor, adversary_vars=[m.demand], follower_vars=[m.short])
    return m


def test_a_rule_in_an_abstract_model_with_variables_handed_over_clones_and_pickles():
    instance = abstract().create_instance()
    for m in (instance.clone(), pickle.loads(pickle.dumps(instance)), instance):
        assert solve(m, "lbp_global").bilevel.leader_objective == pytest.approx(5)
        assert m.stock.value == pytest.approx(5)


def test_without_its_adversary_block_the_model_is_bilevel():
    m = abstract().create_instance()
    m.game.adversary.deactivate()
    report = solve(m, "lbp_global").bilevel
    assert (report.leader_objective, report.scenarios, report.worst_case_bound) == (0, None, None)


def adversary_objective(m, leader, adversary, follower):
    adversary.gain = pyo.Objective(expr=adversary.rise[0])


def unbounded_set(m, leader, adversary, follower):
    adversary.rise[2].setlb(None)


def leader_row_on_response(m, leader, adversary, follower):
    m.cap = pyo.Constraint(expr=follower.ship[0, 0] <= 5)


def adversary_row_on_response(m, leader, adversary, follower):
    adversary.cap = pyo.Constraint(expr=follower.ship[0, 0] <= adversary.rise[0])


def continuous_blocking(m, leader, adversary, follower):
    adversary.cap = pyo.Constraint(expr=adversary.rise[0] <= leader.size[0])


def unbounded_link_under_blocking(m, leader, adversary, follower):
    leader.built.deactivate()
    adversary.cap = pyo.Constraint(expr=adversary.rise[0] <= leader.open[0])


def other_objective(m, leader, adversary, follower):
    m.cost.expr += follower.ship[1, 2]


def opposite_sense(m, leader, adversary, follower):
    follower.cost.sense = pyo.maximize


def square(m, leader, adversary, follower):
    m.cost.expr += leader.size[0] ** 2


def continuous_product(m, leader, adversary, follower):
    follower.loss = pyo.Constraint(expr=follower.ship[0, 0] <= leader.size[0] * adversary.rise[0])


def unbounded_factor(m, leader, adversary, follower):
    follower.spare = pyo.Var()
    follower.loss = pyo.Constraint(expr=follower.spare * leader.open[0] <= 1)


def dual(m, leader, adversary, follower):
    m.price = DualOf(follower.demand)


def second_block(m, leader, adversary, follower):
    m.other = BilevelBlock()
    m.other.follower.cost = pyo.Objective(expr=0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (adversary_objective, r"objective 'game.adversary.gain'.*Deactivate"),
        (unbounded_set, r"'game.adversary.rise\[2\]' has no bound"),
        (leader_row_on_response, r"leader's row 'cap' holds the follower's .*ship\[0,0\].*Move the row"),
        (adversary_row_on_response, r"adversary's row 'game.adversary.cap' holds the follower's"),
        (continuous_blocking, r"'game.adversary.cap' holds the leader's 'game.leader.size\[0\]'.*not binary"),
        (unbounded_link_under_blocking, r"'game.leader.size\[0\]' is in a follower's row and has no bound"),
        (other_objective, r"positive multiple.*the term game.follower.ship\[1,2\] does not fit"),
        (opposite_sense, r"positive multiple.*same sense"),
        (square, r"'cost' has the term game.leader.size\[0\]\*\*2"),
        (continuous_product, r"'game.follower.loss'.*both factors are continuous"),
        (unbounded_factor, r"'game.follower.loss'.*Give 'game.follower.spare' a lower and an upper bound"),
        (dual, r"'price\[0\]' is a DualOf"),
        (second_block, r"'other' stands beside the TrilevelBlock 'game'"),
    ],
)
def test_what_cannot_be_solved_exactly_is_refused_by_name(change, message):
    m = zeng_zhao()
    change(m, m.game.leader, m.game.adversary, m.game.follower)
    before = snapshot(m)
    with pytest.raises(BilevelError, match=message):
        solve(m, "lbp_global")
    assert snapshot(m) == before


def test_all_else_in_the_package_points_to_lbp_global(tmp_path):
    m = zeng_zhao()
    uses = [
        check_point,
        compare,
        lambda m: write_mibs(m, tmp_path / "m.mps"),
        lambda m: transformed("kkt", m),
    ]
    for use in [*uses, lambda m: solve(m, "lbp_local"), lambda m: solve(m, "lbp_bigm")]:
        with pytest.raises(BilevelError, match="'game' is a TrilevelBlock, and only the solver lbp_global"):
            use(m)
    for option in ({"solutions": 2}, {"method": "branch"}):
        with pytest.raises(BilevelError, match=f"{next(iter(option))}="):
            solve(m, "lbp_global", **option)


def test_the_block_takes_no_index_and_no_ties():
    with pytest.raises(BilevelError, match="no index"):
        TrilevelBlock([1, 2])
    with pytest.raises(BilevelError, match="no ties="):
        TrilevelBlock(ties="pessimistic")


@pytest.mark.parametrize("name", ["appsi_highs", "glpk"])
def test_a_plain_solver_raises(name):
    m = zeng_zhao()
    m.game.follower.cost.deactivate()
    with pytest.raises(Exception, match="use_lbp_global_for_a_TrilevelBlock"):
        solver_or_skip(name).solve(m)

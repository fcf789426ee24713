"""Continuous prices over followers with integers, against exact arithmetic and the literature's MILPs."""

import random
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelBlock, BilevelError, check_point, write_mibs
from testbed.cases import build
from testbed.claims.judge import judge, judge_seed
from testbed.claims.verdicts import FALSE, HANG, REFUSED, RIGHT
from testbed.families.crossing import CHANGES
from testbed.models.choices import appliances, security_game
from testbed.peers.solvers import in_highs
from tests.problems import ordinary_oracles, shared_cases, snapshot, solve, status
from tests.sweeps import seeds


@pytest.fixture
def shop():
    """A trip costs 4, and fetching the items 1 and 2 more. So discounts of 7 in all save 12 in deliveries."""
    m = pyo.ConcreteModel()
    m.discount = pyo.Var([1, 2], bounds=(0, 10))
    m.game = BilevelBlock()
    f = m.game.follower
    f.trip, f.fetch = pyo.Var(within=pyo.Binary), pyo.Var([1, 2], within=pyo.Binary)
    f.needs_trip = pyo.Constraint([1, 2], rule=lambda _, k: f.fetch[k] <= f.trip)
    f.boot = pyo.Constraint(expr=2 * f.fetch[1] + 3 * f.fetch[2] <= 5)
    f.cost = pyo.Objective(expr=4 * f.trip + sum((k - m.discount[k]) * f.fetch[k] for k in (1, 2)))
    m.cost = pyo.Objective(expr=sum(6 + (m.discount[k] - 6) * f.fetch[k] for k in (1, 2)))
    return m


def assert_optimum(results, value):
    assert (status(results), results.bilevel.leader_objective) == ("optimal", pytest.approx(value))


@pytest.mark.parametrize("case", shared_cases(files="by-feature/integer-prices"))
def test_published_cases(case):
    assert_optimum(solve(build(case), "lbp_global"), case["optimum"])


@pytest.mark.parametrize("solver", ["lbp_local", "lbp_global"])
def test_discounts_that_just_pay_for_a_trip(shop, solver):
    assert_optimum(solve(shop, solver), 7)
    report = check_point(shop)
    assert report.feasible and report.follower_optimal
    shop.discount[1].value -= 0.01
    assert check_point(shop).follower_optimal is False


def test_a_leader_row_on_what_is_paid(shop):
    f = shop.game.follower
    shop.budget = pyo.Constraint(expr=sum(shop.discount[k] * f.fetch[k] for k in (1, 2)) <= 6.5)
    assert_optimum(solve(shop, "lbp_global"), 11)


@pytest.mark.parametrize("seed", seeds(3))
@pytest.mark.parametrize(
    "family",
    [
        lambda rng: security_game(rng, 4, 3),
        lambda rng: appliances(rng, 2, 2),
        lambda rng: appliances(rng, 2, 1, False),
    ],
    ids=["security", "appliances", "free_appliances"],
)
def test_agrees_with_the_milp_of_the_literature(family, seed):
    case, written = family(random.Random(seed))
    milp = written.built()
    assert_optimum(solve(build(case), "lbp_global"), -milp.cost @ in_highs(milp, len(milp.cost), 60).point)


@pytest.mark.sweep
@pytest.mark.parametrize("change", CHANGES)
def test_a_sample_of_each_family(change):
    verdicts = {one for seed in seeds(3) for one in judge_seed("integer_prices", change, 3 + seed).values()}
    assert not verdicts & {FALSE, HANG}
    if change not in ("active_bounds", "offsets") and "mixed" not in change:
        # These leave a factor without bounds, or bring a link that is no binary.
        may_refuse = change in ("free", "unbounded", "second_part")
        assert verdicts <= ({RIGHT, REFUSED} if may_refuse else {RIGHT})


@pytest.mark.sweep
@pytest.mark.parametrize(
    "member",
    [
        ("penalties", 8),  # a cost of 1e9 times a row's tolerance would pay for a wrong response
        ("follower_links", 18),  # a price must reach a tie to rounding
    ],
    ids=str,
)
def test_prices_beside_large_numbers(member):
    assert set(judge_seed("integer_prices", *member).values()) == {RIGHT}


def test_a_limit_leaves_a_valid_bound_and_workers_reach_the_same_optimum():
    case, _ = appliances(random.Random(1), 2, 2)
    optimum = solve(build(case), "lbp_global").bilevel.leader_objective
    cut_short = solve(build(case), "lbp_global", node_limit=1).bilevel
    assert cut_short.status == "maxIterations" and cut_short.bound >= optimum
    with ThreadPoolExecutor(2) as pool:
        assert_optimum(solve(build(case), "lbp_global", executor=pool), optimum)


def test_a_price_in_a_row_is_refused_and_a_grid_works(shop):
    f = shop.game.follower
    f.fussy = pyo.Constraint(expr=4 * f.fetch[1] <= shop.discount[1])
    before = snapshot(shop)
    with pytest.raises(BilevelError, match=r"'discount\[1\]'.*sum of binaries"):
        solve(shop, "lbp_global")
    assert snapshot(shop) == before
    shop.steps = pyo.Var([1, 2], within=pyo.Integers, bounds=(0, 20))
    f.fussy.set_value(4 * f.fetch[1] <= 0.5 * shop.steps[1])
    f.cost.set_value(4 * f.trip + sum((k - 0.5 * shop.steps[k]) * f.fetch[k] for k in (1, 2)))
    shop.cost.set_value(sum(6 + (0.5 * shop.steps[k] - 6) * f.fetch[k] for k in (1, 2)))
    assert_optimum(solve(shop, "lbp_global"), 7)


def test_what_is_refused_names_the_variable(shop, tmp_path):
    f = shop.game.follower
    for refuse in (lambda: solve(shop, "lbp_bigm"), lambda: write_mibs(shop, tmp_path / "shop.mps")):
        with pytest.raises(BilevelError, match=r"trip|discount\[1\]"):
            refuse()
    shop.room = pyo.Var(within=pyo.Integers, bounds=(0, 9))
    f.boot.set_value(2 * f.fetch[1] + 3 * f.fetch[2] <= shop.room)
    with pytest.raises(BilevelError, match=r"must be binary, and 'room' is not"):
        solve(shop, "lbp_global")
    shop.room.fix(5)
    f.fuel = pyo.Var(bounds=(0, 3))
    f.burnt = pyo.Constraint(expr=f.fuel >= 0.7 * f.trip)
    f.cost.set_value(f.cost.expr + shop.discount[1] * f.fuel)
    with pytest.raises(BilevelError, match=r"discount\[1\]\*game.follower.fuel.*bounded integer"):
        solve(shop, "lbp_global")


def test_a_price_with_a_huge_bound_is_refused(shop):
    shop.game.follower.boot.set_value(2 * shop.game.follower.fetch[1] + 3 * shop.game.follower.fetch[2] <= 4)
    shop.budget = pyo.Constraint(expr=shop.discount[1] * shop.game.follower.fetch[1] <= 6.5)
    shop.discount[2].setub(2.0**63)
    with pytest.raises(BilevelError, match=r"Give 'discount\[2\]'.*well below 1e\+12"):
        solve(shop, "lbp_global")


def test_followers_too_many_to_keep_their_lps_give_the_same_answers(monkeypatch):
    monkeypatch.setattr("pyomo_lbp.algorithms.kinds.integer.oracle._MOST_HOT", 0)
    for oracle in ordinary_oracles("integer_prices", range(10)):
        assert judge(oracle, "lbp_global") == RIGHT

import math
import random

import pytest

from testbed.cases import build
from testbed.rewrites.attacks import ATTACK_REWRITES
from testbed.rewrites.editor import Editor
from tests.attack_problems import BruteForce, grid_attack, outage
from tests.problems import solve
from tests.reformulations.presolve.problems import assert_right, case_of, presolved, row

BINARY = (0, 1, "integer")


def rewritten(case, name):
    ATTACK_REWRITES[name](editor := Editor(case, random.Random(0)))
    assert editor.case != case
    return editor.case


@pytest.mark.parametrize(
    "name", ["equality_budget", "cost_against_cycles", "idle_flow_bounds", "delays_as_products"]
)
def test_a_deep_attack_on_a_path_keeps_its_cuts(name):
    case = grid_attack(5, budget=7, seed=2)
    first, report = (solve(build(one), "lbp_global").bilevel for one in (case, rewritten(case, name)))
    assert (report.proof, report.leader_objective) == (first.proof, pytest.approx(first.leader_objective))
    assert "with cuts" in report.proof
    assert report.lps <= 2 * first.lps


@pytest.mark.parametrize("seed", range(4))
def test_a_law_that_a_binary_switches_off(seed):
    case = outage(random.Random(seed))
    with_products = rewritten(case, "laws_as_products")
    assert not presolved(with_products).products
    assert solve(build(with_products), "lbp_global").bilevel.leader_objective == pytest.approx(
        BruteForce(case).optimum
    )


@pytest.mark.parametrize("linear", [True, False])
def test_a_variable_that_is_seen_only_through_its_binary(linear):
    seen = {"coef": {"w": 1} | ({"y": 1} if linear else {}), "products": [[-1 if linear else 1, "x", "y"]]}
    rows = [seen | {"lb": 3, "ub": 3}, row({"w": 1, "v": 1}, ub=5)]
    responses = {"y": (-1, 2), "w": (0, 9), "v": (0, 4)}
    case = case_of({"x": BINARY}, responses, {"v": 1, "x": 0.5}, {"w": 1, "v": -1}, (), rows)
    assert not presolved(case).products
    assert_right(case)


def test_a_bound_on_a_free_cycle_is_not_idle():
    """The follower is indifferent to flow around the cycle, and the leader gains by it."""
    balances = [
        row({"y": 1, "slow": 1, "on": 1, "back": -1}, 1, 1),
        row({"on": -1, "back": 1, "off": 1}, 0, 0),
    ]
    responses = dict.fromkeys(["y", "slow", "on", "back", "off"], (0, 3))
    costs = {"y": 1, "slow": 4, "off": 9}
    gains = {name: -cost for name, cost in costs.items()} | {"back": -1}
    case = case_of({"x": BINARY}, responses, gains, costs, (), [*balances, row({"y": 1, "x": 1}, ub=1)])
    assert_right(case)
    case["follower"]["obj"]["back"] = 1
    assert presolved(case).upper[1:3].tolist() == [math.inf] * 2
    assert_right(case)

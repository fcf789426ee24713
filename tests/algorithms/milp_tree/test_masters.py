"""Each MILP that stands for a program, against a list of all decisions."""

import itertools
import math
import random
from collections import Counter

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

from pyomo_lbp import BilevelBlock
from pyomo_lbp.algorithms.kinds.linear.kind import solve_linear_milp
from pyomo_lbp.algorithms.kinds.linear.tasks import search_pairs
from pyomo_lbp.algorithms.milp_tree import one_row, task
from pyomo_lbp.algorithms.scheduling import scheduler
from testbed.cases import build
from testbed.claims.judge import judge
from testbed.claims.verdicts import RIGHT
from testbed.exact.oracle import RationalOracle
from testbed.families.crossing import seeded_case
from testbed.models.studies import couriers, preferences, surcharges
from tests.decision_problems import Truth
from tests.end_to_end.test_late_methods import dense_case
from tests.problems import solve, status, use_only


def by_milp(model):
    report = solve(model, "lbp_global", method="milp").bilevel
    return report.leader_objective, report.proof.removesuffix(", solved twice")


def least_cost(case):
    truth = Truth(case)
    least = min(map(truth.best_case, truth.decisions()))
    return None if least == math.inf else pytest.approx(truth.objective(least), abs=1e-6)


@pytest.mark.parametrize("integer_follower", [False, True])
def test_dense_rows_are_left_to_the_relaxation_with_cuts(integer_follower):
    proofs = Counter()
    for seed in range(5):
        value, found = by_milp(build(case := dense_case(seed, integer_follower)))
        assert value == least_cost(case)
        proofs[found] += 1
    assert proofs["MILP of the relaxation with cuts"] >= 2


@pytest.mark.parametrize("seed", range(4))
def test_an_lp_bounds_the_multipliers_of_rows_that_always_leave_room(seed):
    case = dense_case(seed, False)
    for row in case["follower"]["rows"]:
        row["ub"] = 2 + sum(max(value, 0) for name, value in row["coef"].items() if name.startswith("x"))
    assert by_milp(build(case)) == (least_cost(case), "Duality MILP")


@pytest.mark.parametrize("seed", range(4))
def test_wide_integers_are_spelt_in_digits(seed):
    case = dense_case(seed, False)
    case["vars"]["x0"].update(lb=-2, ub=3)
    case["vars"]["x1"].update(ub=2)
    for number, row in enumerate(case["follower"]["rows"]):  # a costly slack is a detour
        case["vars"][f"a{7 + number}"] = {"level": "follower", "lb": 0, "ub": None, "integer": False}
        row["coef"][f"a{7 + number}"], case["follower"]["obj"][f"a{7 + number}"] = -1, 2
    assert by_milp(build(case)) == (least_cost(case), "Duality MILP")


def test_customers_go_where_they_like():
    m = preferences(0, sites=6, customers=8)
    value, proof = by_milp(m)
    assert proof == "Duality MILP"
    assert value == pytest.approx(solve(m, "lbp_global", method="enumerate").bilevel.leader_objective)


@pytest.mark.parametrize("in_ranges", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_leader_that_sets_both_the_costs_and_the_rows_of_its_adversary(seed, in_ranges, monkeypatch):
    """It takes three of six risks and may hedge them, against a budget of deviations."""
    rng, m, each = random.Random(seed), pyo.ConcreteModel(), range(6)
    cost, risk = ([rng.randint(5, 30) for _ in each] for _ in range(2))
    m.take, m.hedge, m.game = (
        pyo.Var(each, within=pyo.Binary),
        pyo.Var(each, within=pyo.Binary),
        BilevelBlock(),
    )
    m.three = pyo.Constraint(expr=sum(m.take.values()) == 3)
    f = m.game.follower
    f.up = pyo.Var(each, bounds=(0, 1))
    f.budget = pyo.Constraint(expr=sum(f.up.values()) <= 1.5)
    f.limit = pyo.Constraint(each, rule=lambda _, j: f.up[j] <= 1 - 0.6 * m.hedge[j])
    f.loss = pyo.Objective(expr=sum(risk[j] * m.take[j] * f.up[j] for j in each), sense=pyo.maximize)
    m.cost = pyo.Objective(expr=sum(cost[j] * m.take[j] + 2 * m.hedge[j] for j in each) + f.loss.expr)

    def total(taken, hedged):
        worst = linprog(
            [-risk[j] for j in taken], np.ones((1, 3)), [1.5], bounds=[(0, 1 - 0.6 * h) for h in hedged]
        )
        return sum(cost[j] for j in taken) + 2 * sum(hedged) - worst.fun

    choices = itertools.product(itertools.combinations(each, 3), itertools.product((0, 1), repeat=3))
    monkeypatch.setattr(one_row, "FEWEST_SWITCHES", 0)
    use_only(monkeypatch, one_row.solve_by_ranges)
    results = solve(m, "lbp_global", method="auto" if in_ranges else "milp")
    assert results.bilevel.leader_objective == pytest.approx(min(itertools.starmap(total, choices)))
    assert results.bilevel.proof == "Duality MILP, solved twice"
    assert ("no range of the multiplier" in results.solver.message) == in_ranges


@pytest.mark.parametrize("seed", range(2))
def test_a_cut_for_each_response_of_integer_followers_with_fixed_rows(seed):
    m = surcharges(seed, goods=8, needs=10, buyers=2)
    value, proof = by_milp(m)
    baskets, incomes = np.array(list(itertools.product((0, 1), repeat=8))), []

    def bill(follower, basket):
        follower.buy.set_values(dict(enumerate(basket.tolist())))
        return (
            pyo.value(follower.bill)
            if all(row.lslack() >= 0 for row in follower.cover.values())
            else math.inf
        )

    followers = [game.follower for game in m.game.values()]
    covers = [
        [basket for basket in baskets if bill(f, basket) < math.inf and basket.sum() <= 4] for f in followers
    ]
    for marks in baskets[(baskets.sum(axis=1) <= 2) & ~(baskets[:, 1:] & baskets[:, :-1]).any(axis=1)]:
        m.mark.set_values(dict(enumerate(marks.tolist())))
        incomes.append(
            sum(min(bill(f, one) for one in own) for f, own in zip(followers, covers, strict=True))
        )
    assert (value, proof) == (pytest.approx(max(incomes)), "MILP with a cut for each response")


@pytest.mark.parametrize(
    ("kind", "change", "proof"),
    [
        ("plain", "ordinary", "Big-M MILP with proved constants"),
        ("plain", "interdicted_items", "Duality MILP"),
        ("integer_followers", "interdicted_items", "MILP with a cut for each response"),
        ("integer_followers", "ordinary", "MILP of the relaxation with cuts"),
        ("integer_prices", "ordinary", "MILP with a cut for each response"),
        ("tolls", "binary_links", "MILP of the relaxation with cuts"),
    ],
)
def test_the_claims_benchmark_reaches_each_milp(kind, change, proof, monkeypatch):
    proofs, rounds = Counter(), task.rounds

    def noting(solver, find):
        outcome = yield from rounds(solver, find)
        proofs[getattr(outcome, "proof", None)] += 1
        return outcome

    monkeypatch.setattr(task, "rounds", noting)
    for seed in range(12):
        assert judge(RationalOracle(seeded_case(kind, change, seed)), "lbp_global", leads="milp") in (
            RIGHT,
            "refused",
        )
    assert proofs[f"{proof}, solved twice"]


@pytest.mark.parametrize("seed", range(3))
def test_a_hard_leader_that_sets_prices_gets_the_big_m_milp_with_proved_constants(seed):
    value, proof = by_milp(couriers(seed, stops=6, carriers=2, fees=True))
    assert proof == "Big-M MILP with proved constants"
    branched = solve(couriers(seed, stops=6, carriers=2, fees=True), "lbp_global", method="branch")
    assert value == pytest.approx(branched.bilevel.leader_objective)


def test_the_milp_leads_where_the_leader_is_hard():
    report = solve(couriers(0, stops=8, carriers=2), "lbp_global").bilevel
    assert (report.method, report.proof, report.certified) == ("milp", "Duality MILP, solved twice", False)
    slow = solve(couriers(0, stops=8, carriers=2), "lbp_global", method="branch").bilevel
    assert report.leader_objective == pytest.approx(slow.leader_objective)


def test_a_milp_that_follows_can_have_the_proof(monkeypatch):
    use_only(monkeypatch, search_pairs, solve_linear_milp)
    monkeypatch.setattr(scheduler, "_HEAD_START", 0)
    monkeypatch.setattr(scheduler, "_LEAST_MILP_SHARE", 10.0)
    monkeypatch.setattr(scheduler, "_MILP_SHARE", 10.0)
    results = solve(preferences(0, sites=20, customers=25), "lbp_global")
    steps = results.bilevel.iterations["step"].tolist()
    assert (status(results), results.bilevel.proof) == ("optimal", "Duality MILP, solved twice")
    assert steps.index("pairs") < steps.index("MILP")

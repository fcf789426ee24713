"""Few integer decisions are tried for any follower, objective and tie rule."""

import itertools
import math
import random

import pytest
from scipy.optimize import LinearConstraint, milp

from pyomo_lbp.algorithms.follower.attacks import find_attacks
from pyomo_lbp.algorithms.interdiction.pool import ResponsePool
from pyomo_lbp.algorithms.interdiction.tasks import enumerate_decisions
from pyomo_lbp.engines.context import Context
from pyomo_lbp.modeling.compiler import compile_model
from pyomo_lbp.program.bilevel import BilevelProgram
from testbed.cases import build, point
from testbed.claims.forcing import leading
from testbed.models import everyday
from tests.attack_problems import BruteForce, outage
from tests.decision_problems import Truth, build_apart, random_decision_case
from tests.oracle import status_of
from tests.priced_problems import priced_truth
from tests.problems import solve, status, use_only


@pytest.mark.slow
def test_decisions_are_tried_with_prices_and_duals():
    tried = 0
    for seed in range(12):
        oracle = priced_truth(seed, True)
        with leading("decisions"):
            results = solve(model := build(oracle.case), "lbp_global")
        oracle.assert_true(results, point(model))
        assert status(results) == oracle.status, seed
        tried += results.bilevel.proof == "Search over the leader's decisions"
    assert tried >= 3


@pytest.mark.sweep
@pytest.mark.parametrize(("integer_follower", "ties"), [(True, "optimistic"), (False, "pessimistic")])
def test_decisions_are_tried_with_integer_followers_and_pessimistic_ties(integer_follower, ties):
    proofs = set()
    for seed in range(20):
        case = random_decision_case(seed, integer_follower)
        with leading("decisions"):
            results = solve(build_apart(case, ties), "lbp_global")
        truth = Truth(case)
        least = min(map(truth.best_case if integer_follower else truth.worst_case, truth.decisions()))
        assert status(results) == status_of(least), seed
        if math.isfinite(least):
            assert results.bilevel.leader_objective == pytest.approx(truth.objective(least), abs=1e-6), seed
        proofs.add(results.bilevel.proof)
    assert (
        "Search over the leader's decisions" + ", with their worst cases" * (not integer_follower) in proofs
    )


def test_worst_case_staffing():
    case = everyday.staffing(random.Random(0), days=6, budget=2)
    report = solve(build(case), "lbp_global").bilevel
    assert report.proof == "Search over the leader's decisions"
    assert report.leader_objective == pytest.approx(
        max(staffing_cost(case, days) for days in itertools.combinations(range(6), 2))
    )


def staffing_cost(case, days):
    specs, follower = case["vars"], case["follower"]
    fixed = {name: int(name[6:]) in days for name in specs if name.startswith("surge_")}
    ends = [
        (fixed.get(name, spec["lb"]), fixed.get(name, spec["ub"] or math.inf)) for name, spec in specs.items()
    ]
    rows = [
        LinearConstraint(
            [row["coef"].get(name, 0) for name in specs],
            row["lb"] or -math.inf,
            row["ub"] if row["ub"] is not None else math.inf,
        )
        for row in follower["rows"]
    ]
    costs, whole = (
        [follower["obj"].get(name, 0) for name in specs],
        [spec["integer"] for spec in specs.values()],
    )
    return milp(costs, constraints=rows, integrality=whole, bounds=tuple(zip(*ends, strict=True))).fun


def many_harmless_attacks(count):
    """The leader is paid for each attack, and a response survives most, so few decisions take an LP."""
    attacks = {f"x{j}": {"level": "leader", "lb": 0, "ub": 1, "integer": True} for j in range(count)}
    own = {f"y{j}": {"level": "follower", "lb": 0, "ub": 1, "integer": False} for j in range(count)}
    rows = [{"coef": {f"x{j}": 1, f"y{j}": 1}, "lb": None, "ub": 1} for j in range(count)]
    rows.append({"coef": {name: 1 + j / 100 for j, name in enumerate(own)}, "lb": None, "ub": 2})
    budget = {"coef": dict.fromkeys(attacks, 1), "lb": None, "ub": 8}
    harm = dict.fromkeys(own, 1)
    return {
        "vars": attacks | own,
        "leader": {"sense": "min", "obj": harm | dict.fromkeys(attacks, -1), "const": 0, "rows": [budget]},
        "follower": {"sense": "max", "obj": harm, "const": 0, "rows": rows},
    }


def test_decisions_that_take_no_lp_notice_ctrl_c_and_count_as_work(monkeypatch):
    find, ticks = ResponsePool.find, []

    def interrupting(pool, *arguments):
        if (found := find(pool, *arguments)) is not None:
            ticks.append(contexts[0].ticks)
            if len(ticks) == 3:
                contexts[0].stop()
        return found

    contexts, made = [], Context.__init__
    monkeypatch.setattr(
        Context, "__init__", lambda self, *args: (made(self, *args), contexts.append(self))[0]
    )
    monkeypatch.setattr(ResponsePool, "find", interrupting)
    use_only(monkeypatch, enumerate_decisions)
    assert status(solve(build(many_harmless_attacks(12)), "lbp_global")) == "userInterrupt"
    assert len(ticks) == 3
    assert ticks[0] < ticks[1] < ticks[2]


def test_a_trip_that_only_loosens_still_spends_the_budget():
    """As that of a line which carries nothing: it frees the angles, and takes no capacity away."""
    case = outage(random.Random(3))
    for row in case["follower"]["rows"]:
        if row["coef"].keys() == {"y0", "x0"}:
            row.update(coef={"y0": row["coef"]["y0"]}, ub=0)
    attacks = find_attacks(BilevelProgram.of(compile_model(build(case)).problem), Context())
    assert attacks.has_budget and attacks.depth <= 2
    assert solve(build(case), "lbp_global").bilevel.leader_objective == pytest.approx(
        BruteForce(case).optimum
    )

import random
from collections import Counter

import pytest

from pyomo_lbp.algorithms.kinds.linear import leader_milp
from pyomo_lbp.algorithms.kinds.linear.tasks import search_pairs
from testbed.cases import build
from testbed.exact.oracle import RationalOracle
from tests.problems import random_case, solve, status, use_only, without_presolve


def one_link_case(seed):
    """The follower sees one continuous column, or for every fifth seed two. Only the leader has integers."""
    rng, case = random.Random(seed), random_case(seed, boxed=True)
    leaders = [name for name, spec in case["vars"].items() if spec["level"] == "leader"]
    for row in case["follower"]["rows"] if seed % 5 else ():
        row["coef"] = {name: value for name, value in row["coef"].items() if name not in leaders[1:]}
    for name in ("u", "v"):
        case["vars"][name] = {"level": "leader", "lb": 0, "ub": 1, "integer": True}
        case["leader"]["obj"][name] = rng.randint(-3, 3)
    tie = {name: rng.randint(-2, 2) for name in case["vars"]}
    case["leader"]["rows"].append({"coef": tie, "lb": None, "ub": rng.randint(0, 4)})
    return case


@pytest.mark.slow
def test_the_milp_agrees_with_exact_enumeration(monkeypatch):
    monkeypatch.setattr(leader_milp, "FEWEST_INTEGERS", 1)
    use_only(monkeypatch, leader_milp.solve_value_function_milp, search_pairs)
    without_presolve(monkeypatch)
    proofs = Counter()
    for seed in range(100):
        oracle = RationalOracle(one_link_case(seed))
        results = solve(build(oracle.case), "lbp_global")
        assert status(results) == oracle.status, seed
        if oracle.status == "optimal":
            assert results.bilevel.leader_objective == pytest.approx(oracle.optimum, abs=1e-6), seed
            proofs[results.bilevel.proof.startswith("Value-function")] += 1
    assert proofs[True] > 3 * proofs[False] > 0

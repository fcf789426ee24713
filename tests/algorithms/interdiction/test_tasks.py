"""Every shortcut of the search over decisions, against brute force."""

import math
from collections import Counter
from functools import cache

import pytest

from pyomo_lbp import check_point
from pyomo_lbp.algorithms.interdiction import screening
from pyomo_lbp.algorithms.interdiction import tasks as decision_search
from pyomo_lbp.algorithms.kinds.linear import local_method as descent
from pyomo_lbp.algorithms.kinds.linear.tasks import search_pairs
from testbed.cases import build, point
from testbed.exact.oracle import RationalOracle
from tests.attack_problems import FAMILIES, BruteForce, attack_case, rescaled
from tests.problems import solve, status, use_only
from tests.sweeps import seeds

SEEDS = max(len(seeds(14)), 14)
WHOLE = [family for family in FAMILIES if family != "derating"]
ENUMERATION, CUTS = "Search over the leader's decisions", "Search over the leader's decisions, with cuts"
DUALITY = "Duality MILP, solved twice"


@cache
def truth(family, seed, near_miss):
    case = attack_case(family, seed, near_miss)
    return RationalOracle(case) if family == "derating" else BruteForce(case)


def proofs(family, near_miss, method, monkeypatch):
    """Solve the family with one method put first, and count the proofs."""
    use_only(monkeypatch, method, search_pairs)
    monkeypatch.setattr(screening, "_FEWEST", 2)
    if method is not decision_search.enumerate_decisions:
        monkeypatch.setattr(decision_search, "_FEW_DECISIONS", 0)
        monkeypatch.setattr(
            decision_search, "beam_search", lambda *_: None
        )  # so that the method finds the point
    found = Counter()
    for seed in range(SEEDS):
        oracle = truth(family, seed, near_miss)
        case, factor = rescaled(oracle.case, seed) if seed % 2 else (oracle.case, 1)
        results = solve(build(case), "lbp_global")
        assert status(results) == {math.inf: "infeasible", -math.inf: "unbounded"}.get(
            oracle.optimum, "optimal"
        ), seed
        if status(results) == "optimal":
            assert results.bilevel.leader_objective / factor == pytest.approx(oracle.optimum, abs=1e-6), seed
        found[results.bilevel.proof] += 1
    return found


@pytest.mark.sweep
@pytest.mark.parametrize("family", FAMILIES)
def test_enumeration(family, monkeypatch):
    assert proofs(family, False, decision_search.enumerate_decisions, monkeypatch)[ENUMERATION] >= 0.7 * SEEDS
    assert proofs(family, True, decision_search.enumerate_decisions, monkeypatch).total() == SEEDS


def test_cuts(monkeypatch):
    assert proofs("path", False, decision_search.search_with_cuts, monkeypatch)[CUTS] >= 0.5 * SEEDS
    assert 0 < proofs("path", True, decision_search.search_with_cuts, monkeypatch)[CUTS] < SEEDS


@pytest.mark.sweep
@pytest.mark.parametrize("family", ["path", "flow"])
def test_the_dual_milp(family, monkeypatch):
    assert proofs(family, False, decision_search.solve_dual_milp, monkeypatch)[DUALITY] >= 0.8 * SEEDS
    assert 0 < proofs(family, True, decision_search.solve_dual_milp, monkeypatch)[DUALITY] < SEEDS


def test_a_knapsack_is_a_network_of_one_node(monkeypatch):
    assert proofs("packing", False, decision_search.solve_dual_milp, monkeypatch)[DUALITY] > 0


@pytest.mark.sweep
@pytest.mark.parametrize("family", WHOLE)
def test_local_optima_withstand_every_integer_step(family, monkeypatch):
    monkeypatch.setattr(descent, "_START_WORK", 3e4)  # too little to end in a global proof
    for seed in range(SEEDS):
        oracle = truth(family, seed, seed % 2 == 1)
        options = [{"start": "relaxation"}, {}, {"start": "relaxation", "starts": 2}][seed % 3]
        results = solve(m := build(oracle.case), **options)
        if oracle.optimum == math.inf:
            assert status(results) == "infeasible", seed
        elif status(results) != "unbounded":
            assert status(results) in ("optimal", "locallyOptimal"), seed
            assert oracle.is_local_optimum(point(m)), seed
            assert status(results) != "optimal" or results.bilevel.leader_objective == pytest.approx(
                oracle.optimum, abs=1e-6
            )
            assert check_point(m).local_optimum, seed

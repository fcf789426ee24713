"""The search over the leader's ranges, against enumeration of faces and against the pair search."""

import random
from collections import Counter

import pytest

from pyomo_lbp.algorithms.kinds.linear.tasks import search_pairs
from pyomo_lbp.algorithms.kinds.priced.spatial import search
from testbed.cases import build, point
from testbed.claims.forcing import leading
from testbed.models import everyday
from tests.oracle import Oracle
from tests.priced_problems import priced_truth
from tests.problems import random_case, solve, status, use_only

RANGES = "Search over the leader's ranges"


@pytest.mark.sweep
@pytest.mark.parametrize("summed", [False, True])
@pytest.mark.parametrize("integers", [False, True])
def test_tiny_models_with_prices_and_duals(integers, summed, monkeypatch):
    monkeypatch.setattr(search, "_MOST_LPS", 0 if summed else 32)
    proofs = Counter()
    for seed in range(12 if integers else 25):
        oracle = priced_truth(seed, integers)
        with leading("ranges"):
            results = solve(model := build(oracle.case), "lbp_global")
        oracle.assert_true(results, point(model))
        assert status(results) == oracle.status, seed
        proofs[results.bilevel.proof] += 1
    assert proofs[RANGES] >= 3


@pytest.mark.slow
def test_tiny_models_without_prices():
    proofs = Counter()
    for seed in range(60):
        oracle = Oracle(random_case(seed, integers=seed % 2))
        with leading("ranges"):
            results = solve(build(oracle.case), "lbp_global")
        assert status(results) == oracle.status, seed
        if oracle.status == "optimal":
            assert results.bilevel.leader_objective == pytest.approx(oracle.optimum, abs=1e-6), seed
        proofs[results.bilevel.proof] += 1
    assert proofs[RANGES] >= 8


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("family", "options"),
    [
        (everyday.investor, {"hours": 2}),
        (everyday.investor, {"hours": 1, "blocks": True}),
        (everyday.merchant, {"hours": 2}),
        (everyday.regulator, {"hours": 3}),
        (everyday.regulator, {"hours": 3, "payment": True}),
    ],
)
def test_markets_agree_with_the_pair_search(family, options, monkeypatch):
    case = family(random.Random(1), **options)
    with leading("ranges"):
        report = solve(build(case), "lbp_global").bilevel
    use_only(monkeypatch, search_pairs)
    assert report.proof == RANGES
    assert report.leader_objective == pytest.approx(solve(build(case), "lbp_global").bilevel.leader_objective)


def test_it_leads_where_the_leader_sets_one_tax_rate():
    report = solve(build(everyday.regulator(random.Random(1), hours=8)), "lbp_global").bilevel
    assert report.proof == RANGES


def test_a_link_that_is_not_built_leaves_a_bound():
    """Both multipliers of a link of size zero are endless. Only their difference gives the boxes a bound."""
    case = everyday.merchant(random.Random(1), hours=6)
    relaxed = solve(build(case), "lbp_global", node_limit=0).bilevel
    with leading("ranges"):
        report = solve(build(case), "lbp_global", node_limit=25).bilevel
    assert report.bound - report.leader_objective < 0.5 * (relaxed.bound - report.leader_objective)

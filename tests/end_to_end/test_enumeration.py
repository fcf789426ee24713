"""Statuses and points against enumeration of faces, and against published optima."""

from collections import Counter
from functools import cache

import pytest

from pyomo_lbp import BilevelError
from pyomo_lbp.algorithms.kinds.linear.tasks import search_pairs
from testbed.cases import build, point
from tests.oracle import Oracle
from tests.problems import (
    disguised,
    has_integers,
    has_optimum,
    random_case,
    shared_cases,
    solve,
    solver_or_skip,
    status,
    use_only,
)
from tests.sweeps import seeds

PROVED = ("optimal", "locallyOptimal", "infeasible", "unbounded")


METHODS = {
    "paper": ("lbp_local", {"start": "relaxation"}),
    "local": ("lbp_local", {}),
    "multistart": ("lbp_local", {"start": "relaxation", "starts": 3}),
    "global": ("lbp_global", {}),
    "bigm": ("lbp_bigm", {}),
}


SEEDS = seeds(600)


@cache
def truth(seed, integers=False):
    return Oracle(random_case(seed, integers))


def check(oracle, case, method, **extra):
    solver, options = METHODS[method]
    model = build(case)
    results = solve(model, solver, **options, **extra)
    oracle.assert_true(results, point(model))
    if solver == "lbp_global":
        assert status(results) == oracle.status
    elif solver == "lbp_local":
        assert status(results) in PROVED
    if case is oracle.case and oracle.status == "optimal":
        assert oracle.sign * (results.bilevel.bound - oracle.optimum) <= 1e-6
    return results


def test_the_random_problems_cover_every_kind_of_ending():
    kinds = Counter(o.reason if o.status == "infeasible" else o.status for o in map(truth, SEEDS))
    assert len(kinds) == 5
    assert min(kinds.values()) >= len(SEEDS) // 40


@pytest.mark.parametrize("method", METHODS)
def test_random_problems(method):
    for seed in SEEDS:
        print("seed", seed)
        check(truth(seed), truth(seed).case, method)


@pytest.mark.parametrize("method", ["paper", "local", "global", "bigm"])
def test_scaling_and_flipped_senses_change_no_claim(method):
    for seed in seeds(400):
        print("seed", seed)
        check(truth(seed), disguised(truth(seed).case, seed), method)


@pytest.mark.parametrize("method", ["global", "pairs", "bigm"])
def test_integer_leaders(method, monkeypatch):
    if method == "pairs":
        use_only(monkeypatch, search_pairs)
    for seed in seeds(200):
        print("seed", seed)
        oracle = truth(seed, integers=True)
        check(
            oracle,
            oracle.case if seed % 2 else disguised(oracle.case, seed),
            method.replace("pairs", "global"),
        )


@pytest.mark.parametrize("method", ["paper", "global", "bigm"])
@pytest.mark.parametrize("backend", ["glpk", "cbc", "appsi_highs", "scip_direct"])
def test_other_backends(backend, method):
    solver_or_skip(backend)
    for seed in seeds(40):
        print("seed", seed)
        oracle = truth(seed, integers=method != "paper" and seed % 3 == 0)
        check(oracle, oracle.case if seed % 2 else disguised(oracle.case, seed), method, backend=backend)


@pytest.mark.sweep
@pytest.mark.parametrize("method", ["paper", "local"])
@pytest.mark.parametrize("case", shared_cases(lambda case: not has_integers(case)))
def test_published_cases_locally(case, method):
    results = check(Oracle(case), case, method)
    assert status(results) in (("optimal", "locallyOptimal") if has_optimum(case) else (case["optimum"],))


@pytest.mark.parametrize("solver", ["lbp_global", "lbp_bigm"])
@pytest.mark.parametrize("case", shared_cases())
def test_published_cases_globally(case, solver):
    if case["optimum"] == "refuse":
        with pytest.raises(BilevelError, match="integer"):
            solve(build(case), solver)
        return
    results = solve(build(case), solver)
    unproved = ["feasible" if has_optimum(case) else "noSolution"] if solver == "lbp_bigm" else []
    assert status(results) in ["optimal" if has_optimum(case) else case["optimum"], *unproved]
    if has_optimum(case):
        assert results.bilevel.leader_objective == pytest.approx(case["optimum"], abs=1e-6)

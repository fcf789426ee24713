import pytest

from pyomo_lbp.algorithms.kinds.linear.branching import clauses
from pyomo_lbp.algorithms.tree import nodes
from testbed.models.generators import interdiction, many_followers, multi_period, random_program
from tests.problems import solve, status
from tests.sweeps import seeds


def objective(results):
    return pytest.approx(results.bilevel.leader_objective, rel=1e-6)


@pytest.mark.parametrize(
    "make",
    [
        lambda seed: random_program(10, seed),
        lambda seed: random_program(14, seed, density=0.3),
        lambda seed: interdiction(8, seed),
        lambda seed: multi_period(40, seed),
    ],
)
def test_the_optimum_agrees_with_sos1_in_scip(make):
    pytest.importorskip("pyscipopt")
    from benchmarks.measure import measure

    for seed in seeds(5):
        ours, theirs = (measure(make(seed), solver, 60) for solver in ("lbp_global", "sos1_scip"))
        assert ours["status"] == theirs["status"] == "optimal"
        assert ours["cost"] == pytest.approx(theirs["cost"], rel=1e-5)


def test_limits_give_a_point_and_a_valid_bound():
    m = random_program(30, seed=0)
    best = solve(m, "lbp_global").bilevel.leader_objective
    stopped, loose = solve(m, "lbp_global", node_limit=2), solve(m, "lbp_global", gap=0.2)
    assert (status(stopped), stopped.bilevel.nodes) == ("maxIterations", 2)
    assert status(loose) == "feasible"
    assert 0 < loose.bilevel.gap <= 0.2
    for results in (stopped, loose):
        assert results.problem.lower_bound < best <= results.problem.upper_bound + 1e-9


def test_the_bound_never_passes_the_optimum_on_the_way():
    for m in (interdiction(15, 0), many_followers(15, 0), random_program(20, 1)):
        results = solve(m, "lbp_global")
        sense, best = int(results.problem.sense), results.bilevel.leader_objective
        for limit in range(0, results.bilevel.nodes, 3):
            assert sense * (solve(m, "lbp_global", node_limit=limit).bilevel.bound - best) <= 1e-7


def test_the_search_is_exact_with_next_to_no_memory(monkeypatch):
    m = random_program(30, seed=0)
    roomy = solve(m, "lbp_global")
    monkeypatch.setattr(nodes, "MEMORY_BYTES", 2000)
    monkeypatch.setattr(clauses, "_CAPACITY", 100)
    cramped = solve(m, "lbp_global")
    assert status(cramped) == "optimal"
    assert cramped.bilevel.leader_objective == objective(roomy)

"""The global solver, several starts, and problems too large to enumerate."""

import csv
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pyomo.environ as pyo
import pytest

from benchmarks.generators import interdiction, many_followers, multi_period, random_program
from pyomo_lbp import BilevelBlock, BilevelError, check_point, read_mibs
from pyomo_lbp.algorithms.pairs import clauses, tree
from pyomo_lbp.examples import e3
from tests.oracle import Oracle
from tests.problems import INSTANCES, build, needs_shared, point, random_case, solve, solver_or_skip, status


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

    for seed in range(5):
        ours, theirs = (measure(make(seed), solver, 60) for solver in ("lbp_global", "sos1_scip"))
        assert ours["status"] == theirs["status"] == "optimal"
        assert ours["cost"] == pytest.approx(theirs["cost"], rel=1e-5)


def side_by_side(cases):
    m = pyo.ConcreteModel()
    m.part = pyo.Block(range(len(cases)), rule=lambda _, k: build(cases[k]))
    own = [part.game.leader.objective for part in m.part.values()]
    m.objective = pyo.Objective(expr=sum(int(objective.sense) * objective.expr for objective in own))
    for objective in own:
        objective.deactivate()
    return m


@pytest.mark.parametrize("integers", [False, True])
def test_independent_degenerate_parts_are_each_solved(integers):
    oracles = [Oracle(random_case(seed, integers, boxed=True)) for seed in range(1000, 1120)]
    oracles = [
        oracle for oracle in oracles if oracle.status == "optimal" and not oracle.case["leader"]["rows"]
    ]
    m = side_by_side([oracle.case for oracle in oracles])
    assert status(solve(m, "lbp_global")) == "optimal"
    for oracle, part in zip(oracles, m.part.values(), strict=True):
        assert oracle.cost_at(point(part)) == pytest.approx(oracle.least, abs=1e-6)
    if not integers:
        assert pyo.check_optimal_termination(solve(m, start="relaxation"))
        for oracle, part in zip(oracles, m.part.values(), strict=True):
            assert oracle.is_local_optimum(point(part))


def test_the_work_on_many_followers_grows_no_faster_than_their_number():
    for solver in ("lbp_local", "lbp_global"):
        few, many = (solve(many_followers(count, 0), solver) for count in (20, 100))
        assert pyo.check_optimal_termination(many)
        assert many.bilevel.lps <= 6 * few.bilevel.lps


def test_a_long_chain_is_proved_locally_optimal_in_few_lps():
    results = solve(multi_period(2000, 0), start="relaxation")
    assert status(results) == "locallyOptimal"
    assert results.bilevel.lps < 200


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
        for nodes in range(0, results.bilevel.nodes, 3):
            assert sense * (solve(m, "lbp_global", node_limit=nodes).bilevel.bound - best) <= 1e-7


def test_the_search_is_exact_with_next_to_no_memory(monkeypatch):
    m = random_program(30, seed=0)
    roomy = solve(m, "lbp_global")
    monkeypatch.setattr(tree, "MEMORY_BYTES", 2000)
    monkeypatch.setattr(clauses, "_CAPACITY", 100)
    cramped = solve(m, "lbp_global")
    assert status(cramped) == "optimal"
    assert cramped.bilevel.leader_objective == objective(roomy)


def test_open_nodes_stop_growing_at_the_memory_limit(monkeypatch):
    monkeypatch.setattr(tree, "MEMORY_BYTES", 50_000)
    state, box, rng = np.zeros(1, np.int8), np.zeros((2, 0)), np.random.default_rng(0)
    nodes, most = tree.OpenNodes(tree.Node(0.0, state, box), 0), 0
    while nodes:
        parent = nodes.pop()
        if parent.state[0] < 12:
            nodes.push([tree.Node(parent.bound + rng.random(), parent.state + 1, box) for _ in range(2)])
        most = max(most, len(nodes))
    assert most <= 50_000 / 700 + 13


@pytest.mark.parametrize(("twice_the_difference", "expected"), [(2, "unbounded"), (1, "infeasible")])
def test_an_unbounded_face_needs_an_integer_point(twice_the_difference, expected):
    m = pyo.ConcreteModel()
    m.a, m.b = (pyo.Var(within=pyo.Integers, bounds=(0, 3)) for _ in range(2))
    m.x, m.y = pyo.Var(within=pyo.NonNegativeIntegers), pyo.Var()
    m.game = BilevelBlock(follower_vars=m.y)
    m.parity = pyo.Constraint(expr=2 * m.a - 2 * m.b == twice_the_difference)
    m.objective = pyo.Objective(expr=m.y, sense=pyo.maximize)
    m.game.follower.cost = pyo.Objective(expr=m.y)
    m.game.follower.cover = pyo.Constraint(expr=m.y >= m.x)
    assert status(solve(m, "lbp_global")) == expected


def test_more_starts_find_the_better_optimum():
    assert solve(e3(), start="relaxation").bilevel.leader_objective == pytest.approx(0)
    assert solve(e3(), start="relaxation", starts=12).bilevel.leader_objective == pytest.approx(2)


@contextmanager
def dask_executor():
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster) as client:
        yield client.get_executor()


@pytest.mark.parametrize(
    "executor",
    [
        lambda: ThreadPoolExecutor(3),
        lambda: ProcessPoolExecutor(2, multiprocessing.get_context("spawn")),
        dask_executor,
    ],
    ids=["threads", "processes", "dask"],
)
def test_the_answer_does_not_depend_on_the_executor(executor):
    def answer(**options):
        m = many_followers(12, 0, shared_budget=True)
        results = solve(m, start="relaxation", starts=8, **options)
        return status(results), results.bilevel.lps, m.x.extract_values()

    with executor() as pool:
        assert answer(seed=1, executor=pool) == answer(seed=1) != answer(seed=2)


def test_threads_can_share_a_pyomo_backend():
    solver_or_skip("glpk")
    with ThreadPoolExecutor(3) as pool:
        results = solve(e3(), start="relaxation", starts=12, executor=pool, backend="glpk")
    assert results.bilevel.leader_objective == pytest.approx(2)


def test_a_dead_executor_is_a_clear_error():
    pool = ThreadPoolExecutor(1)
    pool.shutdown()
    with pytest.raises(BilevelError, match="executor"):
        solve(e3(), start="relaxation", starts=2, executor=pool)


def reference(keep):
    path = INSTANCES / "reference.csv"
    rows = list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []
    return [pytest.param(row, id=row["instance"]) for row in rows if keep(row)] or [
        pytest.param(None, marks=needs_shared)
    ]


def instance(row):
    return read_mibs(INSTANCES / f"{row['instance']}.aux", relax_integrality=True)


@pytest.mark.parametrize(
    "row", reference(lambda row: row["proved"] == "yes" and "2AP" not in row["instance"])
)
def test_published_optima(row):
    m, best = instance(row), float(row["best_known"])
    local = solve(m)
    assert pyo.check_optimal_termination(local)
    assert local.bilevel.leader_objective >= best - 1e-6 * max(1, abs(best))
    exact = solve(m, "lbp_global")
    assert status(exact) == "optimal"
    assert exact.bilevel.leader_objective == pytest.approx(best, rel=1e-6, abs=1e-6)
    assert max(exact.bilevel.residuals.values()) <= 1e-6


@pytest.mark.parametrize("row", reference(lambda row: row["bigm_status"] == "wrong"))
def test_big_m_never_returns_what_the_follower_would_not_choose(row):
    m = instance(row)
    results = solve(m, "lbp_bigm", big_m=1e5, timelimit=3)
    assert status(results) in ("feasible", "maxTimeLimit")
    assert results.bilevel.leader_objective is None or check_point(m, timelimit=0).follower_optimal

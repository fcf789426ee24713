"""The route MILP and the relaxation MILP, each against another way to the same optimum."""

import itertools
import random
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest
from scipy.sparse.csgraph import dijkstra

from pyomo_lbp import BilevelBlock
from pyomo_lbp.algorithms.kinds.priced import opening as price_paths
from pyomo_lbp.algorithms.kinds.priced import tasks as pricing
from testbed.models.pricing import read_pricing, toll_model
from tests.problems import SHARED, best, needs_shared, solve, status, transformed, without_presolve
from tests.sweeps import seeds

SEEDS = seeds(8)


def network(seed, side=3, trips=4):
    """A grid with short tolled arcs, some of no length, and a long free arc for each trip."""
    rng, nodes = random.Random(seed), range(side * side)
    steps = [
        (i, j)
        for i, j in itertools.permutations(nodes, 2)
        if abs(i // side - j // side) + abs(i % side - j % side) == 1
    ]
    arcs = [
        [i, j, rng.randint(0, 3), 1] if rng.random() < 0.4 else [i, j, rng.randint(2, 9), 0] for i, j in steps
    ]
    commodities = [[*rng.sample(nodes, 2), rng.randint(1, 9)] for _ in range(trips)]
    return {
        "nodes": len(nodes),
        "arcs": arcs + [[o, d, 25, 0] for o, d, _ in commodities],
        "commodities": commodities,
    }


def with_caps(m):
    m.toll.setub(4)


def with_budget(m):
    m.budget = pyo.Constraint(expr=sum(m.toll.values()) <= 12)


def in_whole_units(m):
    for toll in m.toll.values():
        toll.domain, toll.bounds = pyo.Integers, (0, 30)
    m.revenue.set_value(m.revenue.expr - 1.5 * sum(m.toll.values()))


@pytest.mark.parametrize("seed", SEEDS)
def test_routes_agree_with_the_kkt_milp(seed, monkeypatch):
    # Without restarts the MILP has to find the optimum, and not only confirm it.
    monkeypatch.setattr(price_paths, "toll_paths", lambda *_: None)
    monkeypatch.setattr(price_paths, "_PATIENCE", 0)
    monkeypatch.setattr(price_paths, "_NEIGHBOURHOOD_WORK", 0)
    m = toll_model(network(seed, trips=6))
    (lambda _: None, with_caps, with_budget, in_whole_units)[seed % 4](m)
    results = solve(m, "lbp_global")
    assert status(results) == "optimal"
    assert results.bilevel.proof.startswith(("Route MILP", "Algorithm 1"))
    assert pyo.value(m.revenue) == pytest.approx(best(transformed("bigm", m, big_m=120)), abs=1e-4)


def test_the_search_agrees_with_the_routes_and_with_itself_on_workers(monkeypatch):
    m = toll_model(network(1, side=4, trips=7))
    by_routes = solve(m, "lbp_global").bilevel
    monkeypatch.setattr(pricing, "_MOST_LABELS", 0)
    with ThreadPoolExecutor(2) as pool:
        searched = solve(m, "lbp_global", executor=pool).bilevel
    assert (by_routes.proof[:5], searched.proof[-13:]) == ("Route", "(pair search)")
    assert searched.leader_objective == pytest.approx(by_routes.leader_objective)


def test_a_gap_that_the_paths_reach_needs_no_milp():
    results = solve(toll_model(network(1, side=4, trips=7)), "lbp_global", gap=0.9)
    assert status(results) == "feasible" and "MILP" not in set(results.bilevel.iterations["step"])


@pytest.mark.parametrize("solver", ["lbp_local", "lbp_global"])
def test_a_trip_without_a_free_route_is_unbounded(solver):
    data = network(1, side=4)
    data["arcs"].append([0, data["nodes"], 1, 1])
    data["commodities"].append([5, data["nodes"], 1])
    data["nodes"] += 1
    assert status(solve(toll_model(data), solver)) == "unbounded"


@pytest.mark.parametrize("proof", ["Duality MILP", "Search over the leader's decisions"])
def test_delays_on_a_shortest_path(proof, monkeypatch):
    if proof == "Duality MILP":
        without_presolve(monkeypatch)
    arcs = network(3, side=3, trips=0)["arcs"]
    m = pyo.ConcreteModel()
    m.hit = pyo.Var(range(len(arcs)), within=pyo.Binary)
    m.budget = pyo.Constraint(expr=sum(m.hit.values()) <= 2)
    m.trip = BilevelBlock()
    f = m.trip.follower
    f.flow = pyo.Var(range(len(arcs)), within=pyo.NonNegativeReals)
    f.time = pyo.Objective(expr=sum((1 + arc[2] + 6 * m.hit[a]) * f.flow[a] for a, arc in enumerate(arcs)))
    f.balance = pyo.Constraint(
        range(9),
        rule=lambda _, i: (
            sum(((arc[0] == i) - (arc[1] == i)) * f.flow[a] for a, arc in enumerate(arcs))
            == (i == 0) - (i == 8)
        ),
    )
    m.delay = pyo.Objective(expr=f.time.expr, sense=pyo.maximize)

    def shortest(hit):
        lengths = {(arc[0], arc[1]): 1 + arc[2] + 6 * (a in hit) for a, arc in enumerate(arcs)}
        return dijkstra([[lengths.get((i, j), 0) for j in range(9)] for i in range(9)])[0, 8]

    report = solve(m, "lbp_global").bilevel
    assert report.proof.startswith(proof)
    assert report.leader_objective == pytest.approx(
        max(map(shortest, itertools.combinations(range(len(arcs)), 2)))
    )


@needs_shared
def test_tolls_for_other_demands_lead_out_of_a_deep_local_optimum():
    published = 100_211
    assert (
        solve(read_pricing(SHARED / "pricing/hard/g30-07.json")).bilevel.leader_objective > 0.98 * published
    )

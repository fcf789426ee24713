"""The path of P(M) on trips, and the searches near the best point."""

import random

import pytest

from pyomo_lbp.algorithms.kinds.priced import opening as price_paths
from pyomo_lbp.algorithms.kinds.priced.tolls.toll_paths import TollPaths
from testbed.cases import build
from testbed.models import everyday
from testbed.models.pricing import toll_model
from testbed.models.tolls import toll_network
from tests.problems import solve, status


@pytest.mark.sweep
@pytest.mark.parametrize("seed", range(3))
def test_the_paths_reach_the_optimum_that_the_route_milp_proves_without_them(seed, monkeypatch):
    data, restart, restarts = toll_network("grid", 5, seed), TollPaths.restart, []
    monkeypatch.setattr(TollPaths, "restart", lambda paths: restarts.append(1) or restart(paths))
    local = solve(toll_model(data)).bilevel
    monkeypatch.setattr(price_paths, "toll_paths", lambda *_: None)
    proved = solve(toll_model(data), "lbp_global")
    assert status(proved) == "optimal"
    assert restarts or local.gap == 0
    assert local.leader_objective == pytest.approx(proved.bilevel.leader_objective)


def test_parallel_roads_and_a_cap_on_a_toll(monkeypatch):
    """The first trip bears 4 on the quicker of two tolled roads, and the second 9, but the cap is 7."""
    monkeypatch.setattr(price_paths, "_FEWEST_PAIRS", 0)
    arcs = [[0, 1, 1, 1], [0, 1, 2, 1], [0, 1, 5, 0], [2, 3, 1, 1], [2, 3, 10, 0]]
    m = toll_model({"nodes": 4, "arcs": arcs, "commodities": [[0, 1, 10], [2, 3, 1]]})
    m.toll[3].setub(7)
    assert solve(m).bilevel.leader_objective == pytest.approx(10 * 4 + 7)


def test_a_store_gets_its_optimum_from_the_searches_nearby(monkeypatch):
    case = everyday.storage(random.Random("storage 1"))
    found = solve(build(case)).bilevel.leader_objective
    monkeypatch.setattr(price_paths, "_NEIGHBOURHOOD_WORK", 0)
    assert solve(build(case)).bilevel.leader_objective < 0.99 * found
    assert found == pytest.approx(solve(build(case), "lbp_global").bilevel.leader_objective)

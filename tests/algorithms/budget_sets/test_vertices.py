"""Worst cases over a budget set, against an LP at each of its vertices."""

import itertools
import math
import random

import numpy as np
import pytest
from scipy.optimize import linprog

from testbed.cases import build
from testbed.claims.forcing import leading
from testbed.models import everyday
from tests.problems import solve, status

VERTICES = "Search over the vertices of the budget set, with concavity cuts"
SIZE = 5


def harm(case, surges):
    names, rows = list(case["follower"]["obj"]), case["follower"]["rows"]
    sides = [
        (sign * np.array([row["coef"].get(name, 0) for name in names]), sign * (row[key] - shift))
        for row in rows
        for shift in [sum(row["coef"].get(f"surge_{j}", 0) * value for j, value in enumerate(surges))]
        for sign, key in ((-1, "lb"), (1, "ub"))
        if row[key] is not None
    ]
    found = linprog(list(case["follower"]["obj"].values()), *zip(*sides, strict=True))
    return found.fun if found.status == 0 else math.inf


def vertices(budget):
    for surges in itertools.product({0, budget % 1, 1}, repeat=SIZE):
        if sum(surges) <= budget and sum(value % 1 > 0 for value in surges) <= 1:
            yield surges


@pytest.mark.sweep
@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("budget", [2, 1.5])
def test_plants_with_little_to_spare(budget, exact):
    for seed in range(2):
        case = everyday.surge(random.Random(seed), SIZE, budget, exact)
        with leading("vertices"):
            report = solve(build(case), "lbp_global").bilevel
        assert report.proof == VERTICES
        assert report.leader_objective == pytest.approx(max(harm(case, x) for x in vertices(budget)))


def test_a_vertex_without_a_response_makes_it_stand_back():
    """The worst case then lies where the capacity runs out, which is no vertex."""
    case = everyday.surge(random.Random(0), SIZE, 1)
    case["leader"]["rows"][0]["ub"] = 2
    with leading("vertices"):
        results = solve(build(case), "lbp_global")
    harms = [harm(case, x) for x in vertices(2)]
    assert math.inf in harms
    assert status(results) == "optimal"
    assert results.bilevel.proof != VERTICES
    assert results.bilevel.leader_objective > max(value for value in harms if value < math.inf) + 1


def test_budgets_by_zone_keep_the_vertices_whole():
    case = everyday.surge(random.Random(3), SIZE, 3)
    case["leader"]["rows"].append({"coef": {"surge_0": 1, "surge_1": 1, "surge_2": 1}, "lb": None, "ub": 1})
    with leading("vertices"):
        report = solve(build(case), "lbp_global").bilevel
    assert report.proof == VERTICES
    assert report.leader_objective == pytest.approx(
        max(harm(case, x) for x in vertices(3) if sum(x[:3]) <= 1)
    )

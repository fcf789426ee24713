import itertools
import random

import numpy as np
import pytest
from scipy.optimize import linprog

from pyomo_lbp.algorithms.budget_sets.tasks import search_vertices
from testbed.cases import build
from testbed.claims.judge import judge_seed
from testbed.claims.verdicts import RIGHT
from tests.problems import solve, use_only
from tests.sweeps import seeds


def demands(seed, count, budgets, integer=lambda j: False):
    """The worst rise in demand for three depots, and a function that gives the cost of any rises."""
    rng = random.Random(seed)
    costs = np.array([[rng.randint(1, 50) for _ in range(count)] for _ in range(3)])
    spread, size = np.array([rng.randint(5, 30) for _ in range(count)]), 14 * count
    specs = {f"u{j}": {"level": "leader", "lb": 0, "ub": 1, "integer": integer(j)} for j in range(count)}
    terms = {f"y{i}_{j}": int(cost) for (i, j), cost in np.ndenumerate(costs)}
    specs |= {name: {"level": "follower", "lb": 0, "ub": None, "integer": False} for name in terms}
    rows = [{"coef": {f"y{i}_{j}": 1 for j in range(count)}, "lb": None, "ub": size} for i in range(3)]
    for j in range(count):
        rows.append(
            {"coef": {f"y{i}_{j}": 1 for i in range(3)} | {f"u{j}": -int(spread[j])}, "lb": 20, "ub": None}
        )
    own = [
        {"coef": {f"u{j}": c for j, c in enumerate(usage) if c}, "lb": None, "ub": most}
        for usage, most in budgets
    ]
    levels = {"leader": ("max", own), "follower": ("min", rows)}
    case = {
        name: {"sense": sense, "obj": terms, "const": 0, "rows": rows}
        for name, (sense, rows) in levels.items()
    }
    matrix = np.vstack([np.kron(np.identity(3), np.ones(count)), -np.tile(np.identity(count), 3)])
    return build(
        case | {"vars": specs}
    ), lambda u: linprog(costs.ravel(), matrix, [size] * 3 + list(-20 - spread * u)).fun


@pytest.mark.parametrize("seed", seeds(5))
def test_a_few_cuts_stand_for_all_the_vertices_of_a_budget(seed):
    m, cost = demands(seed, 10, [([1] * 10, 3)])
    report = solve(m, "lbp_global").bilevel
    worst = max(cost(np.isin(range(10), made)) for made in itertools.combinations(range(10), 3))
    assert (report.leader_objective, report.certified) == (pytest.approx(worst), True)
    assert "concavity cuts" in report.proof


@pytest.mark.parametrize("seed", seeds(5))
@pytest.mark.parametrize("binaries", [0, 2])
def test_overlapping_budgets_and_binaries_among_the_attacks(seed, binaries, monkeypatch):
    """All the vertices of this set lie on a grid of halves."""
    use_only(monkeypatch, search_vertices)
    budgets = [([1, 1, 1, 0], 1.5), ([0, 1, 1, 1], 1.5)]
    m, cost = demands(seed, 4, budgets, lambda j: j < binaries)
    grid = map(np.array, itertools.product(*[(0, 1)] * binaries, *[(0, 0.5, 1)] * (4 - binaries)))
    worst = max(cost(u) for u in grid if all(u @ usage <= most for usage, most in budgets))
    report = solve(m, "lbp_global").bilevel
    assert report.leader_objective == pytest.approx(worst)
    assert "concavity cuts" in report.proof


def test_a_vertex_without_a_response_ends_in_no_claim_about_the_rest():
    assert set(judge_seed("plain", "decimals", 3).values()) == {RIGHT}

import itertools

import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

from tests.problems import solve
from tests.trilevel_problems import zeng_zhao

RATES = [22, 33, 24, 33, 23, 30, 20, 25, 27]


def shipping(sizes, rises):
    supply = [[float(k // 3 == site) for k in range(9)] for site in range(3)]
    demand = [[-float(k % 3 == town) for k in range(9)] for town in range(3)]
    needs = [-(base + 40 * rise) for base, rise in zip((206, 274, 220), rises, strict=True)]
    return linprog(RATES, supply + demand, [*sizes, *needs]).fun


@pytest.mark.parametrize("sizes", [(300, 300, 300), (772, 0, 0), (100, 400, 280)])
def test_the_worst_case_of_a_fixed_plan_is_that_of_a_grid_with_all_vertices(sizes):
    m = zeng_zhao()
    for site, size in enumerate(sizes):
        m.game.leader.open[site].fix(1)
        m.game.leader.size[site].fix(size)
    fifths = itertools.product(range(6), repeat=3)
    scenarios = [[k / 5 for k in one] for one in fifths if sum(one) == 9 and one[0] + one[1] <= 6]
    solve(m, "lbp_global")
    assert pyo.value(m.game.follower.cost) == pytest.approx(max(shipping(sizes, one) for one in scenarios))

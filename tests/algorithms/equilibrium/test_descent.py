import pyomo.environ as pyo
import pytest

from pyomo_lbp.examples import e1, e3
from tests.problems import solve, solver_or_skip, status


def visited(results):
    return [
        tuple(round(v, 6) for v in point.values()) for point in results.bilevel.iterations["point"] if point
    ]


@pytest.mark.parametrize("backend", [None, "glpk", "cbc", "appsi_highs", "scip_direct"])
def test_e3_goes_from_b_by_way_of_g_to_c(backend):
    results = solve(e3(), start="relaxation", backend=backend and solver_or_skip(backend))
    path = visited(results)
    assert (path[0], *path[-2:]) == ((1, 2, 0), (1.75, 1, 0.25), (2, 1, 0))
    assert status(results) == "locallyOptimal"
    assert results.bilevel.proof.startswith("Theorem")
    assert (results.problem.lower_bound, results.problem.upper_bound) == pytest.approx((0, 3), abs=1e-6)
    pyo.assert_optimal_termination(results)


def test_e1_does_not_stop_at_b():
    m = e1()
    m.x.value = 1
    assert status(solve(m, start="current")) == "optimal"
    assert (m.x.value, m.y.value) == pytest.approx((0, 2))

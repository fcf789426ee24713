from pyomo_lbp.algorithms.equilibrium import descent
from pyomo_lbp.algorithms.kinds.linear.kind import LinearPolyhedra
from testbed.cases import build
from testbed.models.generators import multi_period
from tests.problems import random_case, solve, status, without_presolve


def test_a_long_chain_is_proved_locally_optimal_in_few_lps():
    results = solve(multi_period(2000, 0), start="relaxation")
    assert status(results) == "locallyOptimal"
    assert results.bilevel.lps < 200


def test_the_edge_test_runs_once_at_each_point(monkeypatch):
    without_presolve(monkeypatch)
    points, step_three = [], descent.step_three

    def noting(polyhedra, incumbent):
        points.append(incumbent.value)
        return step_three(polyhedra, incumbent)

    monkeypatch.setattr(LinearPolyhedra, "step_three", noting)
    monkeypatch.setattr(
        "pyomo_lbp.algorithms.kinds.linear.local.multistart.try_local_optimum", lambda *_: None
    )
    results = solve(build(random_case(11, boxed=True)), start="relaxation", starts=2)
    assert results.bilevel.proof.startswith("Theorem 3.4")
    assert len(points) == len(set(points)) > 0

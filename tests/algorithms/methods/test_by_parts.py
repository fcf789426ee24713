import pyomo.environ as pyo
import pytest

from benchmarks.generators import many_followers
from tests.oracle import Oracle
from tests.problems import build, point, random_case, solve, status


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

import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest

from pyomo_lbp.algorithms.composite import parts as by_parts
from testbed.cases import build, point
from testbed.families.crossing import ties_of
from testbed.families.kinds import KINDS
from testbed.models.generators import many_followers
from tests.oracle import Oracle
from tests.problems import ordinary_oracles, random_case, solve, status
from tests.sweeps import seeds


def side_by_side(cases, ties="optimistic"):
    m = pyo.ConcreteModel()
    m.part = pyo.Block(range(len(cases)), rule=lambda _, k: build(cases[k], ties))
    own = [(part.component("game") or part.player0).leader.objective for part in m.part.values()]
    m.objective = pyo.Objective(expr=sum(int(objective.sense) * objective.expr for objective in own))
    for objective in own:
        objective.deactivate()
    return m


@pytest.mark.parametrize("integers", [False, True])
def test_independent_degenerate_parts_are_each_solved(integers):
    oracles = [Oracle(random_case(1000 + seed, integers, boxed=True)) for seed in seeds(120)]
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


def of_kind(kind, count, keep=lambda oracle: oracle.status == "optimal"):
    return list(itertools.islice(filter(keep, ordinary_oracles(kind, itertools.count())), count))


@pytest.mark.parametrize("kind", KINDS)
def test_parts_of_every_kind_are_each_solved(kind):
    # Where one part's products need bounds that another part lacks, the two are refused together.
    count = {"convex_leader": 16, "nash": 2, "equalities": 11}.get(kind, len(seeds(25)))
    oracles = of_kind(kind, count)
    results = solve(side_by_side([oracle.case for oracle in oracles], ties_of(kind)), "lbp_global")
    assert status(results) == "optimal"
    best, is_attained = (
        sum(one.sign * one.optimum for one in oracles),
        all(one.is_attained for one in oracles),
    )
    assert results.bilevel.bound == pytest.approx(best, abs=1e-6, rel=1e-7)
    assert results.bilevel.leader_objective == pytest.approx(best, abs=1e-6, rel=0 if is_attained else 1e-4)
    alone = sum(solve(build(oracle.case, ties_of(kind)), "lbp_global").bilevel.nodes for oracle in oracles)
    assert results.bilevel.nodes <= 4 * alone + 50


@pytest.mark.parametrize("kind", ["tolls", "integer_followers"])
def test_an_infeasible_part_outweighs_an_unbounded_one(kind):
    ordinary = [oracle.case for oracle in of_kind(kind, 2)]
    for seed_of_each in seeds(4):
        unbounded, infeasible = (
            of_kind(kind, seed_of_each + 1, lambda oracle, wanted=wanted: oracle.status == wanted)[-1].case
            for wanted in ("unbounded", "infeasible")
        )
        assert status(solve(side_by_side([unbounded, *ordinary]), "lbp_global")) == "unbounded"
        assert status(solve(side_by_side([unbounded, *ordinary, infeasible]), "lbp_global")) == "infeasible"


@pytest.mark.parametrize("limit", [{"node_limit": 30}, {"gap": 0.05}])
def test_a_limit_leaves_a_point_and_a_true_bound(limit):
    best = solve(many_followers(40, 0), "lbp_global").bilevel.leader_objective
    report = solve(many_followers(40, 0), "lbp_global", **limit).bilevel
    assert report.leader_objective - 1e-9 <= best <= report.bound + 1e-9
    assert report.gap <= limit.get("gap", math.inf)


def test_a_part_that_outlasts_its_first_turn_is_finished_later(monkeypatch):
    best = solve(many_followers(10, 0), "lbp_global").bilevel.leader_objective
    monkeypatch.setattr(by_parts, "_PASSES", (2, math.inf))
    report = solve(many_followers(10, 0), "lbp_global").bilevel
    assert (report.leader_objective, report.gap) == (pytest.approx(best), 0)


class Counting(ThreadPoolExecutor):
    """It does each job at once, so that the caller cannot get there first."""

    jobs = 0

    def submit(self, *arguments):
        self.jobs += 1
        future = super().submit(*arguments)
        future.result()
        return future


@pytest.mark.parametrize("first_lps", [1500, 2])
@pytest.mark.parametrize("kind", ["duals", "tolls", "integer_followers"])
def test_parts_on_workers_give_the_optimum(kind, first_lps, monkeypatch):
    monkeypatch.setattr(by_parts, "_PASSES", (first_lps, math.inf, math.inf))
    oracles = of_kind(kind, 12)
    with Counting(1) as pool:
        results = solve(side_by_side([oracle.case for oracle in oracles]), "lbp_global", executor=pool)
    assert status(results) == "optimal" and pool.jobs
    assert results.bilevel.leader_objective == pytest.approx(
        sum(one.sign * one.optimum for one in oracles), abs=1e-6
    )


@pytest.mark.parametrize("wanted", ["unbounded", "infeasible"])
def test_a_part_on_a_worker_decides_the_status_of_the_whole(wanted):
    odd = of_kind("integer_followers", 2, lambda oracle: oracle.status == wanted)
    with Counting(1) as pool:
        model = side_by_side([oracle.case for oracle in odd + of_kind("integer_followers", 3)])
        assert status(solve(model, "lbp_global", executor=pool)) == wanted


def test_a_stop_among_parts_on_workers_leaves_a_point_and_a_true_bound():
    best = solve(many_followers(40, 0), "lbp_global").bilevel.leader_objective
    with Counting(1) as pool:
        report = solve(
            many_followers(40, 0), "lbp_global", executor=pool, callback=lambda _: pool.jobs > 5
        ).bilevel
    assert report.status == "userInterrupt"
    assert report.leader_objective - 1e-9 <= best <= report.bound + 1e-9

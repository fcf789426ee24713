"""A solve within a solve, held against exact arithmetic for every kind of program."""

import math

import pytest

from pyomo_lbp.algorithms.composite.choice import global_steps
from pyomo_lbp.algorithms.composite.subsolve import Subsolve
from pyomo_lbp.algorithms.interdiction.tasks import (
    enumerate_decisions,
    search_with_cuts,
    solve_dual_milp,
)
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import TIME_LIMIT, Status
from pyomo_lbp.algorithms.scheduling.solver import Settings, Solver
from pyomo_lbp.algorithms.scheduling.task import completed
from pyomo_lbp.engines.context import Context, OutOfNodes
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.modeling.compiler import compile_model
from pyomo_lbp.modeling.linear_model import LinearModel
from testbed.cases import build
from testbed.families.crossing import seeded_case
from testbed.families.kinds import KINDS
from tests.attack_problems import grid_attack
from tests.problems import ordinary_oracles, use_only


def run(subsolve, method=global_steps, **options):
    return completed(subsolve.steps(method, **options))


def subsolves(model, context=None):
    """The problem, and a maker of subsolves of it."""
    context = context or Context()
    linear = LinearModel(compile_model(model), context)
    problem = linear.compiled.problem
    caller = Solver(problem, None, Settings(HighsBackend()), context, Incumbent(problem.margin))
    return problem, lambda cutoff=math.inf: Subsolve(caller, linear.as_written, cutoff)


def check_cutoffs_and_start(problem, subsolve, least, reached_by=0):
    gap = 1e-3 * (1 + abs(least))
    above, below = subsolve(least + gap), subsolve(least - gap)
    assert run(above).status is Status.OPTIMAL
    assert (problem.cost_at(above.point), above.bound) == pytest.approx((least, least), abs=gap / 100)
    assert run(below).status is Status.INFEASIBLE
    assert below.point is None
    assert below.bound <= least - gap

    started, costs = subsolve(), []
    run(
        started,
        start=above.point,
        on_event=lambda: started.point is None or costs.append(problem.cost_at(started.point)),
    )
    assert costs[reached_by] == pytest.approx(least, abs=gap / 100)


@pytest.mark.sweep
@pytest.mark.parametrize("kind", KINDS)
def test_a_cutoff_hides_only_what_is_no_better_and_a_start_is_the_first_point(kind):
    oracles = [
        one for one in ordinary_oracles(kind, range(20)) if one.status == "optimal" and one.is_attained
    ]
    assert len(oracles) >= 5
    for oracle in oracles:
        problem, subsolve = subsolves(build(oracle.case, oracle.ties))
        least = oracle.sign * float(oracle.optimum) - problem.constant
        # Under a convex leader, the first face from a start can be worse than the start itself.
        check_cutoffs_and_start(
            problem, subsolve, least, -1 if kind in ("convex_leader", "equalities") else 0
        )


@pytest.mark.parametrize("method", [search_with_cuts, solve_dual_milp, enumerate_decisions])
def test_the_interdiction_methods_take_them_too(method, monkeypatch):
    use_only(monkeypatch, method)
    problem, subsolve = subsolves(build(grid_attack(4, budget=5, seed=0)))
    plain = subsolve()
    assert run(plain).status is Status.OPTIMAL
    check_cutoffs_and_start(problem, subsolve, problem.cost_at(plain.point))


def test_a_share_leaves_the_rest_of_the_nodes_to_the_caller():
    context = Context(node_limit=4)

    def endless(solver):
        while True:
            solver.context.count_node()
            yield None

    _, subsolve = subsolves(build(seeded_case("plain", "ordinary", 0)), context)
    assert run(subsolve(), endless, share=0.5) == TIME_LIMIT
    assert context.nodes == 2
    with pytest.raises(OutOfNodes):
        run(subsolve(), endless)

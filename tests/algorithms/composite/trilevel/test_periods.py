import math

import numpy as np
import pytest

from pyomo_lbp.algorithms.composite.trilevel import generation, judging, master
from pyomo_lbp.algorithms.composite.trilevel.affine import AffineRule
from pyomo_lbp.algorithms.composite.trilevel.periods import labels_of
from pyomo_lbp.algorithms.composite.trilevel.scenario_set import ScenarioSet
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.modeling.compiler import compile_model
from pyomo_lbp.modeling.trilevel_model import trilevel_form
from pyomo_lbp.program.periods import TYING
from testbed.claims import three_levels
from testbed.claims.verdicts import RIGHT
from testbed.models.tied import robust_units
from testbed.trilevel import cases, exact, families
from tests.executors import EXECUTORS
from tests.problems import solve


def form_of(model):
    return trilevel_form(compile_model(model, takes_adversary=True), Context())


@pytest.mark.parametrize(
    ("options", "tying"), [({"ramps": False}, 0), ({}, 4 * 4), ({"daily_budget": True}, 4 * 4 + 1)]
)
def test_the_hours_and_the_rows_that_tie_them_are_found(options, tying):
    labels = labels_of(form_of(robust_units(0, hours=5, **options)).program)
    assert (labels.max() + 1, np.count_nonzero(labels == TYING)) == (5, tying)
    assert len(set(np.bincount(labels[labels >= 0]))) == 1


def test_one_budget_over_single_demands_makes_no_periods():
    assert all(
        labels_of(form_of(cases.build(families.seeded_case("budgets", k))).program) is None for k in range(9)
    )


def test_periods_give_the_optimum_of_whole_scenarios(monkeypatch):
    split = solve(robust_units(0, hours=2, buses=4, ramps=False), "lbp_global").bilevel
    monkeypatch.setattr(generation, "labels_of", lambda program: None)
    whole = solve(robust_units(0, hours=2, buses=4, ramps=False), "lbp_global").bilevel
    assert (split.status, split.leader_objective) == ("optimal", pytest.approx(whole.leader_objective))


@pytest.mark.parametrize("daily_budget", [False, True])
def test_bands_give_a_true_and_close_guarantee(monkeypatch, daily_budget):
    model = robust_units(0, hours=2, buses=4, daily_budget=daily_budget)
    report = solve(model, "lbp_global", gap=0.2).bilevel
    monkeypatch.setattr(generation, "labels_of", lambda program: None)
    model.on.fix()
    worst = solve(model, "lbp_global").bilevel.leader_objective
    assert report.bound - 1e-6 <= worst <= report.worst_case_bound * (1 + 1e-7) <= 1.25 * report.bound


# They need a plan that is dearer than the first survivor, a whole copy of a scenario that the periods know,
# and the refinement of an affine rule's LP.
@pytest.mark.parametrize(("family", "seed"), [("tied_periods", 3), ("tied_periods", 7), ("wide_periods", 44)])
def test_hard_members(family, seed):
    assert set(three_levels.judge_all(families.seeded_case(family, seed)).values()) == {RIGHT}


def test_a_master_that_is_cut_short_hands_over_a_plan(monkeypatch):
    def stop(self, plan):
        judge(self, plan)
        self._solver.context.stop()

    judge = judging.Judge.on_the_way
    monkeypatch.setattr(judging.Judge, "on_the_way", stop)
    monkeypatch.setattr(judging, "_DELAY", -1e9)
    monkeypatch.setattr(generation, "labels_of", lambda program: None)
    monkeypatch.setattr(master, "_MOST_TICKS_OF_ALL", 0)
    model = robust_units(0, hours=3, buses=5)
    report = solve(model, "lbp_global").bilevel
    assert report.status == "userInterrupt"
    assert report.bound <= report.worst_case_bound < math.inf
    assert sum(on.value for on in model.on.values()) > 0


@pytest.mark.parametrize("family", ["budgets", "continuous_levels", "polyhedra", "tied_periods"])
def test_an_affine_rule_bounds_the_worst_case(family):
    closeness = []
    for seed in range(12):
        case = families.seeded_case(family, seed) | {"sense": "min"}
        model = cases.build(case)
        compiled, form = compile_model(model, takes_adversary=True), form_of(model)
        program, backend, context = form.program, HighsBackend(), Context()
        rule = AffineRule(program, ScenarioSet(program, backend, context))
        z = program.rounded(np.ones(program.n))
        responses = np.flatnonzero(program.followed[: program.n])
        for adapting in (responses, responses[::2]):
            if (found := rule.guarantee(z, adapting, backend, context)) is None:
                continue
            values = dict(
                zip((v.index() for v in compiled.variables), form.to_original(found.point), strict=False)
            )
            worst = exact.optimum(case, {name: values.get(name, 0.0) for name in cases.names_of(case, 1)})
            ceiling = compiled.leader_value(
                form.original_cost(program.plan_cost(found.point) + found.ceiling)
            )
            closeness.append(ceiling - worst)
    assert len(closeness) >= 4
    assert min(closeness) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("executor", EXECUTORS)
def test_workers_search_the_periods(executor):
    expected = solve(robust_units(0, hours=3, buses=4, ramps=False), "lbp_global").bilevel.leader_objective
    with executor() as pool:
        report = solve(robust_units(0, hours=3, buses=4, ramps=False), "lbp_global", executor=pool).bilevel
    assert report.leader_objective == pytest.approx(expected)

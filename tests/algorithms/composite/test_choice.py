"""The option `method=`."""

import random

import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelBlock, BilevelError
from pyomo_lbp.algorithms.kinds.table import METHODS
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.examples import e3
from testbed.cases import build
from testbed.families.crossing import seeded_case
from testbed.models.generators import random_program
from testbed.models.pricing import toll_model
from tests.algorithms.composite.test_parts import side_by_side
from tests.algorithms.kinds.priced.test_tasks import network
from tests.attack_problems import BruteForce, attack_case, grid_attack
from tests.problems import snapshot, solve, status


@pytest.mark.parametrize(
    ("family", "method", "proof"),
    [
        ("path", "branch", "pair search"),
        ("path", "enumerate", "leader's decisions"),
        ("path", "cuts", "with cuts"),
        ("path", "ranges", "ranges"),
        ("path", "vertices", "vertices"),
        ("outage", "vertices", "vertices"),
        ("flow", "milp", "Duality MILP"),
    ],
)
def test_a_forced_method_has_the_proof_however_small_the_model(family, method, proof):
    case = attack_case(family, 1)
    report = solve(build(case), "lbp_global", method=method).bilevel
    assert (report.method, proof in report.proof) == (method, True)
    assert report.leader_objective == pytest.approx(BruteForce(case).optimum)


def test_the_route_milp_can_be_forced():
    usual, forced = (
        solve(toll_model(network(0, trips=1)), "lbp_global", method=m).bilevel for m in ("branch", "milp")
    )
    assert forced.proof.startswith("Route MILP")
    assert forced.leader_objective == pytest.approx(usual.leader_objective)


@pytest.mark.parametrize(
    ("model", "method", "why"),
    [
        (e3, "cuts", "has no finite bounds"),
        (lambda: build(attack_case("outage", 0)), "cuts", "both tightens and loosens"),
        (e3, "vertices", "has no finite bounds"),
        (
            lambda: random_program(4, 0),
            "milp",
            "no proved bound.* what a follower sees",
        ),
        (lambda: build(attack_case("outage", 0), "pessimistic"), "cuts", "both tightens and loosens"),
        (lambda: build(attack_case("flow", 1)), "cuts", "a way around each attack"),
        (lambda: toll_model(network(0)), "cuts", "does not take prices or duals"),
        (lambda: toll_model(network(0)), "enumerate", "see only integers"),
        (lambda: build(seeded_case("integer_followers", "ordinary", 0)), "ranges", "does not take integer"),
    ],
)
def test_a_method_that_does_not_suit_says_why(model, method, why):
    before = snapshot(m := model())
    with pytest.raises(BilevelError, match=f"method='{method}' does not suit this model: .*{why}"):
        solve(m, "lbp_global", method=method)
    assert snapshot(m) == before


def test_an_unknown_method_lists_the_names():
    with pytest.raises(BilevelError, match=".*".join(METHODS)):
        solve(e3(), "lbp_global", method="simplex")


def test_a_method_has_to_suit_only_the_largest_part():
    large, small = grid_attack(3, budget=2, seed=0), attack_case("flow", 1)
    usual, forced = (
        solve(side_by_side([large, small]), "lbp_global", method=m).bilevel for m in ("auto", "cuts")
    )
    assert forced.method == "cuts"
    assert forced.leader_objective == pytest.approx(usual.leader_objective)


def test_the_others_go_on_if_a_forced_method_gives_up(monkeypatch):
    def refuse(*_):
        raise NumericalError("Injected.")

    monkeypatch.setattr("pyomo_lbp.engines.milp_run.MilpRun._solved", refuse)
    lines = []
    results = solve(build(attack_case("flow", 1)), "lbp_global", method="milp", callback=lines.append)
    assert (status(results), results.bilevel.method) == ("optimal", "enumerate")
    assert any("'milp' failed" in line for line in lines)


def test_each_solver_names_its_method():
    names = [
        pyo.SolverFactory(f"lbp_{name}").solve(e3()).bilevel.method for name in ("local", "global", "bigm")
    ]
    assert names == ["equilibrium", "branch", "big-M"]


@pytest.mark.parametrize(("needed", "method"), [(0, "vertices"), (9, "branch")])
def test_no_search_over_vertices_leads_where_a_decision_can_leave_the_follower_infeasible(needed, method):
    rng, m, items = random.Random(0), pyo.ConcreteModel(), range(24)
    m.x, m.game = pyo.Var(items, bounds=(0, 1)), BilevelBlock()
    f = m.game.follower
    f.y = pyo.Var(items, bounds=(0, 1))
    f.rows = pyo.ConstraintList()
    for j in items:
        f.rows.add(
            f.y[j] + f.y[(j + 1) % 24] <= 1.2 + rng.random() * m.x[j] - rng.random() * m.x[(j + 5) % 24]
        )
    f.rows.add(sum(f.y.values()) >= needed + 0.5 * needed / 9 * sum(m.x.values()) - 6)
    gain = sum(rng.randint(1, 9) * f.y[j] for j in items)
    f.gain = pyo.Objective(expr=gain, sense=pyo.maximize)
    m.cost = pyo.Objective(expr=gain + sum(rng.uniform(-1, 1) * m.x[j] for j in items))
    assert solve(m, "lbp_global", node_limit=60).bilevel.method == method


@pytest.mark.parametrize("seed", range(3))
def test_forced_vertices_do_without_concavity_cuts_where_responses_prune(seed):
    case = attack_case("path", seed)
    report = solve(build(case), "lbp_global", method="vertices").bilevel
    assert report.proof == "Search over the vertices of the budget set"
    assert report.leader_objective == pytest.approx(BruteForce(case).optimum)

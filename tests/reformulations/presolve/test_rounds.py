import logging
import random

import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelError, check_point, compare
from pyomo_lbp.engines.context import Context, Stopped
from pyomo_lbp.modeling.compiler import compile_model
from pyomo_lbp.reformulations.presolve.rounds import Presolve
from testbed.cases import build, point
from testbed.claims.judge import judge_seed
from testbed.claims.verdicts import REFUSED, RIGHT
from testbed.families.curvature import CURVATURE
from testbed.families.kinds import KINDS
from testbed.rewrites.editor import Editor
from testbed.rewrites.general import REWRITES
from tests.attack_problems import grid_attack
from tests.problems import shared_cases, solve, status
from tests.reformulations.presolve.problems import case_of, presolved, row
from tests.sweeps import seeds

SEEDS = seeds(25)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in CURVATURE])
def test_chains_of_rewrites_change_no_value_or_status(kind):
    for seed in SEEDS:
        assert set(judge_seed(kind, "rewritten", seed).values()) == {RIGHT}, seed


def test_they_change_nothing_under_a_convex_leader_that_is_still_taken():
    verdicts = [set(judge_seed("convex_leader", "rewritten", seed).values()) for seed in SEEDS]
    assert {RIGHT} in verdicts
    assert all(found in ({RIGHT}, {REFUSED}) for found in verdicts)


def rewritten(case, *names):
    editor = Editor(case, random.Random(0))
    for name in names:
        REWRITES[name](editor)
    return editor.case


@pytest.mark.parametrize("name", REWRITES)
def test_each_rewrite_has_the_normal_form_of_the_original(name):
    case = grid_attack(4, budget=5, seed=0)
    sizes = [
        (p.matrix.shape, p.matrix.nnz, p.integer.sum(), len(p.products))
        for p in map(presolved, (case, rewritten(case, name)))
    ]
    assert sizes[0] == sizes[1]


def test_presolve_ends_at_a_fixed_point():
    problem = presolved(rewritten(grid_attack(4, budget=5, seed=0), *REWRITES))
    assert Presolve(problem, Context()).program is problem


def test_a_long_chain_of_definitions_takes_one_round():
    names = [f"y{k}" for k in range(2000)]
    rows = [row({c: 1, b: -1, a: 1}, 1, 1) for a, b, c in zip(names, names[1:], names[2:], strict=False)]
    responses = dict.fromkeys(names, (-9, 9)) | {"y0": (0, 0), "y1": (1, 1)}
    problem = compile_model(build(case_of({}, responses, {"y1999": 1}, {"y5": 1}, (), rows))).problem
    presolve = Presolve(problem, Context())
    assert (presolve.program.n, len(presolve._rounds)) == (0, 1)
    assert presolve.to_original(presolve.program.cost)[:7].tolist() == [0, 1, 2, 2, 1, 0, 0]
    with pytest.raises(Stopped):
        Presolve(problem, Context(0))


@pytest.mark.parametrize("solver", ["lbp_local", "lbp_global"])
@pytest.mark.parametrize("case", shared_cases(files="by-feature/spellings"))
def test_spellings_that_only_presolve_makes_linear(case, solver):
    m = build(case)
    results = solve(m, solver)
    assert pyo.check_optimal_termination(results)
    assert results.bilevel.leader_objective == pytest.approx(case["optimum"])
    assert {name: point(m)[name] for name in case["point"]} == pytest.approx(case["point"])


def toll_with_a_named_cost(bounds):
    """Twelve travellers take a road of length 2 and a toll, or one of length 7."""
    cost = row({"z": 1, "a": -2, "b": -7}, 0, 0, products=[[-1, "t", "a"]])
    responses = {"a": (0, None), "b": (0, None), "z": bounds}
    case = case_of({"t": (0, 20)}, responses, {}, {"z": 1}, (), [row({"a": 1, "b": 1}, 12, 12), cost])
    case["leader"]["products"] = [[-1, "t", "a"]]
    return build(case)


def test_duals_and_reduced_costs_are_those_of_the_rows_as_written():
    m = toll_with_a_named_cost((0, None))
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    assert solve(m, "lbp_global").bilevel.leader_objective == pytest.approx(-60)
    assert point(m) == {"t": 5, "a": 12, "b": 0, "z": 84}
    assert [m.dual[one] for one in m.game.follower.rows.values()] == pytest.approx([7, 1])
    assert [m.rc[m.v[name]] for name in "abz"] == pytest.approx([0, 0, 0])
    report = check_point(m)
    assert (report.feasible, report.follower_optimal) == (True, True)
    assert compare(m)["status"].tolist()[:2] == ["optimal", "optimal"]


def test_a_bound_that_keeps_a_price_in_a_row_is_refused():
    with pytest.raises(BilevelError, match=r"rows\[2\].*v\[t\]\*v\[a\].*make that cost an Expression"):
        solve(toll_with_a_named_cost((50, None)))


def test_the_current_values_are_a_start_through_presolve():
    case = grid_attack(3, budget=3, seed=1)
    m = build(rewritten(case, "binary_complements", "named_budget", "follower_slacks"))
    best = solve(m, "lbp_global").bilevel.leader_objective
    assert solve(m, start="current").bilevel.iterations["best"].dropna().iloc[0] == pytest.approx(best)


def test_the_log_says_what_was_removed_and_found(capsys, caplog):
    m = build(rewritten(grid_attack(3, budget=3, seed=1), "follower_slacks", "named_budget"))
    quiet = solve(m, "lbp_global").bilevel.lps
    with caplog.at_level(logging.INFO, "pyomo.lbp"):
        assert solve(m, "lbp_global", tee=True).bilevel.lps == quiet
    first = capsys.readouterr().out.splitlines()[0]
    assert "Presolve removed 13 variables. Structure: LP followers, 12 integer decisions" in first
    assert first.endswith("opposed objectives.")
    assert first.endswith(caplog.messages[0])


def test_a_decision_that_presolve_forbids_still_draws_the_warning():
    rows = [row({"y": 1}, 3, 3), row({"y": 1, "x": 5}, ub=5)]
    results = solve(build(case_of({"x": (0, 1, "integer")}, {"y": (0, None)}, {"y": -1}, {"y": 1}, (), rows)))
    assert "leaves it infeasible: v[x] = 1" in results.solver.message


def test_the_cause_of_infeasibility_is_that_of_the_model_as_written():
    for least, cause in ((1, "every follower answer breaks"), (9, "no point satisfies the rows and bounds")):
        results = solve(build(case_of({}, {"y": (0, 5)}, {"y": 1}, {"y": 1}, [row({"y": 1}, least)])))
        assert (status(results), cause in results.solver.message) == ("infeasible", True)

"""Claims with prices, duals, integer followers and pessimistic ties, against exact arithmetic."""

import math

import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelBlock, check_point
from pyomo_lbp.lp import checked_milp
from testbed.cases import build
from testbed.claims.judge import judge_all, judge_seed
from testbed.claims.verdicts import FALSE, HANG, LOST, REFUSED, RIGHT
from testbed.families.crossing import CHANGES
from testbed.families.curvature import CURVATURE
from testbed.families.kinds import KINDS
from tests.problems import shared_cases, solve, status
from tests.sweeps import seeds


def case_of(variables, leader, follower, rows, leader_rows=()):
    """Both levels minimise. A variable is (lb, ub) or (lb, ub, "integer"), and x or p starts a leader's."""

    def level(terms, rows):
        def split(terms):
            products = [[c, *names] for names, c in terms.items() if isinstance(names, tuple)]
            return {name: c for name, c in terms.items() if isinstance(name, str)}, products

        rows = [
            dict(zip(("coef", "products"), split(row), strict=True), lb=lb, ub=ub) for lb, row, ub in rows
        ]
        return dict(zip(("obj", "products"), split(terms), strict=True), sense="min", const=0, rows=rows)

    specs = {
        name: {
            "level": "leader" if name[0] in "xp" else "follower",
            "lb": lb,
            "ub": ub,
            "integer": bool(kind),
        }
        for name, (lb, ub, *kind) in variables.items()
    }
    return {"vars": specs, "leader": level(leader, leader_rows), "follower": level(follower, rows)}


BINARY = (0, 1, "integer")


def assert_right(case, ties="optimistic"):
    assert set(judge_all(case, ties).values()) == {RIGHT}


# A link needs bounds beside integers, and under a big-M a pessimistic level can lie within its margin.
_ALLOWED = {("jumps", "unbounded"): {REFUSED}, ("pessimistic_integers", "follower_links"): {LOST}}


@pytest.mark.sweep
@pytest.mark.parametrize(
    "kind", [kind for kind in KINDS if kind not in ("plain", "integer_prices", *CURVATURE)]
)
@pytest.mark.parametrize("change", CHANGES)
def test_a_sample_of_each_family(kind, change):
    runs = {run for seed in seeds(3) for run in judge_seed(kind, change, 3 + seed).items()}
    if change == "interdicted_items":  # prices over rows that move have no big-M MILP
        runs.discard(("lbp_bigm", REFUSED))
    verdicts = {verdict for _, verdict in runs} - _ALLOWED.get((kind, change), set())
    assert not verdicts & {FALSE, HANG}
    # Only bounds near 2^63, and products of millions that cancel, are beyond a float.
    if change not in ("active_bounds", "offsets") and "mixed" not in change:
        assert verdicts == {RIGHT}
    assert verdicts != {REFUSED}


@pytest.mark.sweep
@pytest.mark.parametrize(
    "member",
    [
        ("tolls", "idle_bounds", 9),  # a bound of 1e19 is the cost of a multiplier
        ("tolls", "idle_bounds", 12),  # and a coefficient of the strong-duality row
        ("tolls", "idle_bounds", 13),
        ("tolls", "binary_links", 102),  # a big-M is tightened before its row gets a multiplier
        ("tolls", "three_mixed", 177),  # whole rows that are infeasible by 1e-9, beside decimal costs
        ("pessimistic", "idle_bounds", 10049),  # nothing is left once the leader's decision is held
        ("tolls", "four_mixed", 10058),  # a price of a million leaves a cost of a millionth
        ("tolls", "four_mixed", 10108),
        ("quadratic", "offsets", 100),
        ("tolls", "four_mixed", 68),  # costs of 1e8 and 1e-6 would share a row of strong duality
        ("pessimistic", "four_mixed", 10108),  # the worst tie costs a millionth, beside a cost of 1e9
        ("duals", "four_mixed", 13),  # a side that is near, for its terms, has no multiplier
        ("integer_products", "idle_bounds", 0),
        ("integer_products", "idle_bounds", 4),
        ("equalities", "mixed_rewritten", 40007),  # a square's optimum gains less than the margin
        ("equalities", "mixed_rewritten", 40133),
        ("integer_products", "offsets", 118),  # at one decision, the bound stays just short
    ],
    ids=str,
)
def test_hard_members_of_the_families(member):
    assert set(judge_seed(*member).values()) == {RIGHT}


@pytest.mark.sweep
@pytest.mark.parametrize(
    "member",
    [
        ("tolls", "three_mixed", 11030),  # a revenue row whose terms of 1e12 cancel
        ("integer_products", "three_mixed", 20082),  # McCormick's rows with a bound of 1e14, joined to S
        ("duals", "three_mixed", 20224),  # a slack of 16 among terms of 1e14 has no multiplier
        ("integer_products", "active_bounds", 20228),  # check_point's better point is none
        ("tolls", "three_mixed", 20196),  # a revenue row that only verification can see is missed
        ("pessimistic", "three_mixed", 20425),  # a decision of 1e19 swamps the follower's sides
        ("pessimistic", "four_mixed", 11381),  # a worst case of 10 between terms of 1e19
        ("pessimistic", "idle_bounds", 30046),  # the same, where the floats of the point sum to another value
        ("pessimistic", "four_mixed", 30093),
        ("tolls", "mixed_rewritten", 501),  # an unbounded face misses a revenue by 1, in terms of 1e12
        ("tolls", "four_mixed", 60234),  # the same, where the side is of that size too
        ("tolls", "four_mixed", 60250),  # check_point's better point is the same one, among terms of 1e21
        ("tolls", "three_mixed", 50011),  # one price cancels two costs that differ in the twelfth digit
        ("integer_products", "all_mixed", 60339),  # HiGHS's presolve crashes on its own entry of 2e17
        ("pessimistic", "three_mixed", 80030),  # the worst tie is a move of 1e20 from the best
        ("equalities", "four_mixed", 100010),  # products of 1e12 cancel, and their floats miss the sum
        ("equalities", "two_mixed", 100021),
        ("equalities", "follower_links", 100027),  # a cost of 1e-11 breaks a tie, and presolve would lose it
        ("jumps", "all_mixed", 120082),  # the optimum is attained, but only 1e-6 from a jump
        ("pessimistic_integers", "three_mixed", 120122),  # an adversary takes a loss of 1e-5 for a tie
        ("pessimistic_integers", "penalties", 40020),  # HiGHS stalls on an unbounded LP
        ("pessimistic", "active_bounds", 40173),  # two ties whose costs differ in the twentieth digit
    ],
    ids=str,
)
def test_members_at_the_limit_of_a_float_draw_no_false_claim(member):
    assert not set(judge_seed(*member).values()) & {FALSE, HANG}


@pytest.mark.parametrize("case", shared_cases(files="by-feature/claims"))
def test_reported_faults(case):
    results = solve(build(case, "pessimistic" if "pessimistic" in case else "optimistic"), "lbp_global")
    if "pessimistic" in case:
        assert status(results) == case["pessimistic"]
    else:
        assert status(results) == "optimal"
        assert results.bilevel.leader_objective == pytest.approx(case["optimum"], rel=1e-9, abs=1e-12)
    assert results.bilevel.lps < 300


@pytest.mark.parametrize("size", [1e6, 1e8, 1e9, 1e12])
@pytest.mark.parametrize("most", [500, None])
def test_decimal_costs_beside_a_followers_big_m(size, most):
    variables = {"x": BINARY, "on": BINARY, "off": BINARY, "u": (0, most)}
    rows = [
        (None, {"u": 1, "on": -700}, 0),
        (None, {"on": 1, "x": 1}, 1),
        (None, {"u": 1, "off": size}, size),
    ]
    assert_right(case_of(variables, {"u": -1}, {"on": 0.03, "u": -12.3}, rows))


def fixed_charges(size=1e9, most=9000):
    variables = {"on0": BINARY, "u0": (0, most), "on1": BINARY, "u1": (0, most)}
    rows = [(None, {f"u{k}": 1, f"on{k}": -size}, 0) for k in (0, 1)] + [(7000, {"u0": 1, "u1": 1}, None)]
    return case_of(variables, {"u1": -1, "on0": -1}, {"on0": 1, "u0": 2e8, "on1": 1, "u1": 1}, rows)


@pytest.mark.sweep
@pytest.mark.parametrize("size", [1e5, 1e9, 1e12])
@pytest.mark.parametrize("most", [9000, None])
def test_a_small_fixed_charge_beside_a_huge_cost(size, most):
    assert_right(case := fixed_charges(size, most))
    m = build(case)
    m.v.set_values({"on0": 1, "u0": 0, "on1": 1, "u1": 7000})
    report = check_point(m)
    assert (report.follower_optimal, report.follower_gap) == (False, pytest.approx(1))


def test_verification_catches_a_search_whose_follower_is_wrong(monkeypatch):
    class Coarse(checked_milp.CheckedMilp):
        def _rounding(self, answer):
            return 0.001 * self._terms(answer)

    monkeypatch.setattr("pyomo_lbp.algorithms.kinds.integer.oracle.CheckedMilp", Coarse)
    assert "failed verification" in solve(build(fixed_charges()), "lbp_global").solver.message


def test_a_follower_beyond_any_proof_gives_a_point_and_names_the_numbers(monkeypatch):
    monkeypatch.setattr(checked_milp, "_FIRST_NODES", 1)
    monkeypatch.setattr(checked_milp, "_VERIFYING_NODES", 0)
    results = solve(m := build(fixed_charges()), "lbp_global")
    assert (status(results), results.bilevel.leader_objective) == ("feasible", -7000)
    assert "'game.follower.objective' run from 1 to 2e+08" in results.solver.message
    assert check_point(m).follower_optimal is None


def test_a_small_gain_beside_an_answer_at_a_huge_bound():
    variables = {"on": BINARY, "u": (0, None), "v": (-1e15, None)}
    rows = [(3, {"on": 4, "u": 0.5, "v": 0.25}, None)]
    results = solve(m := build(case_of(variables, {"on": 1}, {"u": 1, "v": 1}, rows)), "lbp_global")
    assert (status(results), m.v["on"].value) == ("optimal", 1)


@pytest.mark.parametrize(("most", "expected"), [(3, -3), (None, -math.inf)])
def test_a_free_variable_with_a_price_and_no_row(most, expected):
    case = case_of({"p": (0, 5), "y": (None, None)}, {"y": -1}, {"y": -2, ("p", "y"): 1}, [])
    case["leader"]["rows"] += [{"coef": {"y": 1}, "lb": None, "ub": most}] if most else []
    assert_right(case)
    assert solve(build(case), "lbp_global").bilevel.bound == expected


@pytest.mark.parametrize("rate", [0.07, 0.3, 3, 7e-4])
def test_a_price_at_which_an_endless_cycle_breaks_even(rate):
    variables = {"p": (0, None), "buy": (0, None), "sell": (0, None)}
    follower = {"buy": 0.1, "sell": -1.1, ("p", "buy"): rate}
    rows, limit = [(0, {"buy": 1, "sell": -1}, 0)], [(None, {"buy": 1}, 5)]
    assert_right(case_of(variables, {("p", "buy"): -rate}, follower, rows, limit))


@pytest.mark.parametrize("bound", [1e6, 1e10, 1e15])
def test_the_worst_tie_is_not_measured_by_the_best(bound):
    variables = {"a": (0, None), "b": (0, bound), "c": (3, None)}
    rows, limit = [(-1, {"a": 1, "b": -1}, None)], [(-2, {"a": 1, "c": -1}, None)]
    assert_right(case_of(variables, {"b": -1}, {"c": 1}, rows, limit), "pessimistic")


def test_a_tight_cap_on_the_followers_cost_closes_the_search():
    """The optimum is near zero, so any slack in the cap is more than the gain that counts."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(12), within=pyo.Binary)
    m.game = BilevelBlock()
    f = m.game.follower
    f.y = pyo.Var(range(12), within=pyo.NonNegativeReals)
    f.room = pyo.Constraint(range(12), rule=lambda _, k: f.y[k] + m.x[k] <= 1)
    f.chain = pyo.Constraint(range(11), rule=lambda _, k: f.y[k + 1] <= f.y[k])
    f.cost = pyo.Objective(expr=sum((k + 1) * f.y[k] for k in f.y))
    m.cost = pyo.Objective(expr=0.001 * m.x[0] - sum((2 * k + 5) * f.y[k] for k in f.y))
    report = solve(m, "lbp_global").bilevel
    assert report.leader_objective == 0
    assert report.lps < 100


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("rate", "cost"), [(0.1, 0.3), (0.7, 2.1), (1.1, 3.3)])
def test_a_whole_price_that_cancels_a_cost_is_a_tie(sign, rate, cost):
    variables = {"p": (3, 4, "integer"), "y": (0, 5)}
    follower = {"y": -sign * cost, ("p", "y"): sign * rate}
    assert_right(case_of(variables, {"y": -sign, "p": 1}, follower, []))


def test_a_decision_at_which_only_a_leak_would_feed_the_follower():
    variables = {"x": BINARY, "on": BINARY, "u": (0, None)}
    rows = [(None, {"u": 1, "on": -1e12}, 0), (None, {"on": 1, "x": 1}, 1), (20, {"u": 1}, None)]
    assert_right(case_of(variables, {"x": -1, "u": 1}, {"on": -0.01}, rows))


def test_verification_tightens_a_big_m_by_the_cost_of_the_point(monkeypatch):
    """No row limits the flows, and HiGHS's word counts only once the M is small."""
    monkeypatch.setattr(checked_milp, "_FIRST_NODES", 1)
    monkeypatch.setattr(checked_milp, "_VERIFYING_NODES", 0)
    case = fixed_charges(1e15, most=None)
    case["follower"]["obj"]["u0"] = 2
    m = build(case)
    m.v.set_values({"on0": 0, "u0": 0, "on1": 1, "u1": 7000})
    assert check_point(m).follower_optimal is True


def test_mccormick_rows_stay_in_place_after_an_lp_is_refined():
    """The follower's column comes before the prices, and the model is unbounded where they cancel."""
    assert set(judge_seed("tolls", "opposed", 205).values()) == {RIGHT}


def test_the_judge_allows_for_rounding_only_where_the_numbers_are_huge():
    assert set(judge_seed("pessimistic", "idle_bounds", 102).values()) == {RIGHT}

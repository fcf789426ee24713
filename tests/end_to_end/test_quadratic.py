"""Quadratic objectives and games, against published optima, closed forms and exact arithmetic."""

import random
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelError, check_point, compare, write_mibs
from testbed.cases import build
from testbed.claims.judge import judge_seed
from testbed.claims.verdicts import FALSE, HANG, REFUSED, RIGHT
from testbed.families.crossing import CHANGES
from testbed.families.curvature import CURVATURE
from testbed.models import quadratic
from tests.problems import shared_cases, snapshot, solve, status, transformed
from tests.quadratic_problems import cournot, least_squares, linear_demand, offer
from tests.sweeps import seeds

SOLVERS = ("lbp_local", "lbp_global", "lbp_bigm")


def exactly(value):
    return pytest.approx(value, rel=1e-8, abs=1e-9)


@pytest.mark.parametrize("case", shared_cases(files="by-feature/quadratic"))
def test_the_published_cases(case):
    if case["optimum"] == "refuse":
        with pytest.raises(BilevelError, match="not convex"):
            solve(build(case), "lbp_global")
        return
    results = solve(m := build(case), "lbp_global")
    if isinstance(case["optimum"], str):
        assert status(results) == case["optimum"]
        return
    assert status(results) == "optimal"
    assert results.bilevel.leader_objective == pytest.approx(case["optimum"], rel=1e-6, abs=1e-6)
    assert check_point(m).local_optimum


@pytest.mark.sweep
@pytest.mark.parametrize("kind", CURVATURE)
@pytest.mark.parametrize("change", CHANGES)
def test_a_sample_of_each_family(kind, change):
    verdicts = {verdict for seed in seeds(3) for verdict in judge_seed(kind, change, 1 + seed).values()}
    assert not verdicts & {FALSE, HANG}
    # Squares of millions cancel beyond a float.
    if change not in ("active_bounds", "offsets") and "mixed" not in change:
        assert verdicts <= {RIGHT, REFUSED}


@pytest.mark.parametrize(
    "member",
    [
        ("quadratic", "binary_links", 10),  # only a refined LP has a point that passes the check
        ("nash", "penalties", 5),  # and a bound that is close enough
        ("convex_leader", "identical_units", 8),  # a square holds a price and what it is paid for
        ("nash", "tie_breaks", 101),  # scaling leaves a curvature below the first proximal term
        ("convex_leader", "two_mixed", 114),
        ("convex_leader", "penalties", 101),  # a price is scaled to 4e-9
    ],
)
def test_hard_members(member):
    assert set(judge_seed(*member).values()) == {RIGHT}


def test_parts_whose_large_costs_cancel_leave_a_true_bound():
    assert FALSE not in judge_seed("convex_leader", "offsets", 225).values()


def test_a_factor_with_a_bound_of_9e18_is_refused_and_not_called_infeasible():
    assert set(judge_seed("quadratic", "four_mixed", 130).values()) == {REFUSED}


@pytest.mark.parametrize("solver", SOLVERS)
def test_points_are_exact_in_their_coordinates(solver):
    report = solve(m := linear_demand(), solver).bilevel
    assert (m.p.value, m.game.follower.y.value, report.leader_objective) == exactly((6.5, 1.75, 6.125))
    assert report.follower_objective == exactly(1.75**2)
    solve(m := offer(), solver)
    assert (m.x.value, m.price.value) == exactly((4.5, 9))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("rivals", [1, 2, 3])
def test_stackelberg_against_cournot_rivals_in_their_own_currencies(solver, rivals):
    solve(m := cournot(rivals), solver)
    assert [var.value for var in (m.x, *m.q.values())] == exactly([6] + [6 / (rivals + 1)] * rivals)


def test_an_integer_leader_and_its_runners_up():
    m = linear_demand()
    m.p.domain = pyo.Integers
    m.profit.expr = (m.p - 2.5) * m.game.follower.y
    report = solve(m, "lbp_global", solutions=3).bilevel
    assert m.p.value == 6
    assert list(report.solutions["leader_objective"]) == exactly([7, 6.75, 6.25])
    assert solve(m, "lbp_global", method="enumerate").bilevel.leader_objective == exactly(7)


def test_the_duals_of_a_quadratic_follower():
    m = linear_demand()
    m.p.fix(1)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve(m, "lbp_global")
    assert m.dual[m.game.follower.limit] == exactly(10 - 2 * 4 - 1)


def test_a_local_optimum_inside_a_face_is_proved_and_is_not_called_global():
    m = least_squares()
    m.x.value = 0.2
    results = solve(m, start="current")
    assert (status(results), m.x.value) == ("locallyOptimal", exactly(0.5))
    assert check_point(m).local_optimum
    assert (status(solve(m, "lbp_global", start="current")), m.x.value) == ("optimal", exactly(1.75))


def test_check_point_finds_a_response_or_a_decision_that_is_not_the_best():
    m = linear_demand()
    m.p.value, m.game.follower.y.value = 6, 2.5
    assert check_point(m).follower_optimal is False
    m.game.follower.y.value = 2
    report = check_point(m)
    assert (report.follower_optimal, report.local_optimum) == (True, False)


def test_check_point_finds_a_player_who_would_deviate():
    m = cournot()
    m.x.value, m.q[0].value, m.q[1].value = 6, 3, 1.5  # the second alone responds well
    assert check_point(m).follower_optimal is False


def test_compare_runs_all_three_solvers():
    assert list(compare(cournot())["leader_objective"]) == exactly([12] * 3)


def test_a_backend_without_a_basis_is_as_exact():
    assert status(solve(m := offer(), "lbp_global", backend="appsi_highs")) == "optimal"
    assert m.x.value == pytest.approx(4.5, abs=1e-7)


def tariff():
    return build(quadratic.tariff(random.Random(0), homes=3, hours=6, bands=3))


def test_limits_ctrl_c_and_workers_leave_true_bounds():
    best = solve(tariff(), "lbp_global").bilevel
    assert best.gap == 0 and best.nodes > 2

    def interrupt(line):
        if line.step == "equilibrium":
            raise KeyboardInterrupt

    for options, expected in (
        ({"node_limit": 1}, "maxIterations"),
        ({"callback": interrupt}, "userInterrupt"),
    ):
        results = solve(tariff(), "lbp_global", **options)
        assert status(results) == expected
        assert results.bilevel.leader_objective - 1e-7 <= best.leader_objective <= results.bilevel.bound
    with ThreadPoolExecutor(2) as pool:
        shared = solve(tariff(), "lbp_global", executor=pool).bilevel
    assert shared.leader_objective == pytest.approx(best.leader_objective)


def concave_follower(m):
    m.slope.value = -1


def convex_profit(m):
    m.profit.expr += m.p**2


def quadratic_row(m):
    m.circle = pyo.Constraint(expr=m.p**2 <= 9)


def quadratic_follower_row(m):
    m.game.follower.circle = pyo.Constraint(expr=m.game.follower.y**2 <= 9)


def integer_follower(m):
    m.game.follower.y.domain = pyo.NonNegativeIntegers


def pessimistic(m):
    m.game.ties = "pessimistic"


def exponential(m):
    m.profit.expr -= pyo.exp(m.p)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            concave_follower,
            r"'game.follower.surplus' is not concave .* game.follower.y\*\*2.*Check the signs",
        ),
        (convex_profit, r"'profit' is not concave because of p\*\*2.*lbp.kkt"),
        (quadratic_row, r"'circle' has the term p\*\*2.*Only an objective may be quadratic.*lbp.kkt"),
        (quadratic_follower_row, r"'game.follower.circle' .* game.follower.y\*\*2.*its tangents"),
        (integer_follower, r"'game.follower.y' is integer.*a quadratic follower.*Make it continuous"),
        (pessimistic, r"pessimistic.*a quadratic follower.*Use ties='optimistic'"),
        (exponential, r"'profit'.*exp.*lbp.kkt"),
    ],
)
def test_a_refusal_names_the_term_and_a_route(change, message):
    change(m := linear_demand())
    before = snapshot(m)
    with pytest.raises(BilevelError, match=message):
        solve(m, "lbp_global")
    assert snapshot(m) == before


@pytest.mark.parametrize("model", [linear_demand, cournot, least_squares])
def test_what_needs_a_linear_model_says_so(model, tmp_path):
    with pytest.raises(BilevelError, match=r"cannot handle .*(\*\*2|game)"):
        write_mibs(model(), tmp_path / "model.mps")
    assert not list(tmp_path.iterdir())
    with pytest.raises(BilevelError, match=r"lbp\.kkt"):
        transformed("duality", model())
    with pytest.raises(BilevelError, match="ranges"):
        solve(model(), "lbp_global", method="ranges")

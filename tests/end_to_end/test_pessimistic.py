"""Ties that go against the leader, against published values and brute force."""

import itertools
import math
import pickle

import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelBlock, BilevelError, DualOf, check_point, compare, read_mibs, write_mibs
from pyomo_lbp.algorithms.verification.point import verify
from pyomo_lbp.engines.context import Context
from pyomo_lbp.modeling.compiler import compile_model
from pyomo_lbp.reformulations.scaling import scale
from testbed.cases import build, point
from testbed.claims.judge import judge_seed
from testbed.claims.verdicts import RIGHT
from testbed.families.crossing import seeded_case
from testbed.models.discrete import indifferent_buyer
from tests.decision_problems import Truth, build_apart, random_decision_case
from tests.oracle import status_of
from tests.problems import shared_cases, snapshot, solve, status
from tests.sweeps import seeds

SEEDS = seeds(30)


@pytest.fixture
def torn():
    """The follower splits x between y[1] and y[2] as it pleases, and the leader can bear 3 of y[1]."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 10))
    m.game = BilevelBlock(ties="pessimistic")
    f = m.game.follower
    f.y = pyo.Var([1, 2], within=pyo.NonNegativeReals)
    f.cost = pyo.Objective(expr=f.y[1] + f.y[2])
    f.demand = pyo.Constraint(expr=f.y[1] + f.y[2] >= m.x)
    m.bearable = pyo.Constraint(expr=f.y[1] <= 3)
    m.gain = pyo.Objective(expr=m.x + f.y[2], sense=pyo.maximize)
    return m


@pytest.mark.parametrize("case", shared_cases(files="by-feature/pessimistic"))
def test_published_cases(case):
    for ties, expected in (("optimistic", case["optimum"]), ("pessimistic", case["pessimistic"])):
        results = solve(build(case, ties), "lbp_global")
        if isinstance(expected, str):
            assert status(results) == expected
        else:
            assert (status(results), results.bilevel.leader_objective) == ("optimal", pytest.approx(expected))


@pytest.mark.parametrize("integer_leader", [True, False])
@pytest.mark.parametrize("seed", SEEDS)
def test_agrees_with_brute_force(seed, integer_leader):
    case = random_decision_case(seed, integer_follower=False, integer_leader=integer_leader)
    truth, model = Truth(case), build_apart(case, "pessimistic")
    # A continuous leader is held against a grid, which it may beat.
    least = min(map(truth.worst_case, truth.decisions(1 if integer_leader else 6)))
    results = solve(model, "lbp_global")
    assert status(results) == status_of(least) or (status(results), least, integer_leader) == (
        "optimal",
        math.inf,
        False,
    )
    if status(results) == "optimal":
        values = point(model)
        cost = truth.worst_case({name: values[name] for name in truth.deciding})
        assert cost <= least + 1e-6
        assert pyo.value(model.game.leader.objective) == pytest.approx(truth.objective(cost), abs=1e-6)
        assert results.bilevel.bound == pytest.approx(truth.objective(cost), abs=1e-6)
        assert check_point(model).feasible


@pytest.mark.parametrize("seed", SEEDS)
def test_check_point_gives_the_worst_case_of_an_optimistic_optimum(seed):
    case = random_decision_case(seed, integer_follower=False, integer_leader=False)
    truth, model = Truth(case), build_apart(case)
    if status(solve(model, "lbp_global")) == "optimal":
        cost, breaks = truth.ties({"x0": model.v["x0"].value})
        report = check_point(model)
        assert report.worst_case_objective == pytest.approx(truth.objective(cost), abs=1e-6)
        assert bool(report.worst_case_violations) == breaks


def test_the_point_is_the_worst_answer_and_the_setting_travels(torn):
    for m in (torn, torn.clone(), pickle.loads(pickle.dumps(torn))):
        assert solve(m, "lbp_global").bilevel.leader_objective == 3
        assert m.game.follower.y.extract_values() == {1: 3, 2: 0}


def test_check_point_names_the_rows_that_could_break(torn):
    torn.game.ties = "optimistic"
    assert solve(torn, "lbp_global").bilevel.leader_objective == 20
    report = check_point(torn)
    assert report.feasible and (report.worst_case_objective, report.worst_case_violations) == (
        10,
        {"bearable": 7},
    )
    assert "If ties go against it        10; could break bearable by 7" in str(report)
    torn.game.ties = "pessimistic"
    assert check_point(torn).violations == {"bearable": 7}


def test_followers_may_differ_in_their_ties(torn):
    torn.friend = BilevelBlock()
    f = torn.friend.follower
    f.v = pyo.Var(bounds=(0, 2))
    f.cost = pyo.Objective(expr=0)
    torn.bearable.set_value(torn.game.follower.y[1] <= 3 + f.v)
    assert solve(torn, "lbp_global").bilevel.leader_objective == 5
    torn.friend.ties = "pessimistic"
    assert solve(torn, "lbp_global").bilevel.leader_objective == 3


def test_an_unbounded_optimist_may_have_a_bounded_worst_case(torn):
    torn.x.setub(None)
    assert solve(torn, "lbp_global").bilevel.leader_objective == 3
    torn.bearable.deactivate()
    assert status(solve(torn, "lbp_global")) == "unbounded"


def test_whatever_cannot_honour_it_refuses(torn, tmp_path):
    before = snapshot(torn)
    uses = [solve, lambda m: solve(m, "lbp_bigm"), lambda m: write_mibs(m, tmp_path / "a.mps")]
    uses += [
        pyo.TransformationFactory(name).apply_to for name in pyo.TransformationFactory if name[:4] == "lbp."
    ]
    for use in uses:
        with pytest.raises(BilevelError, match="'game' has ties='pessimistic'"):
            use(torn)
    assert list(compare(torn)["status"]) == ["error", "optimal", "error"]
    assert snapshot(torn) == before and not list(tmp_path.iterdir())


@pytest.mark.parametrize("mixture", ["products", "DualOf"])
def test_mixtures_are_refused(torn, mixture):
    f = torn.game.follower
    if mixture == "products":
        f.cost.set_value(torn.x * f.y[1] + f.y[2])
    else:
        torn.price = DualOf(f.demand, bounds=(0, 1))
    with pytest.raises(BilevelError, match=f"pessimistic' cannot handle.*{mixture}"):
        solve(torn, "lbp_global")


def test_files_take_the_setting_when_read(torn, tmp_path):
    torn.game.ties = "optimistic"
    path, _ = write_mibs(torn, tmp_path / "a.mps")
    assert solve(read_mibs(path, ties="pessimistic"), "lbp_global").bilevel.leader_objective == 3
    for misspelt in (lambda: read_mibs(path, ties="worst"), lambda: BilevelBlock(ties=True)):
        with pytest.raises(BilevelError, match="Give 'optimistic' or 'pessimistic'"):
            misspelt()


def indifferent():
    m = pyo.ConcreteModel()
    m.game = BilevelBlock([0])
    f = m.game[0].follower
    f.part = pyo.Block()
    f.y = pyo.Var(bounds=(1, 4))
    f.cost = pyo.Objective(expr=0)
    m.gain = pyo.Objective(expr=f.y, sense=pyo.maximize)
    return m, f


def test_ties_on_the_follower_block_count():
    m, f = indifferent()
    f.ties = "pessimistic"
    assert solve(m.clone(), "lbp_global").bilevel.leader_objective == 1
    m.game.ties, f.ties = "pessimistic", "optimistic"
    assert solve(m, "lbp_global").bilevel.leader_objective == 4
    f.ties = "pesimistic"
    with pytest.raises(BilevelError, match="'pesimistic'"):
        solve(m, "lbp_global")


def test_a_component_named_ties_is_no_tie_rule():
    m, f = indifferent()
    f.ties, m.ties = pyo.Set(initialize=["north"]), ["north"]
    assert solve(m, "lbp_global").bilevel.leader_objective == 4


@pytest.mark.parametrize(
    "place", [lambda m: m, lambda m: m.game[0].leader, lambda m: m.game[0].follower.part]
)
def test_ties_anywhere_else_raise_unless_they_agree(place):
    m, _ = indifferent()
    place(m).ties = "pessimistic"
    with pytest.raises(BilevelError, match=r"means nothing there.*'game\[0\]'"):
        solve(m, "lbp_global")
    m.game.ties = "pessimistic"
    assert solve(m, "lbp_global").bilevel.leader_objective == 1


def test_the_worst_tie_keeps_its_digits_when_the_best_is_far_away():
    case = seeded_case("pessimistic", "three_mixed", 80030)  # the follower's y1 runs from -1e20 to 1e6
    model = build(case, "pessimistic")
    results = solve(model, "lbp_global")
    assert (status(results), results.bilevel.leader_objective) == ("optimal", -1)
    assert point(model)["y1"] == 1e6


def test_a_tie_that_breaks_a_row_by_less_than_its_rounding_counts():
    case = seeded_case("pessimistic", "three_mixed", 80234)  # y1 = 0 breaks 1e18 + y1 - 1e18 >= 4
    assert status(solve(build(case, "pessimistic"), "lbp_global")) == "infeasible"


def worst_margin(m, withdrawn):
    """By listing all that the buyer could take."""
    f, outcomes = m.game.follower, []
    for taken in itertools.product(*([0] if j in withdrawn else [0, 1] for j in f.take)):
        f.take.set_values(dict(enumerate(taken)))
        if f.room.uslack() >= 0:
            outcomes.append((-pyo.value(f.rating), pyo.value(m.margin)))
    return min(outcomes)[1]


@pytest.mark.parametrize("method", ["auto", "branch", "enumerate"])
def test_a_buyer_of_whole_items(method):
    m, choices = indifferent_buyer(7, 0), (itertools.combinations(range(7), size) for size in range(4))
    best = max(worst_margin(m, withdrawn) for withdrawn in itertools.chain(*choices))
    results = solve(m, "lbp_global", method=method)
    assert (status(results), results.bilevel.leader_objective) == ("optimal", best)
    assert check_point(m).worst_case_objective == best
    m.game.ties = "optimistic"
    assert solve(m, "lbp_global").bilevel.leader_objective > best


def test_verification_finds_a_worse_tie_among_integers():
    m = indifferent_buyer(7, 0)
    m.game.ties = "optimistic"
    solve(m, "lbp_global")
    m.game.ties = "pessimistic"
    compiled = compile_model(m)
    found = verify(
        compiled.problem, scale(compiled.problem), compiled.current_values(), Context(), with_ties=True
    )
    assert (found.follower_optimal, found.has_worse_tie) == (True, True)


@pytest.mark.parametrize(
    ("change", "seed"),
    [
        pytest.param("decimals", 30156, id="the worst response takes no room from a cap"),
        pytest.param("tie_breaks", 30053, id="nor does one with a tiny cost"),
        pytest.param("all_mixed", 30007, id="a shrunk big-M leaves no rounding in its side"),
    ],
)
def test_integer_followers_beside_wide_numbers(change, seed):
    assert judge_seed("pessimistic_integers", change, seed, ["none"]) == {"lbp_global": RIGHT}

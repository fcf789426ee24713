"""Followers with integer variables, against published values and brute force."""

import csv
import itertools
import pickle
import random
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelBlock, BilevelError, DualOf, check_point, compare, read_mibs, write_mibs
from testbed.cases import build, point
from tests.decision_problems import Truth, build_apart, random_decision_case
from tests.oracle import status_of
from tests.problems import INSTANCES, best, needs_shared, shared_cases, snapshot, solve, status, transformed
from tests.sweeps import seeds

SEEDS = seeds(40)


@pytest.fixture
def moore():
    """Moore and Bard (1990): the optimum is -22 at (2, 2), and -18 if the follower is an LP."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(within=pyo.NonNegativeIntegers)
    m.game = BilevelBlock()
    f = m.game.follower
    f.y = pyo.Var(within=pyo.NonNegativeIntegers)
    f.cost = pyo.Objective(expr=f.y)
    f.rows = pyo.ConstraintList()
    for a, b, limit in ((-25, 20, 30), (1, 2, 10), (2, -1, 15), (-2, -10, -15)):
        f.rows.add(a * m.x + b * f.y <= limit)
    m.cost = pyo.Objective(expr=-m.x - 10 * f.y)
    return m


@pytest.mark.parametrize("case", shared_cases(files="by-feature/integer"))
def test_published_cases(case):
    if case["optimum"] == "refuse":
        report = solve(build(case), "lbp_global").bilevel  # its infimum has no point
        assert (report.bound, report.leader_objective) == (pytest.approx(-1), pytest.approx(-1, abs=1e-4))
    else:
        results = solve(build(case), "lbp_global")
        assert (status(results), results.bilevel.leader_objective) == ("optimal", case["optimum"])


@needs_shared
@pytest.mark.parametrize(
    "name",
    [
        "2AP05-1",
        "K5020W01.KNP",
        "bmilplib_10_1",
        "knapsack",
        "linderoth",
        "p0033-0.500000",
        "stein27-0.500000",
    ],
)
def test_published_instances(name):
    rows = csv.DictReader((INSTANCES / "integer_reference.csv").read_text().splitlines())
    (published,) = (float(row["best_known"]) for row in rows if row["instance"] == name)
    with ThreadPoolExecutor(2) as pool:
        results = solve(read_mibs(INSTANCES / f"{name}.mps"), "lbp_global", executor=pool)
    assert (status(results), results.bilevel.leader_objective) == ("optimal", pytest.approx(published))


@pytest.mark.parametrize("seed", SEEDS)
def test_agrees_with_brute_force(seed):
    case = random_decision_case(seed, integer_follower=True)
    truth, model = Truth(case), build_apart(case)
    least = min(map(truth.best_case, truth.decisions()))
    results = solve(model, "lbp_global")
    assert status(results) == status_of(least)
    if status(results) == "optimal":
        assert results.bilevel.leader_objective == pytest.approx(truth.objective(least), abs=1e-6)
        report = check_point(model)
        assert report.feasible and report.follower_optimal
        cost, breaks = truth.ties({name: value for name, value in point(model).items() if name[0] in "xt"})
        assert report.worst_case_objective == pytest.approx(truth.objective(cost), abs=1e-6)
        assert bool(report.worst_case_violations) == breaks


@pytest.mark.parametrize("seed", seeds(20))
def test_no_step_of_one_integer_beats_a_local_optimum(seed):
    case = random_decision_case(seed, integer_follower=True)
    truth, model = Truth(case), build_apart(case)
    costs = [(decision, truth.best_case(decision)) for decision in truth.decisions()]
    results, least = solve(model, start="relaxation"), min(cost for _, cost in costs)
    if status(results) != "locallyOptimal":
        assert status(results) == status_of(least)
    if status(results) in ("locallyOptimal", "optimal"):
        x = point(model)
        near = [cost for one, cost in costs if sum(abs(one[name] - x[name]) for name in one) <= 1]
        assert results.bilevel.leader_objective == pytest.approx(truth.objective(min(near)), abs=1e-6)
        assert check_point(model).follower_optimal


def test_lbp_local_claims_nothing_if_its_steps_are_cut_short(moore, monkeypatch):
    moore.x.value = 6
    report = solve(moore, start="current").bilevel
    assert (report.status, report.leader_objective) == ("locallyOptimal", -18)
    monkeypatch.setattr("pyomo_lbp.algorithms.kinds.integer.local_method._STEP_TICKS", -1)
    moore.x.value = 6
    report = solve(moore, start="current").bilevel
    assert (report.status, report.leader_objective) == ("feasible", -16)


def interdiction(seed, kind):
    """The leader removes items within a budget. The follower packs knapsacks, or assigns the items."""
    rng, items = random.Random(seed), range(6)
    value, price = ([rng.randint(1, 20) for _ in items] for _ in range(2))
    if kind == "assignment":
        rows = [([int(j % 3 == i) for j in items], 1) for i in range(3)]
        rows += [([int(j // 3 == i) for j in items], 1) for i in range(2)]
    else:
        rows = [([rng.randint(1, 9) for _ in items], rng.randint(8, 20)) for _ in range(rng.randint(1, 2))]
    m = pyo.ConcreteModel()
    m.x = pyo.Var(items, within=pyo.Binary)
    m.budget = pyo.Constraint(expr=sum(price[j] * m.x[j] for j in items) <= 22)
    m.game = BilevelBlock()
    f = m.game.follower
    f.y = pyo.Var(items, within=pyo.Binary)
    f.rows = pyo.ConstraintList()
    for weights, room in rows:
        f.rows.add(sum(weights[j] * f.y[j] for j in items) <= room)
    if kind == "products":
        f.gain = pyo.Objective(expr=sum(value[j] * (1 - m.x[j]) * f.y[j] for j in items), sense=pyo.maximize)
    else:
        f.gain = pyo.Objective(expr=sum(value[j] * f.y[j] for j in items), sense=pyo.maximize)
        f.removed = pyo.Constraint(items, rule=lambda _, j: f.y[j] <= 1 - m.x[j])
    m.loss = pyo.Objective(expr=f.gain.expr + seed % 2 * sum(m.x.values()))
    subsets = [set(s) for size in range(7) for s in itertools.combinations(items, size)]
    packings = [s for s in subsets if all(sum(weights[j] for j in s) <= room for weights, room in rows)]
    attacks = [s for s in subsets if sum(price[j] for j in s) <= 22]
    return m, min(max(sum(value[j] for j in s - x) for s in packings) + seed % 2 * len(x) for x in attacks)


@pytest.mark.parametrize("seed", seeds(5))
@pytest.mark.parametrize("kind", ["knapsack", "assignment", "products"])
def test_interdiction_agrees_with_brute_force(kind, seed):
    m, optimum = interdiction(seed, kind)
    results = solve(m, "lbp_global")
    assert (status(results), results.bilevel.leader_objective) == ("optimal", pytest.approx(optimum))
    proof = results.bilevel.proof
    assert ("integer followers" in proof, "and cuts" in proof or "and online packing" in proof) == (
        kind != "assignment",
    ) * 2


def test_a_leader_row_keeps_an_assignment_whole():
    m, _ = interdiction(0, "assignment")
    m.game.follower.gain.set_value(0)
    m.half = pyo.Constraint(expr=2 * m.game.follower.y[0] == 1)
    assert status(solve(m, "lbp_global")) == "infeasible"


def test_tolls_on_a_follower_that_picks_one_road():
    m = pyo.ConcreteModel()
    m.toll = pyo.Var(within=pyo.NonNegativeReals)
    m.game = BilevelBlock()
    f = m.game.follower
    f.road = pyo.Var([0, 1], within=pyo.Binary)
    f.one = pyo.Constraint(expr=f.road[0] + f.road[1] == 1)
    f.cost = pyo.Objective(expr=(1 + m.toll) * f.road[0] + 3.5 * f.road[1])
    m.revenue = pyo.Objective(expr=m.toll * f.road[0], sense=pyo.maximize)
    assert solve(m, "lbp_global").bilevel.leader_objective == 2.5
    f.one.set_value(f.road[0] + 2 * f.road[1] >= 1)
    with pytest.raises(BilevelError, match=r"'toll'.*bound"):
        solve(m, "lbp_global")
    m.toll.setub(10)
    assert solve(m, "lbp_global").bilevel.leader_objective == pytest.approx(2.5)


def test_unbounded_integers(moore):
    f = moore.game.follower
    f.spare = pyo.Var(within=pyo.NonNegativeIntegers)
    f.loose = pyo.Constraint(expr=2 * f.spare >= moore.x)
    moore.cost.set_value(moore.cost.expr - f.spare)
    assert status(solve(moore, "lbp_global")) == "unbounded"
    f.cost.set_value(f.y - f.spare)
    assert "follower is unbounded" in solve(moore, "lbp_global").solver.message
    f.cost.set_value(f.y + f.spare)
    assert solve(moore, "lbp_global").bilevel.leader_objective == -23


def test_links_must_be_bounded(moore):
    moore.game.follower.rows[2].deactivate()
    moore.game.follower.rows[3].deactivate()
    with pytest.raises(BilevelError, match=r"'x'.*finite bounds"):
        solve(moore, "lbp_global")
    moore.x.domain = pyo.NonNegativeReals
    with pytest.raises(BilevelError, match=r"'x'.*finite bounds"):
        solve(moore, "lbp_global")
    moore.x.fix(2.5)
    assert solve(moore, "lbp_global").bilevel.leader_objective == -12.5


def test_what_needs_an_lp_names_lbp_global(moore):
    before = snapshot(moore)
    for name in ("kkt", "sos1", "penalty", "bigm", "duality"):
        with pytest.raises(BilevelError, match=r"game.follower.y.*lbp_global"):
            pyo.TransformationFactory(f"lbp.{name}").apply_to(moore)
    table = compare(moore)
    assert list(table["status"]) == ["optimal", "optimal", "error"]
    assert "Use lbp_global" in table["message"]["lbp_bigm"]
    assert snapshot(moore) == before
    assert best(transformed("relaxation", moore)) == -42


def test_duals_do_not_exist(moore):
    results = solve(moore, "lbp_global")
    for report in (results.bilevel, pickle.loads(pickle.dumps(results)).bilevel):
        with pytest.raises(BilevelError, match="do not exist"):
            report.multipliers  # noqa: B018
    for component in (pyo.Suffix(direction=pyo.Suffix.IMPORT), DualOf(moore.game.follower.rows[1])):
        moore.dual = component
        with pytest.raises(BilevelError, match=r"'dual' asks for duals.*do not exist"):
            solve(moore, "lbp_global")
        moore.del_component("dual")


def test_check_point_solves_the_milp(moore):
    moore.x.value, moore.game.follower.y.value = 2, 4
    report = check_point(moore)
    assert report.feasible and not report.follower_optimal and report.follower_gap == 2
    moore.game.follower.y.value = 2  # an LP would answer 1.1
    assert check_point(moore).follower_optimal


def test_files_keep_or_relax_the_integers(moore, tmp_path):
    path, _ = write_mibs(moore, tmp_path / "moore.mps")
    for relax, optimum, domains in (
        (False, -22, [True, True]),
        ("follower", -18, [True, False]),
        (True, -18, [False, False]),
    ):
        m = read_mibs(path, relax_integrality=relax)
        assert [m.bilevel.leader.x["x"].is_integer(), m.bilevel.follower.y["y"].is_integer()] == domains
        assert solve(m, "lbp_global").bilevel.leader_objective == pytest.approx(optimum)
    with pytest.raises(BilevelError, match="'follower'"):
        read_mibs(path, relax_integrality="leader")

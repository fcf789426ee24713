"""DecisionOf, against the same models written with variables."""

import io
import pickle

import pyomo.environ as pyo
import pytest

from pyomo_lbp import (
    BilevelBlock,
    BilevelError,
    DecisionOf,
    DualOf,
    TrilevelBlock,
    check_point,
    read_mibs,
    write_mibs,
)
from testbed.claims.judge import judge_seed
from testbed.claims.verdicts import REFUSED, RIGHT
from tests.problems import best, solve, status, transformed

SIZES, COSTS = {"hydro": 60, "coal": 50, "gas": 40}, {"hydro": 10, "coal": 30, "gas": 50}


def size_of(m, plant):
    return 0, m.size[plant]


def market():
    m = pyo.ConcreteModel()
    m.size = pyo.Param(list(SIZES), initialize=SIZES, mutable=True, within=pyo.NonNegativeReals)
    m.price, m.demand = (
        pyo.Param(list(SIZES), initialize=COSTS, mutable=True),
        pyo.Param(initialize=100, mutable=True),
    )
    m.output = pyo.Var(list(SIZES), within=pyo.NonNegativeReals, bounds=size_of)
    m.shed = pyo.Var(within=pyo.NonNegativeReals)
    m.balance = pyo.Constraint(expr=sum(m.output.values()) + m.shed == m.demand)
    m.fuel = pyo.Expression(expr=sum(m.price[p] * m.output[p] for p in SIZES))
    m.cost = pyo.Objective(expr=m.fuel + 500 * m.shed)
    m.dual, m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def led(kind=BilevelBlock):
    m = pyo.ConcreteModel()
    m.game = kind()
    m.game.follower.market = market()
    return m, m.game.follower.market


def derating():
    """Taking 30 from hydro is worst: 300 + 1500 + 1000."""
    m, cleared = led()
    m.left = DecisionOf(cleared.size, bounds=lambda _, p: (0, cleared.size[p]))
    m.budget = pyo.Constraint(expr=sum(SIZES[p] - m.left[p] for p in SIZES) <= 30)
    m.damage = pyo.Objective(expr=cleared.cost.expr, sense=pyo.maximize)
    return m, cleared


def written(m):
    text = io.StringIO()
    for component in m.component_data_objects((pyo.Constraint, pyo.Objective, pyo.Expression)):
        print(component.name, component.expr, getattr(component, "active", None), file=text)
    for var in m.component_data_objects(pyo.Var):
        print(var.name, var.lower, var.upper, file=text)
    return text.getvalue()


@pytest.mark.parametrize("solver", ["lbp_local", "lbp_global", "lbp_bigm"])
def test_a_bound_is_decided_and_the_model_still_solves_alone(solver):
    m, cleared = derating()
    before = written(m)
    for _ in range(2):
        assert solve(m, solver).bilevel.leader_objective == pytest.approx(2800)
    assert written(m) == before
    assert [cleared.size[p].value for p in SIZES] == [30, 50, 40]
    ours = cleared.dual[cleared.balance], cleared.rc[cleared.output["hydro"]]
    assert pyo.check_optimal_termination(pyo.SolverFactory("highs").solve(cleared))
    assert pyo.value(cleared.cost) == pytest.approx(2800)
    assert (
        ours
        == pytest.approx((cleared.dual[cleared.balance], cleared.rc[cleared.output["hydro"]]))
        == (50, -40)
    )


def test_one_member_of_a_cost_is_an_offer():
    m, cleared = led()
    m.offer, m.paid = DecisionOf(cleared.price["coal"], bounds=(0, 100)), DualOf(cleared.balance)
    m.profit = pyo.Objective(expr=(m.paid - 30) * cleared.output["coal"], sense=pyo.maximize)
    assert solve(m, "lbp_global").bilevel.leader_objective == pytest.approx(800)
    assert [cleared.price[p].value for p in SIZES] == [10, 50, 50]


def test_a_side_is_decided_with_the_sign_of_its_dual():
    m, cleared = led()
    m.demand, m.paid = DecisionOf(cleared.demand, bounds=(0, 150)), DualOf(cleared.balance)
    m.surplus = pyo.Objective(expr=(45 - m.paid) * cleared.demand, sense=pyo.maximize)
    assert solve(m, "lbp_global").bilevel.leader_objective == pytest.approx(2100)
    assert (cleared.demand.value, m.paid.value) == (60, 10)
    assert check_point(m).worst_case_objective == pytest.approx(900)


def test_both_sides_of_a_row_move_and_share_its_dual():
    m, cleared = led()
    cleared.line = pyo.Param(mutable=True)
    cleared.limit = pyo.Constraint(expr=(-cleared.line, cleared.output["hydro"], cleared.line))
    m.line, m.rent = DecisionOf(cleared.line, bounds=(0, 45)), DualOf(cleared.limit)
    m.cost = pyo.Objective(expr=cleared.cost + 5 * cleared.line)
    report = solve(m, "lbp_global").bilevel
    assert (m.line.value, m.rent.value, report.multipliers[cleared.limit]) == (45, -40, -40)


def test_the_param_gives_the_start_and_the_domain_and_is_left_alone_until_a_value_is_set():
    m, cleared = led()
    m.size, m.demand = DecisionOf(cleared.size), DecisionOf(cleared.demand, initialize=7, within=pyo.Integers)
    assert (m.size["gas"].value, m.size["gas"].bounds) == (40, (0, None))
    assert (m.demand.value, cleared.demand.value) == (7, 100)
    m.demand.fix(80)
    assert cleared.demand.value == 80


def test_a_point_that_is_loaded_later_sets_the_param():
    m, cleared = derating()
    results = solve(m, "lbp_global", load_solutions=False)
    assert cleared.size["hydro"].value == 60
    m.solutions.load_from(results)
    assert cleared.size["hydro"].value == 30


@pytest.mark.parametrize("copied", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_decides_its_own_param(copied):
    m, cleared = led()
    m.left = DecisionOf(cleared.size, bounds=(30, 60))
    m.damage = pyo.Objective(expr=cleared.cost, sense=pyo.maximize)
    twin = copied(m)
    assert solve(twin, "lbp_global").bilevel.leader_objective == pytest.approx(7700)
    assert (twin.game.follower.market.size["gas"].value, cleared.size["gas"].value) == (30, 40)


def test_a_slice_and_an_abstract_model():
    m = pyo.AbstractModel()
    m.need = pyo.Param(["a", "b"], [1, 2], initialize=1, mutable=True)
    m.game = BilevelBlock()
    m.game.leader.all = DecisionOf(m.need, bounds=(0, 3))
    f = m.game.follower
    f.y = pyo.Var(bounds=lambda b: (sum(b.model().need.values()), None))
    f.cost, m.gain = pyo.Objective(rule=lambda b: b.y), pyo.Objective(rule=lambda b: -b.game.follower.y)
    instance = m.create_instance()
    assert solve(instance, "lbp_global").bilevel.leader_objective == -12
    instance.game.leader.del_component("all")
    instance.some = DecisionOf(instance.need["a", :], bounds=(0, 1))
    assert solve(instance.clone(), "lbp_global").bilevel.leader_objective == -8


def test_in_a_follower_it_stays_the_leaders():
    m, cleared = led()
    cleared.chosen = DecisionOf(cleared.demand, bounds=(0, 60))
    m.damage = pyo.Objective(expr=cleared.cost, sense=pyo.maximize)
    assert solve(m, "lbp_global").bilevel.leader_objective == 600


@pytest.mark.parametrize("is_handed_over", [False, True])
def test_the_adversary_decides_the_demand_and_the_leader_a_size(is_handed_over):
    m, cleared = led(
        lambda: TrilevelBlock(adversary_vars=lambda b: [b.model().demand] if is_handed_over else [])
    )
    (m if is_handed_over else m.game.adversary).demand = DecisionOf(cleared.demand, bounds=(90, 170))
    m.gas = DecisionOf(cleared.size["gas"], bounds=(0, 99))
    m.cost = pyo.Objective(expr=20 * m.gas + cleared.cost)
    assert solve(m, "lbp_global").bilevel.leader_objective == pytest.approx(1200 + 600 + 1500 + 3000)
    assert (cleared.size["gas"].value, cleared.demand.value) == (60, 170)


@pytest.mark.parametrize("name", ["bigm", "sos1", "kkt"])
def test_a_transformed_model_has_the_optimum_and_is_judged_as_it_was(name):
    m, _ = derating()
    m = transformed(
        name, m, **({"big_m": {None: 1e3, "game.follower.market.output": 2e3}} if name == "bigm" else {})
    )
    cleared = m.game.follower.market
    assert m.lbp.get_source(m.lbp.get_multiplier(cleared.output["gas"], "ub")) == (
        cleared.output["gas"],
        "ub",
    )
    if name == "kkt":
        pyo.TransformationFactory("mpec.simple_disjunction").apply_to(m)
        pyo.TransformationFactory("gdp.bigm").apply_to(m, bigM=1e3)
    assert best(m, "scip_direct" if name == "sos1" else "highs") == pytest.approx(2800)
    assert cleared.size["hydro"].value == pytest.approx(30)
    before, report = written(m), check_point(m)
    assert (report.feasible, report.follower_optimal, written(m)) == (True, True, before)


def test_a_decided_binary_is_linearised_by_strong_duality():
    m, cleared = led()
    cleared.out = pyo.Param(list(SIZES), mutable=True, initialize=0, within=pyo.Binary)
    for plant, size in SIZES.items():
        cleared.output[plant].setub(size * (1 - cleared.out[plant]))
    m.out = DecisionOf(cleared.out)
    m.one = pyo.Constraint(expr=sum(cleared.out.values()) <= 1)
    m.damage = pyo.Objective(expr=cleared.cost, sense=pyo.maximize)
    assert best(transformed("duality", m, big_m=1e3)) == pytest.approx(8500)
    assert list(solve(m, "lbp_global", solutions=2).bilevel.solutions["leader_objective"]) == [8500, 2600]


def test_it_is_written_to_a_file(tmp_path):
    mps, _ = write_mibs(derating()[0], tmp_path / "derating.mps")
    assert solve(read_mibs(mps), "lbp_global").bilevel.leader_objective == pytest.approx(2800)


@pytest.mark.parametrize(
    ("spoil", "name"),
    [
        (lambda b: b.balance.set_value(b.output["gas"] / b.demand + b.shed == 1), "market.balance"),
        (lambda b: b.balance.set_value(b.output["gas"] * b.demand + b.shed == 1), "market.balance"),
        (lambda b: b.shed.setub(b.demand**3), "market.shed"),
    ],
)
def test_a_use_that_is_not_linear_is_refused_by_name(spoil, name):
    m, cleared = led()
    m.demand, m.cost = DecisionOf(cleared.demand, bounds=(1, 2)), pyo.Objective(expr=-cleared.cost)
    spoil(cleared)
    with pytest.raises(
        BilevelError, match=f"{name}' has the nonlinear .* the Param 'game.follower.market.demand'"
    ):
        solve(m, "lbp_global")
    assert cleared.demand.value == 100


def test_a_var_that_is_assigned_to_a_param_draws_a_warning(caplog):
    m, cleared = led()
    m.gas = pyo.Var(bounds=(0, 150), initialize=50)
    cleared.size["gas"] = m.gas
    m.cost = pyo.Objective(expr=cleared.cost + m.gas)
    results = solve(m, "lbp_global")
    assert status(results) == "optimal"
    assert "see no variable of the leader" in caplog.text
    assert "DecisionOf(param)" in results.solver.message


def test_fixed_decisions_draw_none_and_an_unused_param_does(caplog):
    m, _ = derating()
    m.left.fix()
    assert solve(m, "lbp_global").bilevel.leader_objective == 1800
    assert not caplog.text
    m.spare = pyo.Param(mutable=True, initialize=1)
    m.idle = DecisionOf(m.spare)
    assert "'idle' stands for a Param that no row" in solve(m, "lbp_global").solver.message


def test_a_budget_that_takes_the_param_for_its_usual_value_draws_a_warning():
    m, cleared = derating()
    m.budget.set_value(sum(cleared.size[p] - m.left[p] for p in SIZES) <= 30)
    assert "'budget' holds both 'left[hydro]' and the Param" in solve(m, "lbp_global").solver.message


def test_each_suffix_gets_the_components_under_its_block():
    m = pyo.ConcreteModel()
    m.game = BilevelBlock([0, 1])
    first, second = m.game[0].follower.market, m.game[1].follower.market = market(), market()
    second.demand = 120
    m.demand = DecisionOf(first.demand, bounds=(0, 50))
    m.cost, m.dual = pyo.Objective(expr=-first.cost), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    first.dual[second.balance] = 1e9
    solve(m, "lbp_global")
    assert [list(own.dual.items()) for own in (first, second)] == [
        [(first.balance, 10)],
        [(second.balance, 50)],
    ]
    assert (len(m.dual), len(second.rc), second.rc[second.shed]) == (2, 4, 450)
    first.shed.domain, second.shed.domain, m.demand.domain = pyo.NonNegativeIntegers, pyo.Binary, pyo.Integers
    m.del_component("dual")
    first.balance.set_value(2 * first.shed + sum(first.output.values()) == first.demand)
    assert status(solve(m, "lbp_global")) == "optimal"
    assert len(first.dual) == 0


@pytest.mark.parametrize("kind", ["plain", "tolls", "duals", "integer_followers", "pessimistic", "quadratic"])
def test_params_change_no_claim(kind):
    verdicts = {
        one for seed in range(6) for one in judge_seed(kind, "continuous_links", seed, ["Params"]).values()
    }
    assert verdicts - {REFUSED} == {RIGHT}

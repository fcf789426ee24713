import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelBlock, BilevelError, DualOf, check_point
from pyomo_lbp.algorithms.composite import simpler_hulls
from pyomo_lbp.algorithms.hulls import search, task
from pyomo_lbp.lp import sifting
from testbed.claims.forcing import leading
from testbed.models.tied import battery
from tests.executors import EXECUTORS
from tests.problems import solve
from tests.tied_problems import by, checked_optima


def first_bound(report):
    """That of the LP over the hulls."""
    return report.iterations.query("step == 'MILP'")["bound"].iloc[0]


@pytest.mark.parametrize("kind", ["plain", "duals", "tolls"])
def test_the_hulls_agree_with_exact_enumeration(kind):
    methods = checked_optima("hulls", kind, range(25))
    assert methods["hulls"] >= 8


@pytest.mark.parametrize("sites", [1, 2])
def test_a_battery_gets_the_optimum_of_the_pair_search(sites):
    model = battery(3, days=2, hours=4, buses=5, sites=sites)
    report = by("hulls", model)
    assert check_point(model).follower_optimal
    assert (report.method, report.certified) == ("hulls", False)
    assert report.leader_objective == pytest.approx(by("branch", model).leader_objective, rel=1e-6)
    assert report.leader_objective > 0


def test_it_leads_on_many_hours_and_sifts_and_searches_cores(monkeypatch):
    expected = by("hulls", battery(0)).leader_objective
    monkeypatch.setattr(sifting, "_FEW_COLUMNS", 0)
    monkeypatch.setattr(search, "_GROWTH", 1.05)
    report = by("auto", battery(0))
    assert (report.method, report.leader_objective) == ("hulls", pytest.approx(expected, rel=1e-6))


def test_switches_that_only_restrict_the_leader_do_not_weaken_the_bound():
    model = battery(0, days=2)
    before = first_bound(by("hulls", model))
    for own in (game.leader for game in model.game.values()):
        own.charging = pyo.Var(own.charge.index_set(), within=pyo.Binary)
        for key, on in own.charging.items():
            model.rows.add(own.charge[key] <= 60 * on)
            model.rows.add(own.discharge[key] <= 60 * (1 - on))
    assert first_bound(by("hulls", model)) <= before * (1 + 1e-9)


def market(hours, sellers=1):
    """In each hour the price falls from 9 to 2 once the leader sells more than 4."""
    m = pyo.ConcreteModel()
    m.sold, m.game = pyo.Var(range(hours), range(sellers), bounds=(0, 6)), BilevelBlock(range(hours))
    for t, game in m.game.items():
        own = game.follower
        own.cheap, own.dear = pyo.Var(bounds=(0, 6)), pyo.Var(within=pyo.NonNegativeReals)
        own.balance = pyo.Constraint(expr=own.cheap + own.dear + sum(m.sold[t, :]) >= 10)
        own.cost, game.leader.price = pyo.Objective(expr=2 * own.cheap + 9 * own.dear), DualOf(own.balance)
    m.stock = pyo.Constraint(expr=sum(m.sold.values()) == 4 * hours + 1)
    revenue = sum(m.game[t].leader.price * sold for (t, _), sold in m.sold.items())
    m.revenue = pyo.Objective(expr=revenue, sense=pyo.maximize)
    return m


@pytest.mark.parametrize("sellers", [1, 9])
def test_equal_hours_share_their_pieces_however_many_variables_spell_a_direction(monkeypatch, sellers):
    built, pieces_of = [], task.pieces_of
    monkeypatch.setattr(
        task, "pieces_of", lambda form, context: built.append(form) or pieces_of(form, context)
    )
    assert by("hulls", market(5, sellers)).leader_objective == pytest.approx(4 * 36 + 10)
    assert [form.box.shape[1] for form in built] == [1]


def test_a_price_between_two_planes_is_found():
    model = market(2)
    model.stock.deactivate()
    model.cap = pyo.Constraint(expr=model.game[0].leader.price <= 7)
    with leading("hulls"):
        report = solve(model, "lbp_global").bilevel
    assert (report.method, report.leader_objective) == ("hulls", pytest.approx(28 + 36))


def test_a_follower_with_many_directions_is_refused():
    with pytest.raises(BilevelError, match="sees more than 4 directions"):
        by("hulls", battery(0, days=2, ramps=True))


def test_without_its_ramps_a_market_gives_points_and_no_bound(monkeypatch):
    offered, offer = [], simpler_hulls._offer_nearby
    monkeypatch.setattr(
        simpler_hulls, "_offer_nearby", lambda solver, z: offered.append(z) or offer(solver, z)
    )
    monkeypatch.setattr(simpler_hulls, "_LARGE", 0)
    monkeypatch.setattr(simpler_hulls, "FEWEST_PAIRS", 0)
    model = battery(0, days=2, hours=8, ramps=True)
    report = by("auto", model)
    assert len(offered) == 1
    assert report.leader_objective == pytest.approx(by("branch", model).leader_objective, rel=1e-6)


@pytest.mark.parametrize("lines", [2, 4, 5])
def test_a_stop_leaves_a_true_bound(lines):
    model, seen = battery(0, days=2), []
    best = by("hulls", model).leader_objective
    report = by("hulls", model, callback=lambda line: seen.append(line) or len(seen) > lines)
    assert report.bound >= best * (1 - 1e-6)
    assert report.leader_objective is None or report.leader_objective <= best * (1 + 1e-6)


@pytest.mark.parametrize("executor", EXECUTORS)
def test_workers_build_the_pieces(executor):
    expected = by("hulls", battery(0, days=2)).leader_objective
    with executor() as pool:
        assert by("hulls", battery(0, days=2), executor=pool).leader_objective == pytest.approx(
            expected, rel=1e-6
        )


def test_the_site_that_the_first_point_uses_most_is_tried_alone_at_first(monkeypatch):
    ranks, pieces_of = [], task.pieces_of
    monkeypatch.setattr(
        task, "pieces_of", lambda form, context: ranks.append(form.box.shape[1]) or pieces_of(form, context)
    )
    monkeypatch.setattr(simpler_hulls, "_LARGE", 0)
    offer = simpler_hulls._offer_nearby
    monkeypatch.setattr(
        simpler_hulls, "_offer_nearby", lambda solver, z: [offer(solver, z), solver.context.stop()]
    )
    assert by("auto", battery(0, sites=3)).leader_objective > 0
    assert len(ranks) >= 36 and set(ranks) == {1}


@pytest.mark.parametrize(("cap", "expected"), [(1.99, "infeasible"), (2, "optimal")])
def test_a_cap_below_every_price_is_proved_infeasible(cap, expected):
    model = market(2)
    model.game[0].leader.price.setub(cap)
    report = by("hulls", model)
    assert report.status == expected
    assert expected == "optimal" or (report.proof, report.certified) == (
        "LP over the followers' hulls",
        False,
    )


def test_it_leads_for_a_hard_leader_though_the_followers_see_one_variable():
    """Sixty units make up the sale, and one row keeps the first LP from giving a whole point."""
    m, units = pyo.ConcreteModel(), range(60)
    m.on, m.sold = pyo.Var(units, within=pyo.Binary), pyo.Var(bounds=(0, 9))
    m.makes = pyo.Constraint(expr=m.sold == sum((0.3 + 0.017 * k) * m.on[k] for k in units))
    m.game = BilevelBlock(range(3))
    for t, game in m.game.items():
        own = game.follower
        own.cheap, own.dear = pyo.Var(bounds=(0, 4 + t)), pyo.Var(bounds=(0, 20))
        own.balance = pyo.Constraint(expr=own.cheap + own.dear + m.sold >= 10)
        own.cost = pyo.Objective(expr=2 * own.cheap + 9 * own.dear)
    running = sum((1 + k % 7) * m.on[k] for k in units)
    m.cost = pyo.Objective(
        expr=running + sum(3 * g.follower.cheap - g.follower.dear for g in m.game.values())
    )
    report = by("auto", m)
    assert (report.status, report.method) == ("optimal", "hulls")

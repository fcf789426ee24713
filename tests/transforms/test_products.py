import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelError, check_point, write_mibs
from tests.modeling.test_duals import market
from tests.problems import best, snapshot, solver_or_skip, transformed
from tests.reformulations.products.test_identities import roads, square, unequal_shares


@pytest.mark.parametrize(
    ("name", "options"), [("kkt", {}), ("sos1", {}), ("penalty", {"M": 50}), ("bigm", {})]
)
def test_each_kkt_form_has_the_optimum_and_the_duals(name, options):
    m = transformed(name, market(bounds=(0, 200)), **options)
    if name == "kkt":
        pyo.TransformationFactory("mpec.simple_disjunction").apply_to(m)
        pyo.TransformationFactory("gdp.bigm").apply_to(m, bigM=1e4)
    if name == "penalty":
        for var in (*m.lbp.s.values(), *m.lbp.w.values()):
            var.setub(200)
    assert best(m, "scip_direct" if name in ("sos1", "penalty") else "appsi_highs") == pytest.approx(
        1280, rel=1e-4
    )
    assert [price.value for price in m.price.values()] == pytest.approx([20, 90], rel=1e-4)
    assert check_point(m, tolerance=1e-4).follower_optimal


@pytest.mark.parametrize(("change", "optimum"), [(unequal_shares, 50), (square, 460)])
def test_scip_solves_what_does_not_linearise(change, optimum):
    m, f = roads()
    change(m, f)
    m = transformed("sos1", m)
    assert best(m, "scip_direct") == pytest.approx(optimum, rel=1e-5)
    report = check_point(m, tolerance=1e-5)
    assert report.follower_optimal and report.local_optimum is None


def test_a_square_that_keeps_the_revenue_concave_is_solved_too():
    m, _ = roads()
    m.revenue.set_value(m.revenue.expr - m.toll[0] ** 2)
    assert best(transformed("sos1", m), "scip_direct") == pytest.approx(40, rel=1e-5)


def test_costs_and_sides_stay_symbolic_and_a_changed_share_is_caught():
    m, f = roads()
    m.demand, m.share = pyo.Param(mutable=True, initialize=10), pyo.Param(mutable=True, initialize=1)
    f.demand.set_value(sum(f.flow.values()) == m.demand)
    m.revenue.set_value(m.share * m.revenue.expr)
    m = transformed("bigm", m, big_m=100).clone()
    m.demand = 20
    assert best(m) == pytest.approx(4 * 8 + 16 * 6)
    m.share = 2
    with pytest.raises(Exception, match="transform_again"):
        solver_or_skip("appsi_highs").solve(m)


@pytest.mark.parametrize("name", ["duality", "relaxation", "step1", "step3", "face", "auxiliary"])
def test_the_other_transformations_refuse(name):
    m = roads()[0]
    before = snapshot(m)
    with pytest.raises(BilevelError, match=r"toll\[0\]\*trip.follower.flow\[0\].*lbp.kkt"):
        pyo.TransformationFactory(f"lbp.{name}").apply_to(m)
    assert snapshot(m) == before


def test_files_cannot_hold_products_or_duals(tmp_path):
    with_dual = market()
    with_dual.profit.set_value(with_dual.price[1])
    for m, found in ((roads()[0], "products"), (with_dual, "DualOf")):
        with pytest.raises(BilevelError, match=f"write_mibs cannot handle.*{found}"):
            write_mibs(m, tmp_path / "m.mps")
    assert not list(tmp_path.iterdir())

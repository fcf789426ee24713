"""A refusal names the real cause, and recommends nothing that would refuse too."""

import re

import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelBlock, BilevelError, write_mibs
from tests.problems import solve


def appliances():
    """A household runs each of two appliances in one of two hours, at a continuous tariff."""
    m = pyo.ConcreteModel()
    m.tariff, m.home = pyo.Var([0, 1], bounds=(0, 5)), BilevelBlock()
    f = m.home.follower
    f.on = pyo.Var([0, 1], [0, 1], within=pyo.Binary)
    f.once = pyo.Constraint([0, 1], rule=lambda _, a: f.on[a, 0] + f.on[a, 1] == 1)
    bill = sum(m.tariff[t] * f.on[a, t] for a, t in f.on)
    f.cost = pyo.Objective(expr=bill + f.on[0, 1])
    m.revenue = pyo.Objective(expr=bill, sense=pyo.maximize)
    return m, f


def peak_row(m, f):
    m.peak = pyo.Constraint(expr=2 * f.on[0, 0] + 3 * f.on[1, 0] <= 4)


def fuse(m, f):
    f.fuse = pyo.Constraint(expr=2 * f.on[0, 0] + 3 * f.on[1, 0] <= 4)


def unequal_shares(m, f):
    m.revenue.expr += m.tariff[0] * f.on[0, 0]


def whole_tariffs(m, f):
    fuse(m, f)
    m.tariff.domain = pyo.Integers


def dimmer_and_fuse(m, f):
    fuse(m, f)
    f.on[1, 1].domain = pyo.UnitInterval


def continuous_link(m, f):
    whole_tariffs(m, f)
    m.room = pyo.Var(bounds=(0, 1))
    f.fuse.set_value(f.fuse.body <= 4 + m.room)


def with_suffix(m, f):
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)


def leader_product_in_a_row(m, f):
    f.odd = pyo.Constraint(expr=f.on[0, 0] <= m.tariff[0] * m.tariff[1])


def unbounded_factor(m, f):
    f.on.domain, m.switch, f.spare = pyo.UnitInterval, pyo.Var(within=pyo.Binary), pyo.Var()
    f.link = pyo.Constraint(expr=m.switch * f.spare >= f.on[0, 0])


def use(name, m, folder):
    if name == "write_mibs":
        write_mibs(m, folder / "m.mps")
    elif name.startswith("lbp_"):
        solve(m, name)
    else:
        pyo.TransformationFactory(name).create_using(m)


@pytest.mark.parametrize(
    "change",
    [
        lambda m, f: None,
        peak_row,
        fuse,
        unequal_shares,
        whole_tariffs,
        dimmer_and_fuse,
        continuous_link,
        leader_product_in_a_row,
        unbounded_factor,
    ],
)
@pytest.mark.parametrize(
    "name", ["lbp_local", "lbp_global", "lbp_bigm", "lbp.sos1", "lbp.relaxation", "write_mibs"]
)
def test_what_a_refusal_recommends_takes_the_model(name, change, tmp_path):
    m, f = appliances()
    change(m, f)
    refused = (leader_product_in_a_row, unbounded_factor, dimmer_and_fuse)
    if name in ("lbp_local", "lbp_global") and change not in refused:
        assert solve(m, name).bilevel.leader_objective == (15 if change is unequal_shares else 10)
        return
    with pytest.raises(BilevelError) as caught:
        use(name, m, tmp_path)
    for recommended in set(re.findall(r"lbp[._][a-z1]+", str(caught.value))) - {name}:
        use(recommended, m, tmp_path)


def test_a_suffix_that_every_solver_refuses_is_named_first():
    m, f = appliances()
    with_suffix(m, f)
    with pytest.raises(BilevelError, match="The Suffix 'dual'"):
        solve(m, "lbp_local")


@pytest.mark.parametrize(
    ("change", "cause"),
    [(peak_row, "the row 'peak' of the leader"), (fuse, r"'home\.follower\.on\[0,0\]' is integer")],
)
def test_why_a_price_on_a_continuous_variable_beside_binaries_is_refused(change, cause):
    m, f = appliances()
    f.on[1, 1].domain = pyo.UnitInterval
    change(m, f)
    with pytest.raises(BilevelError, match=cause):
        solve(m, "lbp_global")


def test_a_square_in_a_row_is_not_called_a_cost(trap):
    trap.game.follower.disc = pyo.Constraint(expr=trap.game.follower.y**2 <= 9)
    with pytest.raises(BilevelError, match="Replace the row") as caught:
        solve(trap)
    assert "cost" not in str(caught.value)


def test_a_solver_object_of_another_interface_is_not_told_to_install_itself(trap):
    from pyomo.contrib.appsi.solvers import Highs

    with pytest.raises(BilevelError, match=r"pyomo\.contrib.*interface.*SolverFactory") as caught:
        solve(trap, backend=Highs())
    assert "Install" not in str(caught.value)

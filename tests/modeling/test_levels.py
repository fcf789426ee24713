import pyomo.environ as pyo
import pytest
from pyomo.core.base.matrix_constraint import MatrixConstraint
from pyomo.dae import ContinuousSet, DerivativeVar

from pyomo_lbp import BilevelBlock, BilevelError
from tests.problems import solve


@pytest.mark.parametrize("level", ["leader", "follower"])
def test_a_matrix_constraint_counts(trap, level):
    y = trap.game.follower.y
    trap.game.component(level).cap = MatrixConstraint([2.0], [0], [0, 1], [None], [100.0], [y])
    assert solve(trap, "lbp_global").bilevel.leader_objective == pytest.approx(51.5)
    block = pyo.TransformationFactory("lbp.kkt").apply_to(trap)
    assert ("game.follower.cap[0]:ub" in block.pairs) == (level == "follower")


def test_an_active_reference_to_a_row_of_a_deactivated_block_counts(trap):
    trap.store = pyo.Block()
    trap.store.cap = pyo.Constraint(expr=trap.game.follower.y <= 50)
    trap.cap = pyo.Reference(trap.store.cap)
    trap.store.deactivate()
    trap.store.cap.activate()
    assert solve(trap, "lbp_global").bilevel.leader_objective == pytest.approx(51.5)


def test_sos_sets_in_a_suffix_are_refused(trap):
    trap.sosno = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    trap.sosno[trap.game.leader.x] = 1
    with pytest.raises(BilevelError, match="sosno"):
        solve(trap)


def test_a_dae_model_is_solved_once_it_is_discretised():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.rate = pyo.Var(bounds=(0, 3))
    m.game = BilevelBlock()
    f = m.game.follower
    f.level = pyo.Var(m.t, bounds=(0, None))
    f.rise = DerivativeVar(f.level, wrt=m.t)
    f.keep_up = pyo.Constraint(m.t, rule=lambda f, t: f.rise[t] >= m.rate)
    f.cost = pyo.Objective(expr=f.level[1])
    m.gain = pyo.Objective(expr=f.level[1], sense=pyo.maximize)
    with pytest.raises(BilevelError, match=r"game\.follower\.rise.*dae\.finite_difference"):
        solve(m)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=4)
    assert solve(m, "lbp_global").bilevel.leader_objective == pytest.approx(3)

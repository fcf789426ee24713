import pyomo.environ as pyo
import pytest

from pyomo_lbp.examples import e3
from tests.problems import solver_or_skip, transformed


def test_gdpopt_solves_the_disjunctions_of_the_kkt_form():
    solver_or_skip("glpk")
    m = pyo.TransformationFactory("lbp.kkt").create_using(e3())
    objective = m.game.leader.objective  # GDPopt in Pyomo 6.9.5 can only minimise
    objective.expr, objective.sense = -objective.expr, pyo.minimize
    for var in m.component_data_objects(pyo.Var):
        var.setub(100)
    with pytest.raises(ValueError, match=r"apply_an_mpec|Complementarity"):
        pyo.SolverFactory("gdpopt.loa").solve(m.clone(), mip_solver="glpk", nlp_solver="glpk")
    pyo.TransformationFactory("mpec.simple_disjunction").apply_to(m)
    pyo.SolverFactory("gdpopt.loa").solve(m, mip_solver="glpk", nlp_solver="glpk", init_algorithm="no_init")
    assert pyo.value(objective) == pytest.approx(-2)


@pytest.mark.parametrize("solver", ["highs", "appsi_highs", "glpk", "cbc", "scip_direct", "gurobi_direct"])
@pytest.mark.parametrize("then", [None, "mpec.standard_form", "mpec.simple_disjunction", "mpec.nl"])
def test_no_solver_may_overlook_complementarity(solver, then):
    solver, m = solver_or_skip(solver), transformed("kkt", e3())
    if then:
        pyo.TransformationFactory(then).apply_to(m)
    with pytest.raises(ValueError, match=r"apply_an_mpec|Complementarity|Disjunct"):
        solver.solve(m)
    assert m.x.value is None


def test_the_nl_form_lifts_the_guard_for_the_nl_writer(tmp_path):
    m = transformed("kkt", e3())
    pyo.TransformationFactory("mpec.nl").apply_to(m)
    m.write(str(tmp_path / "p.nl"))
    assert (tmp_path / "p.nl").read_text().splitlines()[2].split()[2] == "7"  # linear complementarities

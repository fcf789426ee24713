import io
import pickle

import pyomo.environ as pyo
import pytest
from pyomo.opt import SolverResults

from pyomo_lbp import BilevelBlock
from testbed.cases import build
from tests.attack_problems import attack_case
from tests.problems import solve


def fields(results):
    return {line[:20].strip(): line[20:] for line in str(results).splitlines() if line[0] != " "}


def test_a_result_prints_as_a_summary(trap):
    results = solve(trap, "lbp_global")
    shown = fields(results)
    assert list(shown) == [
        "Status",
        "Why",
        "Proof",
        "Leader objective",
        "Follower objective",
        "Bound",
        "Gap",
        "Time",
        "Method",
    ]
    assert [shown[key] for key in ("Status", "Leader objective", "Bound", "Gap")] == [
        "optimal",
        "102",
        "102",
        "0%",
    ]
    assert (
        str(results)
        == results._repr_mimebundle_()["text/plain"]
        == str(results.bilevel)
        == str(pickle.loads(pickle.dumps(results)))
    )


def test_what_a_result_lacks_is_left_out(trap):
    assert list(fields(solve(trap, timelimit=0))) == ["Status", "Why", "Time", "Method"]


def test_it_is_still_pyomos_result(trap):
    results, text = solve(trap), io.StringIO()
    results.write(ostream=text)
    assert isinstance(results, SolverResults) and "Termination condition: optimal" in text.getvalue()


@pytest.mark.parametrize(
    ("method", "certified", "words"), [("milp", False, "solver's word"), ("enumerate", True, "certificates")]
)
def test_the_two_kinds_of_proof_are_told_apart(method, certified, words):
    results = solve(build(attack_case("flow", 1)), "lbp_global", method=method)
    assert results.bilevel.certified is certified
    assert words in fields(results)["Proof"]


@pytest.mark.parametrize(("items", "certified"), [(3, True), (16, False)])
def test_a_large_integer_follower_rests_on_highs(items, certified):
    m = pyo.ConcreteModel()
    m.game = BilevelBlock()
    leader, follower = m.game.leader, m.game.follower
    leader.x, follower.y = pyo.Var(within=pyo.Binary), pyo.Var(range(items), within=pyo.Binary)
    weight = sum((20 + k * k) * y for k, y in follower.y.items())
    follower.room = pyo.Constraint(expr=weight <= 17 * items - 7 * leader.x)
    follower.value = pyo.Objective(expr=weight + 3 * sum(follower.y.values()), sense=pyo.maximize)
    leader.cost = pyo.Objective(expr=leader.x + follower.y[0])
    report = solve(m, "lbp_global").bilevel
    assert (report.status, report.certified) == ("optimal", certified)

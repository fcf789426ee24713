import math

import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelError
from pyomo_lbp.examples import e3
from tests.problems import solve, status


@pytest.mark.parametrize(
    ("solver", "options", "message"),
    [
        ("lbp_local", {"time_limit": 3}, "Did you mean 'timelimit'"),
        ("lbp_local", {"options": {"big_m": 3}}, "no option 'big_m'"),
        ("lbp_local", {"options": "nonsense"}, "name=value"),
        ("lbp_local", {"timelimit": -1}, "seconds"),
        ("lbp_local", {"timelimit": math.nan}, "seconds"),
        ("lbp_local", {"start": "best"}, "'relaxation'"),
        ("lbp_local", {"start": "current"}, "value on the leader variable 'game.leader.x'"),
        ("lbp_local", {"starts": 0}, "from 1"),
        ("lbp_local", {"executor": 4}, "Executor"),
        ("lbp_local", {"backend": "no_such_solver"}, "no_such_solver.*Install"),
        ("lbp_local", {"backend": "lbp_global"}, "not an available LP solver"),
        ("lbp_global", {"gap": "1%"}, "fraction"),
        ("lbp_bigm", {"big_m": -5}, "positive"),
        ("lbp_bigm", {"big_m": {"nowhere": 5}}, "nowhere"),
        ("lbp_bigm", {"big_m": {"game.leader.x": 5}}, "no follower inequality"),
    ],
)
def test_bad_options(solver, options, message, trap, caplog):
    with pytest.raises(BilevelError, match=message):
        solve(trap, solver, **options)
    assert not caplog.records


def test_options_come_from_the_call_before_the_solver_and_do_not_stick():
    solver = pyo.SolverFactory("lbp_local", options={"start": "relaxation"})
    assert status(solver.solve(e3(), options={"start": "auto"})) == "optimal"
    assert status(solver.solve(e3(), timelimit=0)) == "maxTimeLimit"
    assert status(solver.solve(e3())) == "locallyOptimal"

import pyomo.environ as pyo
import pytest

from pyomo_lbp.engines.context import Context
from pyomo_lbp.modeling.compiler import compile_model
from pyomo_lbp.modeling.linear_model import LinearModel
from pyomo_lbp.solvers.current_start import judge_start
from tests.quadratic_problems import cournot, linear_demand


def response(m):
    compiled = compile_model(m)
    found = judge_start(LinearModel(compiled, Context())).point
    return pyo.ComponentMap(zip(compiled.variables, found.point, strict=True))


@pytest.mark.parametrize("price", [0, 2, 3.7, 10, 15])
def test_a_quadratic_follower_answers_by_its_demand_curve(price):
    m = linear_demand()
    m.p.value = price
    assert response(m)[m.game.follower.y] == pytest.approx(min(max((10 - price) / 2, 0), 4), abs=1e-9)


@pytest.mark.parametrize("sold", [0, 5, 12])
def test_rivals_share_what_the_leader_leaves(sold):
    m = cournot(rivals=3)
    m.x.value = sold
    found = response(m)
    assert [found[q] for q in m.q.values()] == pytest.approx([(12 - sold) / 4] * 3, abs=1e-9)

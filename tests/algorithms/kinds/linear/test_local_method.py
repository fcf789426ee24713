import pytest

from pyomo_lbp.examples import e3
from tests.problems import solve


@pytest.mark.parametrize(("x", "end"), [(0.2, 0), (1.9, 2), (50, 2)])
def test_the_current_values_choose_the_local_optimum(x, end):
    m = e3()
    m.x.value = x
    solve(m, start="current")
    assert m.x.value == pytest.approx(end)

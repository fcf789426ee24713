import numpy as np
import pytest

from pyomo_lbp.program.mccormick import planes_below


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_the_planes_lie_below_the_product_and_touch_it_along_two_edges(sign):
    rng = np.random.default_rng(0)
    first, second = (np.sort(rng.uniform(-5, 5, (2, 40)), axis=0) for _ in range(2))
    planes = planes_below(sign, first, second)
    x, y = (rng.uniform(*box) for box in (first, second))
    assert (planes.on_first * x + planes.on_second * y + planes.constant <= sign * x * y + 1e-12).all()
    assert planes.on_first * first + planes.on_second * y + planes.constant == pytest.approx(sign * first * y)


def test_a_corner_that_is_too_far_out_has_no_plane():
    first, second = np.array([[0.0, 0.0], [np.inf, 1.0]]), np.array([[0.0, -1e7], [1.0, 1.0]])
    assert planes_below(1.0, first, second, 1e6).exists.tolist() == [[True, False], [False, True]]

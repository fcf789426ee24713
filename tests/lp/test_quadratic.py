import itertools
import math

import numpy as np
import pytest

from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.lp.certificates import Accuracy
from pyomo_lbp.lp.quadratic import minimiser_of
from pyomo_lbp.lp.tangents import SLOTS, Tangents
from pyomo_lbp.program.arrays import from_dense
from pyomo_lbp.program.squares import Squares
from tests.sweeps import seeds

INF = math.inf


def minimum(matrix, rows, cost, lower, upper):
    """That of cost·z + |rows z|**2."""
    matrix, rows, cost, lower, upper = (np.array(one, float) for one in (matrix, rows, cost, lower, upper))
    squares, box = Squares(from_dense(rows), np.ones(len(rows))), (lower[: len(cost)], upper[: len(cost)])
    minimise = minimiser_of(from_dense(matrix), squares, box, HighsBackend(), Context(), Accuracy())
    return minimise(cost, lower, upper)


def by_active_sets(matrix, rows, cost, lower, upper):
    """The best feasible stationary point of any set of sides, for a definite form."""
    n, whole, hessian = len(cost), np.vstack([np.identity(len(cost)), matrix]), 2 * rows.T @ rows
    points = []
    for sides in itertools.product(*zip(lower, upper, [INF] * len(lower), strict=True)):
        held = np.isfinite(sides)
        if held.sum() == np.linalg.matrix_rank(np.vstack([whole[held], np.zeros(n)])):
            system = np.block([[hessian, whole[held].T], [whole[held], np.zeros((held.sum(),) * 2)]])
            z = np.linalg.solve(system, np.append(-cost, np.array(sides)[held]))[:n]
            points += [z] * bool(((lower - 1e-9 <= whole @ z) & (whole @ z <= upper + 1e-9)).all())
    return min(points, key=lambda z: cost @ z + z @ hessian @ z / 2)


@pytest.mark.parametrize("seed", seeds(40))
def test_the_optimum_is_exact_in_its_coordinates_and_has_a_close_bound(seed):
    rng = np.random.default_rng(seed)
    data = (
        rng.integers(-3, 4, (2, 3)),
        rng.normal(size=(3, 3)) + np.identity(3),
        rng.normal(size=3) * 20,
        rng.choice([0, -2, -INF], 5),
        rng.choice([1, 7, INF], 5),
    )
    found = minimum(*data)
    assert found.primal[:3] == pytest.approx(by_active_sets(*data), rel=1e-8, abs=1e-9)
    assert (
        found.value - 1e-8 * (1 + abs(found.value)) <= found.bound <= found.value + 1e-12 * abs(found.value)
    )


def test_an_optimum_far_beyond_the_first_tangents_is_found():
    assert minimum([[1]], [[1]], [-2e7], [-INF] * 2, [INF] * 2).primal[0] == pytest.approx(1e7, rel=1e-12)


def test_only_a_ray_on_which_no_square_moves_is_unbounded():
    limits = [0, 0, -INF], [INF] * 3
    assert minimum([[1, 1]], [[1, -1]], [-1, 0], *limits).value == -INF
    assert minimum([[1, 1]], [[1, -1]], [-1, 1], *limits).value == pytest.approx(-0.25)


def test_an_empty_program_is_proved_so():
    assert minimum([[1, 1]], [[1, 0]], [0, 0], [0, 0, 3], [1, 1, INF]).value == INF


@pytest.mark.parametrize("u", [-40.0, -1.3, 0.0, 2.0, 9.5])
def test_the_pieces_add_up_to_the_highest_tangent(u):
    tangents = Tangents.over(np.array([-3.0]), np.array([11.0]))
    tangents = tangents.with_points(np.array([0]), np.array([[1.9, 2.2]]), np.array([9.0]))
    points, (lower, upper), value, left = tangents.points[0], tangents.limits, tangents.at_zero[0], u
    assert {1.9, 2.2} < set(points) and len(points) == SLOTS
    for piece in np.argsort(points * np.sign(u)):
        step = np.clip(left, lower[piece], upper[piece])
        value, left = value + 2 * points[piece] * step, left - step
    assert value == pytest.approx((2 * points * u - points**2).max())

import itertools

import numpy as np
import pytest
from scipy import sparse

from pyomo_lbp.lp import whole_points as module
from pyomo_lbp.lp.whole_points import whole_points


def random_parts(seed):
    """Five small integer programs, with their columns and rows shuffled together."""
    rng = np.random.default_rng(seed)
    part = np.append(rng.permutation([0, 1, 2, 3, 4, *rng.integers(5, size=9)]), rng.integers(5, size=7))
    matrix = rng.integers(-3, 4, (7, 14)) * (part[14:, None] == part[:14])
    lower = np.append(rng.integers(-1, 1, 14), rng.choice([-np.inf, -2.5, 0], 7))
    upper = np.append(rng.integers(0, 3, 14) + 0.5, rng.choice([np.inf, 1, 4], 7))
    return sparse.csr_array(matrix.astype(float)), lower, upper, part


@pytest.mark.parametrize("seed", range(20))
def test_each_part_has_exactly_its_feasible_points(seed):
    matrix, lower, upper, part = random_parts(seed)
    listed = whole_points(matrix, lower, upper, part)
    for number in range(5):
        columns, rows = np.flatnonzero(part[:14] == number), np.flatnonzero(part[14:] == number)
        block = matrix.toarray()[np.ix_(rows, columns)]
        box = itertools.product(*(range(int(lower[j]), int(upper[j]) + 1) for j in columns))
        expected = [
            y for y in box if ((lower[14 + rows] <= block @ y) & (block @ y <= upper[14 + rows])).all()
        ]
        assert sorted(map(tuple, listed.points.toarray()[listed.part == number][:, columns])) == expected


def test_a_part_with_too_many_points_or_no_bound_is_left_out_whole(monkeypatch):
    monkeypatch.setattr(module, "_MOST_POINTS", 4)
    part, upper = np.array([0, 0, 1, 1, 1, 1, 2, -1]), np.array([1.0] * 6 + [np.inf, 1.0])
    listed = whole_points(sparse.csr_array((0, 8)), np.zeros(8), upper, part)
    assert listed.part.tolist() == [0] * 4

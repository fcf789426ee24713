import numpy as np

from pyomo_lbp.program.arrays import from_dense
from pyomo_lbp.program.parallel import parallel_rows


def test_multiples_are_found_despite_rounding():
    row = np.array([0.3, 0.0, -0.7])
    rows = [row, [0, 0, 0], -0.1 * row, [0.3, 0, -0.7000001], [0, 0, 0], [0, 2, 0], [0, -1, 0], 3 * row]
    first, factor = parallel_rows(from_dense(np.array(rows)))
    assert first.tolist() == [0, 1, 0, 3, 4, 5, 5, 0]
    assert np.allclose(factor, [1, 1, -0.1, 1, 1, 1, -0.5, 3])

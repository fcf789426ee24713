import numpy as np
from scipy import sparse

from pyomo_lbp.program.networks import arcs_of

TRIANGLE = np.array([[1.0, 0, -1, 1], [-1, 1, 0, 0], [0, -1, 1, 0]])


def test_a_network_is_found_under_any_scaling():
    columns = np.array([2, -0.3, 7, 1])
    flow = arcs_of(sparse.csr_array(TRIANGLE * columns * np.array([[1], [-0.1], [1e3]]))).flow
    assert np.allclose(flow / flow[3], np.abs(columns))


def test_a_gain_an_odd_cycle_or_a_third_entry_is_no_network():
    for place, value in (((0, 0), 1.001), ((0, 0), -1), ((2, 0), 1)):
        matrix = TRIANGLE.copy()
        matrix[place] = value
        assert arcs_of(sparse.csr_array(matrix)) is None

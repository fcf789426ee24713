from fractions import Fraction

import numpy as np
from scipy import sparse

from pyomo_lbp.lp.exact import ExactMatrix, to_exact, to_floats


def test_exact_products_keep_what_floats_lose():
    matrix = ExactMatrix(sparse.csr_array(np.array([[1e19, 0.1, -1e19], [0, 0, 0]])))
    expected = float(Fraction(0.1) * 7)
    assert to_floats(matrix @ to_exact(np.array([3.0, 7.0, 3.0]))).tolist() == [expected, 0]

import itertools

import numpy as np

from pyomo_lbp.algorithms.interdiction.spending import Spending


def test_a_budget_is_filled_whenever_it_can_be():
    weights = [4, 6, 9, 6, 0]
    decisions = [np.array(counts, dtype=float) for counts in itertools.product((0, 1), repeat=5)]
    for least, most in ((12, 12), (13, 14), (7, 8), (19, 19)):
        for counts in (counts for counts in decisions if counts @ weights <= most):
            filled = Spending(1, weights, least, most).filled(counts)
            can = any((other >= counts).all() and least <= other @ weights <= most for other in decisions)
            assert (filled >= counts).all()
            assert (least <= filled @ weights <= most) == can

import math

import pytest

from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.progress import GapReached, Progress
from pyomo_lbp.algorithms.outcome.verdict import NoOptimum, Status
from pyomo_lbp.lp.certificates import Solution


def face(value):
    return Face(Face.empty().tight, Solution(value))


def test_only_a_gain_beyond_the_margin_counts_and_no_bound_passes_the_best():
    best = Incumbent(lambda _: 0.1, to_beat=5.0)
    assert [best.offer(face(value), "test") for value in (4.95, 4.0, 3.95, math.inf)] == [
        False,
        True,
        False,
        False,
    ]
    best.raise_bound(3.8)
    assert not best.is_optimal
    best.raise_bound(9.0)
    assert (best.bound, best.is_optimal) == (4.0, True)
    with pytest.raises(NoOptimum) as proved:
        best.offer(Face.unbounded(), "test")
    assert proved.value.verdict.status is Status.UNBOUNDED


def test_the_gap_counts_the_objectives_constant_and_proves_no_optimum():
    best = Incumbent(lambda _: 1e-9)
    best.offer(face(10.0), "test")
    progress = Progress(best, constant=90.0, gap=0.02)
    progress.update(7.0, best.value)
    with pytest.raises(GapReached) as proved:
        progress.update(8.5, best.value)
    assert proved.value.verdict.status is Status.FEASIBLE and "1.500%" in proved.value.verdict.message

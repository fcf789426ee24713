import math
import random

import numpy as np
import pytest
from scipy import sparse

from benchmarks.exact.oracle import RationalOracle
from pyomo_lbp.lp import highs
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.lp.context import Context
from pyomo_lbp.lp.highs import HighsBackend
from pyomo_lbp.lp.interface import Answer
from tests.problems import build, point, random_case, solve, status

INF = math.inf


def lp(rows):
    return LinearProgram(sparse.csr_array(np.array(rows, dtype=float)), HighsBackend(), Context())


def arrays(*lists):
    return [np.array(values, dtype=float) for values in lists]


def test_a_small_miss_counts_among_huge_terms():
    program = lp([[1, -1]])
    assert program.solve(*arrays([0, 0], [1e19, 1e19, 3], [1e19, 1e19, INF])).value == INF
    assert program.solve(*arrays([1, -1], [0, 1e19, 3], [INF, 1e19, INF])).value == 3


def test_rounded_data_is_not_called_empty_or_unbounded():
    assert lp([[1, 1]]).solve(*arrays([1, 0], [0.1, 0.2, -INF], [1, 1, 0.3])).value == pytest.approx(0.1)
    level = lp([[1, -1]]).solve(*arrays([0.3, -(0.1 + 0.2)], [0, 0, 0], [INF, INF, INF]))
    assert level.value == pytest.approx(0)


LIES = {
    "empty": lambda answer, rng: Answer(INF),
    "unbounded": lambda answer, rng: Answer(-INF),
    "no certificate": lambda answer, rng: Answer(answer.value, answer.columns),
    "wrong point": lambda answer, rng: spoilt(answer, "columns", rng),
    "wrong duals": lambda answer, rng: spoilt(answer, "row_duals", rng),
}


def spoilt(answer, field, rng):
    if getattr(answer, field) is not None:
        setattr(
            answer, field, getattr(answer, field) + [rng.choice([-1, 0, 1]) for _ in getattr(answer, field)]
        )
    return answer


@pytest.mark.parametrize("lie", LIES)
def test_a_backend_that_lies_changes_no_claim(lie, monkeypatch):
    rng = random.Random(0)

    class Liar(highs._HighsEngine):
        def solve(self, *arguments):
            answer = super().solve(*arguments)
            return LIES[lie](answer, rng) if rng.random() < 0.5 else answer

    monkeypatch.setattr(HighsBackend, "engine", lambda _, matrix, context: Liar(matrix, context))
    for seed in range(30):
        oracle = RationalOracle(random_case(seed, integers=seed % 3 == 0))
        results = solve(m := build(oracle.case), "lbp_global")
        assert status(results) == oracle.status
        if oracle.status == "optimal":
            assert results.bilevel.leader_objective == pytest.approx(oracle.optimum, abs=1e-6)
            assert oracle.is_near_feasible(point(m))

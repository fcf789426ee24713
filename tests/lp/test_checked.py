import math
import random

import numpy as np
import pytest
from scipy import sparse

from pyomo_lbp.engines import highs
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.engines.interface import Answer
from pyomo_lbp.lp.checked import LinearProgram
from testbed.cases import build, point
from testbed.exact.oracle import RationalOracle
from tests.problems import random_case, solve, status
from tests.sweeps import seeds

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


def test_a_best_move_that_is_all_rounding_is_no_move():
    # The last column is the total of four others, each of which can fall by less than a trace.
    sides = [*[-8e-12] * 4, -INF, 0], [*[INF] * 5, 0]
    program = lp([[1, 1, 1, 1, -1]])
    best = program.solve_for_move(*arrays([0, 0, 0, 0, 1], *sides), negligible=1e-9)
    assert (best.value, best.primal.any(), program.context.refined) == (0, False, 0)
    assert best.bound == pytest.approx(-3.2e-11, abs=1e-15)
    assert best.dual.tolist() == [1, 1, 1, 1, 0, -1]


@pytest.mark.parametrize("side, negligible", [(-8e-12, 1e-12), (8e-12, 1e-9)])
def test_a_tiny_move_is_made_if_it_counts_or_is_forced(side, negligible):
    sides = [*[side] * 4, -INF, 0], [*[INF] * 5, 0]
    best = lp([[1, 1, 1, 1, -1]]).solve_for_move(*arrays([0, 0, 0, 0, 1], *sides), negligible)
    assert best.value == pytest.approx(4 * side, abs=1e-15)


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
    for seed in seeds(30):
        oracle = RationalOracle(random_case(seed, integers=seed % 3 == 0))
        results = solve(m := build(oracle.case), "lbp_global")
        assert status(results) == oracle.status
        if oracle.status == "optimal":
            assert results.bilevel.leader_objective == pytest.approx(oracle.optimum, abs=1e-6)
            assert oracle.is_near_feasible(point(m))

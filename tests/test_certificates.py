"""The checks between a backend and the algorithms."""

import math
import random
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

from benchmarks.rational import RationalOracle
from pyomo_lbp.lp import highs
from pyomo_lbp.lp.certificates import Accuracy, Checker
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.lp.clock import Clock
from pyomo_lbp.lp.exact import ExactMatrix, to_exact, to_floats
from pyomo_lbp.lp.highs import HighsBackend
from pyomo_lbp.lp.interface import Answer
from pyomo_lbp.modeling.compiled import compile_model
from pyomo_lbp.program.tightening import tighten_links
from tests.problems import build, point, random_case, solve, status

INF = math.inf


def lp(rows):
    return LinearProgram(sparse.csr_array(np.array(rows, dtype=float)), HighsBackend(), Clock())


def arrays(*lists):
    return [np.array(values, dtype=float) for values in lists]


def test_exact_products_keep_what_floats_lose():
    matrix = ExactMatrix(sparse.csr_array(np.array([[1e19, 0.1, -1e19], [0, 0, 0]])))
    expected = float(Fraction(0.1) * 7)
    assert to_floats(matrix @ to_exact(np.array([3.0, 7.0, 3.0]))).tolist() == [expected, 0]


def test_a_small_reduced_cost_counts_over_a_huge_range():
    checker = Checker(sparse.csr_array(np.ones((1, 2))), Accuracy())
    cost, duals, lower, upper = arrays([1, 1 - 1e-10], [1], [0, 0, 1], [INF, 1e12, INF])
    assert checker.bound(cost, duals, lower, upper)[0] == pytest.approx(-99, rel=1e-3)
    upper[1] = INF
    assert checker.bound(cost, duals, lower, upper)[0] == -INF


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

    monkeypatch.setattr(HighsBackend, "engine", lambda _, matrix, clock: Liar(matrix, clock))
    for seed in range(30):
        oracle = RationalOracle(random_case(seed, integers=seed % 3 == 0))
        results = solve(m := build(oracle.case), "lbp_global")
        assert status(results) == oracle.status
        if oracle.status == "optimal":
            assert results.bilevel.leader_objective == pytest.approx(oracle.optimum, abs=1e-6)
            assert oracle.is_near_feasible(point(m))


def linked(cap_level):
    def spec(level, ub, integer=False):
        return {"level": level, "lb": 0, "ub": ub, "integer": integer}

    case = {
        "vars": {"x": spec("leader", 1, True), "y": spec("follower", None)},
        "leader": {"sense": "min", "obj": {"x": 1}, "const": 0, "rows": []},
        "follower": {"sense": "max", "obj": {"y": 1}, "const": 0, "rows": []},
    }
    case["follower"]["rows"].append({"coef": {"x": -1e9, "y": -1}, "lb": -1e9 - 2, "ub": None})
    case[cap_level]["rows"].append({"coef": {"y": 1}, "lb": None, "ub": 9})
    return compile_model(build(case)).program


def test_a_link_is_tightened_by_the_followers_own_rows_alone():
    tightened = tighten_links(linked("follower"))
    assert (tightened.matrix.toarray()[0].tolist(), tightened.lower[2]) == ([-8, -1], -10)
    assert tighten_links(program := linked("leader")) is program

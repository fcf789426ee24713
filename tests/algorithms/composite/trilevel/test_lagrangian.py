import math

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_lbp.algorithms.composite.trilevel import lagrangian, master
from pyomo_lbp.algorithms.composite.trilevel.dive import dive
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.engines.milp import Ending, MixedIntegerSolution
from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import from_dense
from pyomo_lbp.program.milp import MixedIntegerProgram
from testbed.models.discrete import quick_starts
from tests.problems import solve


def cut_for_trucks():
    """The columns are x, the period's cost and its trucks. A load of 9 - x takes trucks of 4, at 10 each."""
    matrix, cost = from_dense(np.array([[1.0, 0, 4], [0, 1, -10]])), np.array([3.0, 1, 0])
    lower, upper = np.array([0, -np.inf, 0, 9, 0]), np.array([3, np.inf, 5, np.inf, np.inf])
    milp, context = MixedIntegerProgram(matrix, cost, lower, upper, np.array([False, False, True])), Context()
    relaxed = LinearProgram(matrix, HighsBackend(), context).solve(cost, lower, upper)
    assert relaxed.value == pytest.approx(22.5)
    return lagrangian.lagrangian_cut(milp, np.arange(2), 2, relaxed, context)


def test_a_cut_has_the_cost_of_whole_trucks():
    cut = cut_for_trucks()
    assert (cut.slope, cut.point) == (pytest.approx([3, 1]), pytest.approx([1, 20]))
    assert 23 - 1e-2 < cut.floor <= 23


def test_a_floor_that_the_second_solve_beats_is_dropped(monkeypatch):
    solved = lagrangian._solved

    def misled(milp, options, context):
        if options.cutoff < math.inf:
            return solved(milp, options, context)
        return MixedIntegerSolution(Ending.SOLVED, np.array([0.0, 30, 3]), 30.0)

    monkeypatch.setattr(lagrangian, "_solved", misled)
    assert cut_for_trucks().floor == -math.inf


def test_the_cuts_close_a_gap_and_keep_the_optimum(monkeypatch):
    def bound_at_a_gap():
        report = solve(quick_starts(2, 4, 2, pyo.Binary), "lbp_global", gap=0.02).bilevel
        return report.bound, report.worst_case_bound

    bound, ceiling = bound_at_a_gap()
    monkeypatch.setattr(master, "lagrangian_cut", lambda *_: None)
    best = solve(quick_starts(2, 4, 2, pyo.Binary), "lbp_global").bilevel.leader_objective
    assert 0.999 * best < bound <= best <= ceiling + 1e-6
    assert bound_at_a_gap()[0] < bound


def test_a_dive_ends_though_a_guess_leaves_a_held_integer_off_its_value():
    class Sloppy:
        def guess(self, cost, lower, upper):
            context.count_lp()
            return Solution(0.0, lower - 1e-4)

        def find_point(self, cost, lower, upper):
            return Solution(0.0, lower)

    context, found = Context(), None
    with context.allowing(5):
        found = dive(Sloppy(), np.ones(1), (np.ones(1), np.ones(1)), np.arange(1))
    assert found.primal == [1]

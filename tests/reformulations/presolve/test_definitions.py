"""Reductions that are valid in an LP, and would change a bilevel problem."""

import pytest

from tests.reformulations.presolve.problems import assert_right, case_of, presolved, row

BOX = {"y": (0, 4), "w": (0, 4)}
TIE = [row({"y": 1, "w": 1, "x": -1}, 2)]


def test_a_leader_row_is_no_bound_of_the_follower():
    case = case_of(
        {"x": (0, 4)},
        {"y": (0, 7)},
        {"x": -1},
        {"y": -1},
        [row({"y": 1}, ub=3)],
        [row({"y": 1, "x": -2}, ub=0)],
    )
    assert presolved(case).upper[1] == 7
    assert_right(case)


def test_a_leader_row_defines_no_variable_of_the_follower():
    assert_right(
        case_of({"x": (0, 3)}, BOX, {"x": -1}, {"y": 1, "w": 2}, [row({"y": 1, "w": -1}, 3, 3)], TIE)
    )


@pytest.mark.sweep
@pytest.mark.parametrize("ties", ["optimistic", "pessimistic"])
@pytest.mark.parametrize("upper", [0, None])
@pytest.mark.parametrize("other", [0, 2])
def test_a_variable_of_the_leader_cannot_follow_pessimistic_ties(ties, upper, other):
    decisions, naming = {"x": (0, 2, "integer"), "t": (None, None)}, row({"t": 1, "y": -1}, 0, upper)
    case = case_of(decisions, BOX, {"t": 1, "w": other, "x": -1}, {"y": 1, "w": 1}, [naming], TIE)
    assert (presolved(case, ties).n == 3) == (ties == "optimistic" or (upper is None and not other))
    assert_right(case, ties)


def test_a_row_with_a_dual_keeps_all_its_duals():
    rows = [row({"y": 1}, 2, dual="price"), row({"y": 2, "x": -1}, 4), row({"y": 3}, 6)]
    for cost in (1, -1):
        assert_right(case_of({"x": (0, 3)}, {"y": (0, 9)}, {"price": cost, "x": 0.1}, {"y": 5}, (), rows))


def test_whole_numbers_beside_a_big_m_stay_whole():
    rows = [row({"y": 3}, ub=10), row({"y": 1, "x": -1e9}, ub=0)]
    problem = presolved(case_of({"x": (0, 1)}, {"y": (0, 9)}, {"x": 1, "y": -1}, {"y": -1}, (), rows))
    assert problem.upper[1] == 9


def test_a_constant_that_would_swamp_a_side_stays_a_variable():
    case = case_of(
        {"x": (1e12, 1e12)},
        BOX,
        {"y": 1},
        {"y": 1, "w": 2},
        (),
        [row({"y": 1, "w": 1, "x": 0.1}, 1e11 + 0.3)],
    )
    assert presolved(case).n == 3

import pytest

from testbed.cases import build
from tests.attack_problems import grid_attack
from tests.problems import solve, status
from tests.reformulations.presolve.problems import presolved, row


def with_sums(level, miss=0.0, bend=1.0):
    """A grid with two more rows, each a combination of three balances."""
    case = grid_attack(4, budget=3, seed=0)
    balances = case["follower"]["rows"][-16:]
    for nodes in ((0, 5, 10), (5, 7, 13)):
        total, side = {}, miss
        for node, weight in zip(nodes, (1, 0.3, -2), strict=True):
            side += weight * balances[node]["lb"]
            for name, value in balances[node]["coef"].items():
                total[name] = total.get(name, 0) + weight * value
        total[next(iter(total))] *= bend
        case[level]["rows"].append(row(total, side, side))
    return case


def test_combinations_of_balances_go_and_leave_the_network():
    plain, problem = presolved(grid_attack(4, budget=3, seed=0)), presolved(with_sums("follower"))
    assert (problem.matrix != plain.matrix).nnz == 0


@pytest.mark.parametrize("change", [{"miss": 1e-6}, {"bend": 1 + 1e-8}])
def test_a_row_that_is_only_nearly_dependent_stays(change):
    plain, problem = presolved(grid_attack(4, budget=3, seed=0)), presolved(with_sums("follower", **change))
    assert problem.matrix.shape[0] == plain.matrix.shape[0] + 2


def test_a_combination_with_another_side_is_infeasible():
    assert status(solve(build(with_sums("follower", miss=1e-3)), "lbp_global")) == "infeasible"

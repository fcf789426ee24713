import pytest

from pyomo_lbp.algorithms.interdiction import covers
from pyomo_lbp.algorithms.interdiction import tasks as decision_search
from pyomo_lbp.algorithms.tree import cuts
from testbed.cases import build
from tests.attack_problems import grid_attack
from tests.problems import solve, use_only


@pytest.mark.sweep
@pytest.mark.parametrize("cramped", [False, True])
def test_cuts_agree_with_enumeration_and_the_milp(cramped, monkeypatch):
    monkeypatch.setattr(decision_search, "beam_search", lambda *_: None)
    if cramped:
        monkeypatch.setattr(cuts, "_MOST_IDLE_CUTS", 3)
        monkeypatch.setattr(covers, "_MOST_ENTRIES", 0)
    methods = (
        decision_search.search_with_cuts,
        decision_search.solve_dual_milp,
        decision_search.enumerate_decisions,
    )
    for seed in range(4):
        found = {}
        for method in methods[:: 1 + cramped]:
            use_only(monkeypatch, method)
            report = solve(build(grid_attack(4, budget=5.5, seed=seed)), "lbp_global").bilevel
            found[report.proof] = round(report.leader_objective, 6)
        assert (len(found), len(set(found.values()))) == (3 - cramped, 1)

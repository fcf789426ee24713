import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelError
from pyomo_lbp.algorithms.composite import parts
from pyomo_lbp.algorithms.composite.joined import search
from pyomo_lbp.examples import e3
from testbed.models.tied import battery, shared_depots
from tests.executors import EXECUTORS
from tests.tied_problems import by, checked_optima


@pytest.fixture
def splits(monkeypatch):
    found, split_of = [], search.split_of
    monkeypatch.setattr(
        search, "split_of", lambda *arguments: found.append(split_of(*arguments)) or found[-1]
    )
    return found


@pytest.mark.parametrize("kind", ["plain", "duals", "tolls", "integer_followers"])
def test_the_search_agrees_with_exact_enumeration(kind):
    methods = checked_optima("parts", kind, range(20))
    assert methods["parts"] >= 3


def test_depots_join_the_regions_and_equal_regions_are_solved_once(splits):
    report = by("parts", shared_depots(1, regions=6, sorts=2))
    (split,) = splits
    assert (len(split.joining), split.falls_apart) == (3, True)
    assert sorted(len(part.columns) for part in split.parts) == [3, 3]
    assert report.proof == "Search over the joining variables"
    assert report.leader_objective == pytest.approx(
        3 * by("branch", shared_depots(1, regions=2)).leader_objective
    )


def test_a_row_over_all_parts_stays_in_the_master(splits):
    model = shared_depots(2, regions=3)
    model.cap = pyo.Constraint(expr=sum(game.follower.bought[0] for game in model.game.values()) <= 2)
    assert by("parts", model, gap=0.02).bound >= by("branch", model).leader_objective - 1e-6
    assert not splits[0].falls_apart


@pytest.mark.slow
def test_a_continuous_size_joins_days_with_ramps():
    model = battery(3, days=2, hours=3, buses=4, ramps=True)
    report = by("parts", model)
    assert report.leader_objective == pytest.approx(by("branch", model).leader_objective, rel=1e-6)


def test_one_follower_has_no_parts():
    with pytest.raises(BilevelError, match="no parts that only the leader"):
        by("parts", e3())


def test_a_node_limit_leaves_a_true_bound():
    best = by("branch", shared_depots(0, regions=4)).leader_objective
    report = by("parts", shared_depots(0, regions=4), node_limit=12)
    assert report.status == "maxIterations"
    assert report.bound >= best - 1e-6


def test_equal_independent_parts_are_solved_once(monkeypatch):
    solved, solve_part = [], parts._Parts._solve
    monkeypatch.setattr(
        parts._Parts, "_solve", lambda self, *more: solved.append(more[0]) or solve_part(self, *more)
    )
    many, two = shared_depots(1, regions=12, sorts=2), shared_depots(1, regions=2)
    many.open.fix(1)
    two.open.fix(1)
    value = by("auto", many).leader_objective
    assert 0 < len(set(solved)) <= 2
    assert value == pytest.approx(6 * by("auto", two).leader_objective)


@pytest.mark.parametrize("executor", EXECUTORS)
def test_workers_solve_the_parts(executor):
    expected = by("branch", shared_depots(0, regions=4)).leader_objective
    with executor() as pool:
        assert by("parts", shared_depots(0, regions=4), executor=pool).leader_objective == pytest.approx(
            expected
        )

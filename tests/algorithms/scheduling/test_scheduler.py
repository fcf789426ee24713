"""The methods share their effort, and it goes to the one that gains."""

import math
from types import SimpleNamespace

import pytest

from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import Status, Verdict
from pyomo_lbp.algorithms.scheduling import scheduler as contest
from pyomo_lbp.algorithms.scheduling.scheduler import Contest
from pyomo_lbp.algorithms.scheduling.solver import Settings, Solver
from pyomo_lbp.algorithms.scheduling.task import Entry, Unpaused
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.errors import NumericalError
from testbed.cases import build
from tests.attack_problems import grid_attack
from tests.problems import solve

STEP = 10_000


class Scripted:
    """A search of so many steps, whose bound after each is given by a function."""

    unsearched, open_nodes, abandoned = None, 1, math.inf

    def __init__(self, solver, steps, bound_after):
        self.incumbent, self.context = solver.incumbent, solver.context
        self.steps, self.taken, self.bound_after = steps, 0, bound_after

    finished = property(lambda self: self.taken >= self.steps)
    bound = property(lambda self: self.bound_after(self.taken))

    def advance(self):
        self.taken += 1
        self.context.ticks += STEP


def stuck(_):
    return -1.0


def run(*scripts):
    """The winner's name, and the steps that each method took. A script is (name, steps, bounds, fails)."""
    program = SimpleNamespace(constant=0.0, integer=SimpleNamespace(any=lambda: False))
    solver, searches = (
        Solver(program, Settings(HighsBackend()), Context(), Incumbent(lambda _: 1e-9, 0.0)),
        {},
    )

    def method(name, steps, bound_after, fails=False):
        search = searches[name] = Scripted(solver, steps, bound_after)

        def conclude():
            if fails:
                raise NumericalError(name)
            return Verdict(Status.OPTIMAL, "", name)

        def unpaused(_, give_way):
            while not search.finished:
                search.advance()
                give_way(search.bound)
            return conclude()

        return Unpaused(unpaused) if name == "MILP" else lambda _: Entry(name, search, None, conclude)

    verdict = Contest(solver, [method(*script) for script in scripts]).run()
    return verdict.proof, {name: search.taken for name, search in searches.items()}


@pytest.mark.parametrize("first", ["first", "MILP"])
def test_a_quick_first_method_runs_alone(first):
    assert run((first, 10, stuck), ("second", 1, stuck)) == (first, {first: 10, "second": 0})


@pytest.mark.parametrize("first", ["first", "MILP"])
def test_the_others_delay_a_proof_by_under_a_tenth(first):
    winner, taken = run((first, 1000, stuck), ("second", math.inf, stuck), ("third", math.inf, stuck))
    assert winner == first
    assert 0 < taken["second"] + taken["third"] < 100
    assert abs(taken["second"] - taken["third"]) <= 1


@pytest.mark.parametrize("first", ["first", "MILP"])
def test_effort_goes_to_the_method_that_gains(first):
    winner, taken = run(
        (first, math.inf, stuck), ("second", 1000, lambda steps: math.log2(steps / 1000 + 1e-9))
    )
    assert winner == "second"
    assert taken[first] < 2000  # at its first share, the second would have waited for 12,500


def test_a_method_that_stops_gaining_loses_the_lead_again():
    winner, taken = run(
        ("first", 3000, stuck), ("second", math.inf, lambda steps: -0.001 - 0.1 * max(10 - steps, 0))
    )
    assert winner == "first"
    assert taken["second"] < 400


@pytest.mark.parametrize("first", ["first", "MILP"])
def test_the_next_method_goes_on_where_one_fails(first):
    assert run((first, 5, stuck, True), ("second", 5, stuck))[0] == "second"
    with pytest.raises(NumericalError, match="second"):
        run((first, 5, stuck, True), ("second", 5, stuck, True))


def test_runs_repeat_beside_a_milp(monkeypatch):
    monkeypatch.setattr(contest, "_HEAD_START", 0)
    monkeypatch.setattr(contest, "_OTHERS_SHARE", 0.5)
    case = grid_attack(5, budget=6, seed=1, twins=False)
    first, second = (solve(build(case), "lbp_global").bilevel for _ in range(2))
    assert (first.proof, first.lps, first.nodes) == (second.proof, second.lps, second.nodes)


def test_a_search_that_can_prove_nothing_drops_out(monkeypatch):
    def advance(search, usual=Scripted.advance):
        usual(search)
        search.abandoned = -math.inf if search.steps == 500 and search.taken == 3 else search.abandoned

    monkeypatch.setattr(Scripted, "advance", advance)
    assert run(("first", 500, stuck), ("second", 40, stuck)) == ("second", {"first": 3, "second": 40})

"""The methods share their effort, and it goes to the one that gains."""

import math
from functools import partial
from types import SimpleNamespace

import pytest

from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.share import Share
from pyomo_lbp.algorithms.outcome.verdict import SEARCH_EXHAUSTED, Status, Verdict
from pyomo_lbp.algorithms.scheduling import scheduler
from pyomo_lbp.algorithms.scheduling.scheduler import Scheduler
from pyomo_lbp.algorithms.scheduling.search_task import SearchTask
from pyomo_lbp.algorithms.scheduling.solver import Settings, Solver, routine
from pyomo_lbp.algorithms.scheduling.task import Report, Routine, Unsuitable, completed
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


def bare_solver():
    program = SimpleNamespace(constant=0.0, integer=SimpleNamespace(any=lambda: False))
    return Solver(program, None, Settings(HighsBackend()), Context(), Incumbent(lambda _: 1e-9, 0.0))


def run(*scripts, heuristics=()):
    """The winner's name, and the steps that each method took. A script is (name, steps, bounds, fails)."""
    solver, searches = bare_solver(), {}

    def method(name, steps, bound_after, fails=False):
        search = searches[name] = Scripted(solver, steps, bound_after)

        def conclude():
            if fails:
                raise NumericalError(name)
            return Verdict(Status.OPTIMAL, "", name)

        def milp(_):
            while not search.finished:
                search.advance()
                yield search.bound
            return conclude()

        if name == "MILP":
            return routine(name)(milp)
        return lambda solver: SearchTask(name, solver, search, None, conclude)

    verdict = completed(Scheduler(solver, [method(*script) for script in scripts], heuristics).steps())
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
    monkeypatch.setattr(scheduler, "_HEAD_START", 0)
    monkeypatch.setattr(scheduler, "_RIVALS_SHARE", 0.5)
    case = grid_attack(5, budget=6, seed=1, twins=False)
    first, second = (solve(build(case), "lbp_global").bilevel for _ in range(2))
    assert (first.proof, first.lps, first.nodes) == (second.proof, second.lps, second.nodes)


def test_a_search_that_can_prove_nothing_drops_out(monkeypatch):
    def advance(search, usual=Scripted.advance):
        usual(search)
        search.abandoned = -math.inf if search.steps == 500 and search.taken == 3 else search.abandoned

    monkeypatch.setattr(Scripted, "advance", advance)
    assert run(("first", 500, stuck), ("second", 40, stuck)) == ("second", {"first": 3, "second": 40})


def test_a_heuristic_gets_its_share_and_is_dropped_if_it_fails():
    turns = []

    def heuristic(rate, last_turn, solver):
        def steps():
            while turns.count(rate) < last_turn:
                turns.append(rate)
                solver.context.ticks += STEP
                yield None
            raise NumericalError("Injected.")

        return Routine("heuristic", steps(), solver.context, Share(solver.context, rate))

    makers = [partial(heuristic, 0.2, math.inf), partial(heuristic, 0.5, 3)]
    assert run(("first", 400, stuck), heuristics=makers)[0] == "first"
    assert (turns.count(0.2), turns.count(0.5)) == (pytest.approx(100, abs=3), 3)


def test_the_limits_of_a_paused_routine_do_not_bind_the_others():
    context = Context()

    def steps():
        with context.allowing(1):
            while True:
                yield None
                context.count_lp()
        return SEARCH_EXHAUSTED

    task = Routine("inner", steps(), context)
    task.step()
    for _ in range(3):
        context.count_lp()
    assert task.step() == Report(is_done=True, outcome=SEARCH_EXHAUSTED)
    context.count_lp()
    assert context.lps == 4


def test_a_milp_that_loses_is_stopped():
    closed = []

    @routine("MILP")
    def milp(solver):
        try:
            while True:
                solver.context.ticks += STEP
                yield -1.0
        finally:
            closed.append(True)

    def search(solver):
        return SearchTask("second", solver, Scripted(solver, 5, stuck), None, lambda: SEARCH_EXHAUSTED)

    scheduling = Scheduler(bare_solver(), [milp, search])
    assert (completed(scheduling.steps()), closed) == (SEARCH_EXHAUSTED, [True])


def test_the_reason_of_a_method_that_does_not_suit_is_returned():
    scheduling = Scheduler(bare_solver(), [lambda _: Unsuitable("it is Sunday")])
    assert completed(scheduling.steps()) == Unsuitable("it is Sunday")

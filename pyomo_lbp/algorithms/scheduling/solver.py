"""The state that the tasks of one solve share, and what a kind of program has to list for them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, wraps
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pyomo_lbp.algorithms.diagnostics.infeasible_follower import find_infeasible_decision
from pyomo_lbp.algorithms.equilibrium.first_steps import step_zero
from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.follower.attacks import Attacks
from pyomo_lbp.algorithms.follower.oracle import Oracle, OracleKind
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent, Lead
from pyomo_lbp.algorithms.outcome.progress import Progress
from pyomo_lbp.algorithms.outcome.verdict import Verdict, no_feasible_face
from pyomo_lbp.algorithms.scheduling.forecast import Outlook
from pyomo_lbp.algorithms.scheduling.task import Routine, Steps, Task, Unsuitable
from pyomo_lbp.algorithms.tree.branch_and_cut import BranchAndCut
from pyomo_lbp.algorithms.tree.search import Search
from pyomo_lbp.algorithms.verification.output import Verified
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import Floats, Mask
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.milp import MixedIntegerProgram

# LPs on a small program cost about as much as this many entries of a large one.
_LP_OVERHEAD = 10_000
# The LPs that look for a decision without a response, before a search over vertices is set up.
_PROBING_LPS = 8
# A leader is hard from so many integers of its own.
_MANY_UNSEEN = 50


Finding = TypeVar("Finding")
# Proposes a point of the program whose decision is feasible, given the best point and the bound so far.
Proposer = Callable[[Incumbent], Floats | None]


@dataclass(frozen=True, eq=False)
class Settings:
    """`start` is "auto", "relaxation", or a point whose decision to start from. `gap` is relative.

    If the global `method` that was asked for does not suit, a solve that `insists` raises OptionError, and
    any other chooses for itself. The point `in_hand` is returned if the solve ends without a better one.
    `first_point` has the decision of one that was found before the set-up, and its cost. The `heuristics` are
    the user's.
    """

    backend: Backend
    start: str | Floats = "auto"
    starts: int = 1
    seed: int = 0
    executor: Executor | None = None
    gap: float = 0.0
    method: str = "auto"
    insists: bool = True
    in_hand: Verified | None = None
    first_point: tuple[Floats, float] | None = None
    heuristics: Sequence[Proposer] = ()


class Solver:
    """One solve of a scaled, linear program. A `Subsolve` makes another within it.

    Each finding is made once, when a task first asks for it.
    """

    # The point of step 0, once `solve_relaxation` has found it.
    relaxed: Floats

    def __init__(
        self, program: BilevelProgram, kind: Kind, settings: Settings, context: Context, incumbent: Incumbent
    ) -> None:
        self.program, self.settings, self.backend = program, settings, settings.backend
        self.kind, self.context, self.incumbent = kind, context, incumbent
        self.progress = Progress(incumbent, program.constant, settings.gap)
        self.has_integers = bool(program.integer.any())
        # False where a global method is run for a while only, to find a good point.
        self.seeks_proof = True
        # True where the caller has climbed to good points by the followers' duals already.
        self.has_ascended = False
        # The method that leads, and whether it is likely to end.
        self.leader, self.outlook = "", Outlook.OPEN
        self.is_subsolve, self.first_tick, self.first_lp = False, context.ticks, context.lps
        self.relaxation_ticks, self.findings = 0.0, dict[object, Any]()

    def solve_relaxation(self) -> None:
        """Step 0, with which the methods over the polyhedra begin."""
        before = self.context.ticks
        self.relaxed = step_zero(self.polyhedra, self.incumbent)
        self.relaxation_ticks = self.context.ticks - before

    @cached_property
    def polyhedra(self) -> Polyhedra:
        """Z and S."""
        return self.kind.polyhedra(self.program, self.backend, self.context)

    @property
    def decision(self) -> Mask:
        """The leader's integers, and its columns that reach a follower."""
        return (self.polyhedra.seen | self.program.linking_or_integer) & self.program.decided

    @cached_property
    def has_hard_leader(self) -> bool:
        """Whether the leader is a MILP in its own right: it has many integers that no follower sees."""
        integers = self.program.integer & self.program.decided
        unseen = np.count_nonzero(integers & ~self.polyhedra.seen)
        return bool(unseen >= max(_MANY_UNSEEN, np.count_nonzero(integers) / 2))

    @cached_property
    def branch_and_cut(self) -> BranchAndCut:
        """The search that takes any program of this kind, after its opening."""
        return self.kind.branch_and_cut(self)

    @property
    def executor(self) -> Executor | None:
        """That for sharing out a search. Workers could not keep to a limit on nodes."""
        return self.settings.executor if self.seeks_proof and self.context.node_limit == math.inf else None

    @cached_property
    def attacks(self) -> Attacks | None:
        """The leader's decisions as attacks, if they can be seen so."""
        try:
            return self.kind.attacks(self.program, self.context)
        except NumericalError:
            return None

    @cached_property
    def has_infeasible_decision(self) -> bool:
        """Whether a few LPs, or the search so far, show a decision that leaves the followers infeasible.

        A continuous leader's optimum may then lie at the edge of the feasible decisions, and at no vertex of
        its own polytope, so no search over those vertices can end in a proof.
        """
        if self.incumbent.infeasible_decision is not None:
            return True
        with self.context.allowing(_PROBING_LPS), suppress(NumericalError):
            return find_infeasible_decision(self.program, self.context) is not None
        return False

    @cached_property
    def oracle(self) -> Oracle:
        """The follower oracle for the attacks."""
        assert self.attacks is not None
        oracle = self.kind.oracle(self.attacks.parametric, self.backend, self.context)
        assert isinstance(oracle, Oracle)
        return oracle

    def proved(self, search: Search[Any], optimal: Verdict) -> Verdict:
        """What a finished search of the whole program has proved, under the `proof` of `optimal`."""
        search.require_proof()
        if self.incumbent.faces:
            return optimal
        # Step 1 raises the more telling verdict if the follower is unbounded.
        self.polyhedra.step_one(self.polyhedra.slack(self.relaxed))
        return replace(no_feasible_face(self.has_integers), proof=optimal.proof)

    def note_lead(self, method: str, work_to_go: float = math.inf) -> None:
        """Record which method leads, for the result and its advice. This takes no LP."""
        attacks: Attacks | None = vars(self).get("attacks")
        budget = (attacks.decisions, attacks.depth) if attacks and attacks.has_budget else (0.0, 0)
        self.incumbent.lead = Lead(method, work_to_go, *budget)

    def report_failure(self, method: str, cause: str) -> None:
        """Log that a method gave up. What it found is kept for the next."""
        self.incumbent.report("failed")
        self.context.log(f"The method '{method}' failed, so the solve goes on without it. {cause}")

    def lps_for(self, work: float) -> float:
        """The number of LPs that touch this many matrix entries. Effort is counted so that runs repeat."""
        return work / (self.program.size + _LP_OVERHEAD)


Method = Callable[[Solver], Verdict]
# A method that can be paused.
SteppedMethod = Callable[[Solver], Steps[Verdict]]
TaskMaker = Callable[[Solver], Task | Unsuitable]


class LocalSteps(NamedTuple):
    """What `lbp_local` does, in this order. It takes one of the first three, by the option `start`.

    Those that get the global method may run it for a while, and return a verdict if that ends the solve.
    """

    from_point: Callable[[Solver, Floats], object]
    from_relaxation: Callable[[Solver], object]
    by_default: Callable[[Solver, SteppedMethod], Verdict | None]
    find_any_point: Callable[[Solver, SteppedMethod], Verdict | None]
    further_starts: Callable[[Solver], object]
    descend: Callable[[Solver], Verdict]


@dataclass(frozen=True, kw_only=True)
class Kind:
    """All that differs by kind of program. No field has a default, so that a kind inherits nothing."""

    name: str
    # It takes the programs of exactly these classes, if their followers have integers or not as it says.
    # None stands for either.
    programs: tuple[type[BilevelProgram], ...]
    has_integer_followers: bool | None
    # Whether they have continuous links beside such followers.
    has_jumps: bool
    polyhedra: Callable[..., Polyhedra]
    oracle: OracleKind
    attacks: Callable[[BilevelProgram, Context], Attacks | None]
    # Turns a MILP over the program's columns into one that is linear, given points for tangents.
    outer_approximation: Callable[[Any, MixedIntegerProgram, Sequence[Floats]], MixedIntegerProgram]
    # Offers the best point that is quickly found from a point's decision.
    offer_decision: Callable[[Solver, Floats], object]
    branch_and_cut: Callable[[Solver], BranchAndCut]
    # It looks at the whole program, before that is cut into independent parts.
    opening: Callable[[Solver], Verdict | None]
    # The most special come first, and one of them takes any program.
    rivals: tuple[TaskMaker, ...]
    # For the option `method`. These run wherever they can, whether or not they would pay.
    named: Mapping[str, TaskMaker]
    heuristics: tuple[TaskMaker, ...]
    local_steps: LocalSteps
    local_steps_with_integers: LocalSteps
    # Makes the best point more accurate, once it is proved.
    sharpen: Callable[[Solver], None] | None


def once_per_solve(find: Callable[[Solver], Finding]) -> Callable[[Solver], Finding]:
    """Have a solver keep what a function finds."""

    @wraps(find)
    def kept(solver: Solver) -> Finding:
        if find not in solver.findings:
            solver.findings[find] = find(solver)
        return solver.findings[find]

    return kept


def routine(name: str, runs_aside: bool = False) -> Callable[[Callable[[Solver], Steps[Any]]], TaskMaker]:
    """Turn a generator of steps into the maker of a rival."""

    def maker_of(steps: Callable[[Solver], Steps[Any]]) -> TaskMaker:
        @wraps(steps)
        def make(solver: Solver) -> Task:
            task = Routine(name, steps(solver), solver.context)
            task.runs_aside = runs_aside
            return task

        return make

    return maker_of


def suitable(makers: Sequence[TaskMaker], solver: Solver) -> list[Task]:
    """The tasks of those that suit."""
    return [task for make in makers if isinstance(task := make(solver), Task)]


def name_of(method: Any) -> str:
    """A method's name for the log."""
    return getattr(method, "func", method).__name__.strip("_").replace("_", " ")

"""The state that the methods of one solve share. Each finding is made once, when a method first asks."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from pyomo_lbp.algorithms.diagnostics.infeasible_follower import find_infeasible_decision
from pyomo_lbp.algorithms.equilibrium.first_steps import step_one, step_zero
from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra, polyhedra_of
from pyomo_lbp.algorithms.follower.attacks import Attacks, find_attacks
from pyomo_lbp.algorithms.follower.oracle import Oracle
from pyomo_lbp.algorithms.interdiction.beam import beam_search, can_beam
from pyomo_lbp.algorithms.interdiction.enumeration import Enumeration
from pyomo_lbp.algorithms.interdiction.walk import PATIENCE, Walk
from pyomo_lbp.algorithms.kinds.integer.oracle import oracle_of
from pyomo_lbp.algorithms.kinds.linear.opening import opened_search
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent, Lead
from pyomo_lbp.algorithms.outcome.progress import Progress
from pyomo_lbp.algorithms.outcome.verdict import Verdict, no_feasible_face
from pyomo_lbp.algorithms.tree.branch_and_cut import BranchAndCut
from pyomo_lbp.algorithms.tree.search import Search
from pyomo_lbp.algorithms.verification.output import Verified
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.bilevel import BilevelProgram

# LPs on a small program cost about as much as this many entries of a large one.
_LP_OVERHEAD = 10_000
# The LPs that look for a decision without a response, before a search over vertices is set up.
_PROBING_LPS = 8
# For a continuous leader with a deeper budget, the beam takes far longer than descents and seldom beats them.
_DEEPEST_BEAM = 10
# The work for the beam and then for the walk. More finds better points to prune with, and delays the search.
_BEAM_WORK, _WALK_WORK = 6e7, 5e6


@dataclass(frozen=True, eq=False)
class Settings:
    """`start` is "auto", "relaxation", or a point whose decision to start from. `gap` is relative.

    If the global `method` that was asked for does not suit, a solve that `insists` raises OptionError, and
    any other chooses for itself. The point `in_hand` is returned if the solve ends without a better one.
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


class Solver:
    """One solve of a scaled, linear program. A `Subsolve` makes another within it."""

    # The point of step 0, once `solve_relaxation` has found it.
    relaxed: Floats

    def __init__(
        self, program: BilevelProgram, settings: Settings, context: Context, incumbent: Incumbent
    ) -> None:
        self.program, self.settings, self.backend = program, settings, settings.backend
        self.context, self.incumbent = context, incumbent
        self.progress = Progress(incumbent, program.constant, settings.gap)
        self.has_integers = bool(program.integer.any())
        # False where a global method is run for a while only, to find a good point.
        self.seeks_proof = True
        # False where the caller has looked for points as well as the beam would.
        self.may_beam = True
        self.is_subsolve, self.first_tick, self.first_lp = False, context.ticks, context.lps
        self._has_beamed, self.relaxation_ticks = False, 0.0
        # Where this solve is a step of a method in a contest, that method's rivals get their turn here.
        self.between_steps: Callable[[], None] = lambda: None

    def solve_relaxation(self) -> None:
        """Step 0, with which the methods over the polyhedra begin."""
        before = self.context.ticks
        self.relaxed = step_zero(self.polyhedra, self.incumbent)
        self.relaxation_ticks = self.context.ticks - before

    @cached_property
    def polyhedra(self) -> Polyhedra:
        """Z and S."""
        return polyhedra_of(self.program, self.backend, self.context)

    @cached_property
    def pair_search(self) -> BranchAndCut:
        """The pair search from the root, after its opening."""
        return opened_search(self.polyhedra, self.incumbent, self.relaxed, self.try_beam)

    @cached_property
    def attacks(self) -> Attacks | None:
        """The leader's decisions as attacks, if they can be seen so."""
        try:
            return find_attacks(self.program, self.context)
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
        return oracle_of(self.attacks.parametric, self.backend, self.context)

    @cached_property
    def walk(self) -> Walk | None:
        """A walk over the attacks, if they are whole."""
        whole = self.attacks is not None and self.attacks.is_whole
        return Walk(self.attacks, self.oracle, self.incumbent) if self.attacks and whole else None

    def try_beam(self) -> bool:
        """Run the beam search, once, if the leader spends a budget on harm. Say whether it has been run."""
        attacks = self.attacks
        if (
            self.may_beam
            and not self._has_beamed
            and attacks
            and can_beam(attacks)
            and (attacks.is_whole or attacks.depth <= _DEEPEST_BEAM)
        ):
            self._has_beamed, lps = True, self.lps_for(_BEAM_WORK)
            with self.context.allowing(lps), suppress(NumericalError):
                beam_search(Enumeration(attacks, self.oracle, self.incumbent, for_beam=True), attacks, lps)
        return self._has_beamed and bool(self.incumbent.faces)

    def try_walk(self) -> None:
        """Walk for a short while, if the attacks are whole."""
        with self.context.allowing(self.lps_for(_WALK_WORK)):
            while self.walk and self.walk.idle < PATIENCE:
                self.walk.advance()

    def proved(self, search: Search[Any], optimal: Verdict) -> Verdict:
        """What a finished search of the whole program has proved, under the `proof` of `optimal`."""
        search.require_proof()
        if self.incumbent.faces:
            return optimal
        # Step 1 raises the more telling verdict if the follower is unbounded.
        step_one(self.polyhedra, self.polyhedra.slack(self.relaxed))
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
# A method that does not suit the program's structure, or has to give up, returns None. The next is then
# asked, and starts from the points and the bound that are known by then.
Candidate = Callable[[Solver], Verdict | None]

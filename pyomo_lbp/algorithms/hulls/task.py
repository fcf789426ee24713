"""The method as a rival: when it leads, and how the pieces of all followers are found."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing, suppress
from typing import NamedTuple

import numpy as np

from pyomo_lbp.algorithms.hulls.followers import Duality, Follower, followers_of
from pyomo_lbp.algorithms.hulls.master import master_of
from pyomo_lbp.algorithms.hulls.pieces import ParametricForm, Pieces, pieces_of
from pyomo_lbp.algorithms.hulls.search import Offer, search_hulls
from pyomo_lbp.algorithms.milp_tree.task import FEWEST_INTEGERS
from pyomo_lbp.algorithms.outcome.verdict import Verdict
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.algorithms.scheduling.task import Routine, Steps, Task, Unsuitable
from pyomo_lbp.engines.context import Context, Stopped
from pyomo_lbp.engines.ordered import results_in_order
from pyomo_lbp.lp.trust import BADLY_SCALED, is_well_scaled
from pyomo_lbp.program.bilevel import LEADER, BilevelProgram
from pyomo_lbp.program.milp import MixedIntegerProgram

# The method leads with so many followers and pairs. With fewer, a search is quick and has certificates.
FEWEST_FOLLOWERS, FEWEST_PAIRS = 3, 300
# If the followers see only so many variables in all, the search over their ranges is a strong rival. It is
# the better one if some of them are integers, or if the hulls leave a wide gap, unless the leader is hard.
_FEW_SEEN = 8
# Workers get the LPs in about so many batches for each core.
_BATCHES = 8


class HullMethod(NamedTuple):
    """How a kind of program finds its followers' LPs, and offers a point."""

    halves: Callable[[BilevelProgram], Duality]
    offer: Offer

    def steps(self, solver: Solver) -> Steps[Verdict | Unsuitable | None]:
        """The whole method, however small the program."""
        program = solver.program
        if not is_well_scaled(MixedIntegerProgram.of(program)):
            return Unsuitable(BADLY_SCALED)
        if isinstance(followers := self._followers(solver), str):
            return Unsuitable(followers)
        if (known := (yield from _all_pieces(followers, solver))) is None:
            return Unsuitable("a follower's value function has too many pieces, or is finite on no open set")
        master = master_of(program, self.halves(program), followers, known)
        must_be_close = solver.settings.method == "auto" and sees_few(solver) and not solver.has_hard_leader
        return (yield from search_hulls(solver, master, self.offer, must_be_close))

    def task(self, solver: Solver) -> Task:
        """What `method="hulls"` runs."""
        task = Routine("hulls", self.steps(solver), solver.context)
        task.runs_aside = task.starts_slowly = True
        return task

    def rival(self, solver: Solver) -> Task | Unsuitable:
        """The same where it should lead."""
        return self.task(solver) if self.should_lead(solver) else Unsuitable()

    def should_lead(self, solver: Solver) -> bool:
        """For many followers, or for a leader with many integers, if each follower sees few directions."""
        program = solver.program
        is_combinatorial = np.count_nonzero(program.integer) >= FEWEST_INTEGERS
        if not is_combinatorial:
            if len(solver.polyhedra.pairs) < FEWEST_PAIRS or (solver.has_integers and sees_few(solver)):
                return False
            half = self.halves(program).half
            if len(np.unique(half[half != LEADER] // 2)) < FEWEST_FOLLOWERS:
                return False
        return is_well_scaled(MixedIntegerProgram.of(program)) and not isinstance(
            self._followers(solver), str
        )

    def _followers(self, solver: Solver) -> list[Follower] | str:
        if self not in solver.findings:
            solver.findings[self] = followers_of(solver.program, self.halves(solver.program), solver.context)
        return solver.findings[self]


def sees_few(solver: Solver) -> bool:
    """Whether the followers see only a few variables in all."""
    return bool(np.count_nonzero(solver.polyhedra.seen & solver.program.moves) <= _FEW_SEEN)


def _all_pieces(followers: list[Follower], solver: Solver) -> Steps[dict[bytes, Pieces | None] | None]:
    """By the key of each LP, so that equal followers share them. None as soon as a follower has none."""
    needed = {follower.form.key: follower.form for follower in followers}
    forms = needed | {size.form.key: size.form for follower in followers for size in follower.sizes}
    keys, context, known = list(forms), solver.context, dict[bytes, Pieces | None]()
    count = len(keys) if solver.executor is None else min(len(keys), _BATCHES * context.cores)
    batches = [keys[start::count] for start in range(count)]
    results = results_in_order(
        _pieces_of_each,
        lambda number: [forms[key] for key in batches[number]],
        count,
        solver.executor,
        context,
    )
    with closing(results):
        for number, found in results:
            context.remaining()
            known.update(zip(batches[number], found, strict=False))
            if any(key in needed and known.get(key) is None for key in batches[number]):
                return None
            yield None
    return known


def _pieces_of_each(forms: list[ParametricForm], context: Context) -> list[Pieces | None]:
    found = []
    with suppress(Stopped, KeyboardInterrupt):  # a terminal sends Ctrl-C to workers too
        for form in forms:
            found.append(pieces_of(form, context))
    return found

"""One enumeration of the attacks for all rounds, where a plan only decides which of them are allowed."""

from __future__ import annotations

import math
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pyomo_lbp.algorithms.composite.trilevel.scenario_set import ScenarioSet
from pyomo_lbp.algorithms.follower.attacks import Attacks, find_attacks
from pyomo_lbp.algorithms.follower.oracle import Oracle, Response
from pyomo_lbp.algorithms.interdiction.enumeration import Decision, Enumeration
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.scheduling.sharing import Sharing
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.algorithms.tree.search import Search
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend
from pyomo_lbp.lp.certificates import forgiven
from pyomo_lbp.program.arrays import Floats, csr, entry_rows, rows_of, sums
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.trilevel import TrilevelProgram

# With more decisions, a bilevel solve for each plan is the quicker, as it has cuts and MILPs too.
_MOST_DECISIONS = 1e7


class PersistentEnumeration:
    """Attacks that the plan blocks are put aside, and are searched if a later plan allows them.

    What was ruled out below one threshold stays so under any higher one.
    """

    def __init__(
        self, program: TrilevelProgram, scenario_set: ScenarioSet, attacks: Attacks, solver: Solver
    ) -> None:
        self._program, self._set, self._attacks, self._solver = program, scenario_set, attacks, solver
        self._rows = np.flatnonzero(scenario_set.blocking.any(axis=1))
        usage = rows_of(scenario_set.usage, self._rows).toarray()
        self.usage, self._spent = usage * attacks.step, usage @ attacks.base
        self._search: _Deferring | None = None
        self._threshold = -math.inf

    def beyond(self, plan: Floats, threshold: float, tolerance: float) -> list[Floats]:
        """Points with scenarios that the plan allows and that may cost more, or that have no recourse.

        If there are none, no scenario exceeds the threshold by the tolerance, but for those returned earlier.
        """
        solver, context = self._solver, self._solver.context
        budget = self._set.budget_at(plan)[self._rows] - self._spent
        budget += forgiven(np.abs(budget), self._program.least_miss)
        if self._search is None or threshold < self._threshold - tolerance:
            self._threshold = -math.inf
            self._search = _Deferring(
                self._attacks, solver.backend, self.usage, budget, Incumbent(_exactly), context
            )
        search, self._threshold = self._search, max(self._threshold, threshold)
        search.incumbent.value = -self._threshold
        search.allow(budget)
        recipe = partial(_InWorker, self._attacks, solver.backend, self.usage, budget)
        with ExitStack() as stack:
            driven: Search[Any] | Sharing = search
            if solver.executor is not None:
                driven = stack.enter_context(closing(Sharing(search, recipe, solver.executor)))
            while not driven.finished:
                driven.advance()
                solver.progress.update(solver.incumbent.bound, solver.incumbent.value)
                if search.found:
                    break
        search.require_proof()
        points = np.tile(plan, (len(search.found), 1))
        for z in points:
            z[self._program.scenario] = self._attacks.decision(search.found.pop(0).made)
        return list(points)


def persistent_enumeration(
    program: TrilevelProgram, scenario_set: ScenarioSet, solver: Solver
) -> PersistentEnumeration | None:
    """The enumeration, if the follower does not see the plan, and whole attacks only use budgets up."""
    n = program.n
    if (
        len(program.links)
        or not len(program.blocking)
        or program.prices
        or program.has_integer_recourse
        or not program.integer[program.scenario].all()
    ):
        return None
    # The scenarios that some plan might allow, without the rows that then say nothing.
    usage = scenario_set.usage
    loosest = scenario_set.budget - np.minimum(scenario_set.blocking, 0.0).sum(axis=1)
    ends = [usage.data * side[program.scenario][usage.indices] for side in (program.lower, program.upper)]
    kept = np.flatnonzero(sums(entry_rows(usage), np.max(ends, axis=0), len(loosest)) > loosest)
    is_member = ~program.planned & np.append(np.ones(n, dtype=bool), program.followed[n:])
    own = replace(BilevelProgram.of(program), cost=-program.cost).part(np.flatnonzero(is_member))
    rows, places = rows_of(usage, kept), np.flatnonzero(~own.followed[: own.n])
    own = own.with_rows(
        csr(rows.data, places[rows.indices], rows.indptr, own.n), np.full(len(kept), -np.inf), loosest[kept]
    )
    attacks = find_attacks(own, solver.context)
    if attacks is None or attacks.opposition is None or not attacks.opposition.is_exact:
        return None
    if attacks.decisions > _MOST_DECISIONS or (attacks.usage < 0).any():
        return None
    enumeration = PersistentEnumeration(program, scenario_set, attacks, solver)
    return enumeration if (enumeration.usage >= 0).all() else None


class _Find(Decision):
    """A decision beyond the threshold. It travels as a node, so that a worker can return it."""


class _Collector(Oracle):
    """Notes the decisions that it is offered, and leaves the incumbent's cutoff as it is."""

    noted: list[Floats]

    def offer(self, incumbent: Incumbent, x: Floats, response: Response, event: str) -> bool:
        self.note_infeasible_decision(incumbent, x)
        return False

    def note_infeasible_decision(self, incumbent: Incumbent, x: Floats) -> None:
        if self.parametric.admits(x):
            self.noted.append(x)


class _Deferring(Enumeration):
    """The plan allows the counts with `usage @ counts <= budget`."""

    def __init__(
        self,
        attacks: Attacks,
        backend: Backend,
        usage: Floats,
        budget: Floats,
        incumbent: Incumbent,
        context: Context,
    ) -> None:
        self._blocked_usage, self._allowed = usage, budget
        self.deferred, self.found = list[Decision](), list[Decision]()
        self._collector = _Collector(attacks.parametric, backend, context)
        super().__init__(attacks, self._collector, incumbent)

    def allow(self, budget: Floats) -> None:
        """Take the budgets of another plan."""
        self._allowed, nodes = budget, self._stack + self.deferred
        self._stack, self.deferred = [], []
        self.push(nodes)

    def push(self, nodes: list[Decision]) -> None:
        for node in nodes:
            is_blocked = (self._blocked_usage @ node.made > self._allowed).any()
            (self.found if isinstance(node, _Find) else self.deferred if is_blocked else self._stack).append(
                node
            )

    def expand(self, node: Decision) -> list[Decision]:
        unspent, most, aside = self._allowed - self._blocked_usage @ node.made, node.most.copy(), []
        for attack in np.flatnonzero(
            (most > node.made) & (self._blocked_usage > unspent[:, None]).any(axis=0)
        ):
            made = node.made.copy()
            made[attack] += 1
            aside.append(Decision(made, most.copy()))
            most[attack] = node.made[attack]
        self._collector.noted = []
        children = super().expand(replace(node, most=most))
        counts = (np.rint(self._attacks.counts(x)).astype(most.dtype) for x in self._collector.noted)
        return [*aside, *(_Find(made, made) for made in counts), *children]


class _InWorker(_Deferring):
    def take(self, count: int) -> list[Decision]:
        """A worker hands back what it has put aside, too."""
        nodes = [*self.deferred, *self.found, *super().take(count)]
        self.deferred, self.found = [], []
        return nodes


def _exactly(cost: float) -> float:
    return 0.0

"""The master problem: the best plan against the scenarios that are known.

It is min f·x + eta, with eta >= c·y_k and a response y_k to each scenario k (Zeng and Zhao, 2013).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_lbp.algorithms.composite.trilevel.ascent import scenario_key
from pyomo_lbp.algorithms.composite.trilevel.copies import Copy, block_of, with_period_costs
from pyomo_lbp.algorithms.composite.trilevel.dive import dive
from pyomo_lbp.algorithms.composite.trilevel.lagrangian import lagrangian_cut
from pyomo_lbp.algorithms.composite.trilevel.periods import Period
from pyomo_lbp.algorithms.composite.trilevel.recourse import Evaluation, second_stage_floor
from pyomo_lbp.algorithms.composite.trilevel.scenario_cuts import ScenarioCuts
from pyomo_lbp.algorithms.composite.trilevel.scenario_set import ScenarioSet
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.scheduling.formulation import Formulation, find_point
from pyomo_lbp.algorithms.scheduling.task import completed
from pyomo_lbp.algorithms.scheduling.two_solves import proved_bound
from pyomo_lbp.algorithms.tree.branch_and_cut import BranchAndCut, Handler, Solved
from pyomo_lbp.algorithms.tree.integrality import INTEGRAL, PseudoCostIntegrality
from pyomo_lbp.algorithms.tree.nodes import Node
from pyomo_lbp.algorithms.tree.relaxation import Relaxation
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend, Limits
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.certificates import Accuracy, Solution, resolving
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.lp.trust import is_well_scaled
from pyomo_lbp.program.arrays import (
    NO_INDICES,
    Floats,
    Indices,
    Mask,
    Matrix,
    csr,
    from_entries,
    joined,
    stacked,
)
from pyomo_lbp.program.bilevel import LEADER, BilevelProgram
from pyomo_lbp.program.milp import MixedIntegerProgram
from pyomo_lbp.program.trilevel import TrilevelProgram

# A plan counts as the best if no node is so many margins below it.
_MARGINS = 20
# Once one search has taken so many nodes and ticks, the MILP solver takes over, whose cuts then pay.
# With large LPs it does so after the last number of ticks, however few the nodes.
_MOST_NODES, _MOST_TICKS, _MOST_TICKS_OF_ALL = 200, 5e5, 3e6
# Its first search for a plan ends at this gap.
_ROUGH_GAP, _CLOSE_GAP = 5e-3, 2e-3
_NO_PAIRS = np.zeros(0, dtype=np.int8)


class Plan(NamedTuple):
    """A point of the program, of which only the leader's columns count, and its cost in the master."""

    point: Floats
    cost: float


class Master:
    """Its columns are the leader's, the second stage's cost, and a response to each scenario with a copy.

    A scenario that may be blocked, or whose cost no plan changes, has cuts instead. Each of the `periods` has
    a cost and copies of its own, and the second stage costs at least their sum. Scenarios only raise the
    nodes' bounds, so one branch and cut serves all rounds, unless copies bring integers. `bound` is proved,
    and `milp_bound` is what the MILP solver has claimed. `on_plan` is told of each better plan on the way.
    """

    def __init__(
        self,
        program: TrilevelProgram,
        scenario_set: ScenarioSet,
        backend: Backend,
        context: Context,
        periods: Sequence[Period] = (),
    ) -> None:
        self._program, self._set, self._context, n = program, scenario_set, context, program.n
        # A plan has to leave the adversary some scenario.
        is_member = program.planned if scenario_set.has_common_scenario() else ~program.followed
        own = BilevelProgram.of(program)
        own = replace(own, cost=own.cost * program.planned[:n]).part(np.flatnonzero(is_member))
        self._places, self._stage = np.cumsum(is_member[:n]) - 1, own.n
        own = own.with_columns(np.array([-np.inf]), np.array([np.inf]), np.array([LEADER]))
        own = replace(own, cost=np.append(own.cost[:-1], 1.0))
        self._own = own = with_period_costs(own, len(periods)) if periods else own
        # Copies wait for the next solve, since some are found in the middle of one.
        self._periods, self._waiting = periods, list[Copy]()
        # The columns that stand for integers in the copy of each scenario, for as long as they are relaxed.
        self._relaxed_integers: dict[bytes, Indices] = {}
        # For each row, the column of the cost that it bounds. The leader's own have none.
        self._stage_of_row = np.full(own.matrix.shape[0], -1)
        self.on_plan: Callable[[Plan], object] = lambda plan: None
        accuracy = Accuracy(program.least_miss, resolving(program.cost))
        self._lp = LinearProgram(own.matrix, backend, context, accuracy, program.margin)
        self._cuts = ScenarioCuts(
            program, self._places, self._stage, second_stage_floor(program, backend, context)
        )
        self._integrality = PseudoCostIntegrality(own, own.integer)
        self._relaxation = self._relaxed(self._own.cost)
        self._open = [self._relaxation.root(-math.inf, _NO_PAIRS)]
        self._abandoned, self._uses_milp, self._may_use_milp = math.inf, False, bool(own.integer.any())
        self.bound, self.milp_bound, self.changes = -math.inf, -math.inf, 0

    def add(self, found: Evaluation, is_new: bool) -> bool:
        """Take a scenario that shows a plan to cost more than was thought. False if that changes nothing.

        A copy's integers are relaxed until its scenario comes a second time, since few ever decide the cost.
        """
        blockers, key = self._set.blockers(found.point), scenario_key(found.point[self._program.scenario])
        if blockers.any() or not len(self._program.links):
            is_new = self._cuts.add(found, blockers)
        elif is_new:
            self._waiting.append(Copy(self._program, self._places, self._stage, found.point, key))
        elif self._program.has_integer_recourse:
            self._add_copies()
            if is_new := key in self._relaxed_integers:
                self._require_whole(self._relaxed_integers.pop(key))
        self.changes += is_new
        return is_new

    def add_for_periods(self, points: dict[int, Floats]) -> None:
        """Take a new scenario for each of some periods, by their numbers."""
        for number, z in points.items():
            program, columns = self._periods[number]
            self._waiting.append(Copy(program, self._places[columns], self._stage + 1 + number, z))
        self.changes += len(points)

    def relaxed_plan(self) -> Plan | None:
        """The best plan with fractions for integers, if there is one."""
        self._add_copies()
        found = self._lp.solve(self._own.cost, *self._limits())
        if not found.optimal:
            return None
        self.bound = max(self.bound, found.bound)
        return self._as_plan(found)

    def cut_by_periods(self) -> Floats | None:
        """Add each period's Lagrangian cut. Return the plan that gives each its own best columns.

        That plan may break the leader's rows. There is none if a period's MILP has no point.
        """
        self._add_copies()
        own, limits = self._own, self._limits()
        if not (relaxed := self._lp.solve(own.cost, *limits)).optimal:
            return None
        self.bound = max(self.bound, relaxed.bound)
        milp, point = MixedIntegerProgram(own.matrix, own.cost, *limits, own.integer), relaxed.primal.copy()
        first, shared = self._stage + 1, self._stage + 1 + len(self._periods)
        periods = [(stage, np.flatnonzero(self._stage_of_row == stage)) for stage in range(first, shared)]
        for stage, rows in periods:
            if not len(rows) or (cut := lagrangian_cut(milp, rows, shared, relaxed, self._context)) is None:
                return None
            point[cut.columns] = cut.point
            if cut.floor > -math.inf:
                row = csr(cut.slope, cut.columns, np.array([0, len(cut.columns)]), own.n)
                row.eliminate_zeros()
                self._add_rows(row, np.array([[cut.floor], [np.inf]]), np.array([stage]))
        return self._program.rounded(self._as_plan(Solution(math.nan, point)).point)

    def good_with(self, z: Floats, held: Mask) -> Plan | None:
        """A good plan with the given values of the `held` columns, from a short solve of that MILP."""
        self._add_copies()
        incumbent = Incumbent(self._program.margin)
        formulation = self._formulation(self._milp(self._limits_with(z, held)), incumbent, -math.inf)
        find_point(formulation, incumbent, self._context, _CLOSE_GAP)
        return self._as_plan(incumbent.face.solution) if incumbent.faces else None

    def rounded_plan(self) -> Plan | None:
        """A plan from a dive, if that ends in one."""
        self._add_copies()
        found = dive(self._lp, self._own.cost, self._limits(), np.flatnonzero(self._own.integer))
        return self._as_plan(found) if found and found.optimal else None

    def best_with(self, z: Floats, held: Mask) -> Plan | None:
        """The best plan with the given values of the `held` columns, which include the integers."""
        self._add_copies()
        found = self._lp.find_point(self._own.cost, *self._limits_with(z, held))
        return self._as_plan(found) if found.optimal else None

    def completed(self, z: Floats, held: Mask) -> Plan | None:
        """The same, however bad its second stage."""
        self._add_copies()
        lower, upper = self._limits_with(z, held)
        for cost in (self._own.cost * (np.arange(self._own.n) != self._stage), 0 * self._own.cost):
            if (found := self._lp.find_point(cost, lower, upper)).optimal:
                return self._as_plan(found)
        return None

    def best_plan(self, cutoff: float) -> Plan | None:
        """None if no plan costs less than the cutoff. Without a least cost, it is any plan, at -inf.

        What reaches the cutoff is dropped for good, so a later one must not be higher.
        """
        self._add_copies()
        self._raise_floor()
        if not self._uses_milp:
            best = self._search(cutoff)
            if not self._uses_milp:
                return best
        with suppress(NumericalError):
            if (best := self._by_milp(cutoff)) is not None or self.bound >= cutoff:
                return best
        self._uses_milp = self._may_use_milp = False
        return self._search(cutoff)

    def cheaper_plan(self, cost: float) -> Plan | None:
        """One below a cost, where the MILP solver may have stopped short of the best. This drops nothing."""
        with suppress(NumericalError):
            return self._by_milp(cost) if self._uses_milp else None
        return None

    def plan_below(self, cost: float) -> Plan | None:
        """A good plan below a cost. If there is none, that is proved, and no more. This drops nothing."""
        self._add_copies()
        if not (self._may_use_milp and is_well_scaled(self._milp())):
            plan = self.best_plan(math.inf)
            return plan if plan is not None and plan.cost < cost else None
        self._uses_milp = True
        if self.relaxed_plan() is None or self.bound >= cost:
            return None
        return self._by_milp(cost, proves_best=False)

    def _search(self, cutoff: float) -> Plan | None:
        context, plans = self._context, _Plans(self._integrality, self._program)
        tree, started = self._tree(self._relaxation, plans, self._open, cutoff), context.work
        try:
            while tree.open_bound < plans.cutoff:
                best = plans.best
                tree.advance()
                if plans.best is not best and plans.best.optimal and tree.open_bound < plans.cutoff:
                    self.on_plan(self._as_plan(plans.best))
                work = context.work_since(started)
                is_slow = work.ticks > (_MOST_TICKS if work.nodes > _MOST_NODES else _MOST_TICKS_OF_ALL)
                if self._may_use_milp and is_slow:
                    self._uses_milp = self._may_use_milp = is_well_scaled(self._milp())
                    if self._uses_milp:
                        return None
        finally:
            self._open = plans.parked + list(map(tree.portable, tree.take(tree.open_nodes)))
            self._abandoned = min(self._abandoned, tree.abandoned)
            self.bound = max(self.bound, min(cutoff, self._abandoned, *(node.bound for node in self._open)))
        if plans.best.value == -math.inf:
            return self._any_plan()
        if plans.best.value < cutoff:
            return self._as_plan(plans.best)
        if self._abandoned < cutoff:
            raise NumericalError("An LP of the master problem could not be decided.")
        self.bound = max(self.bound, cutoff - plans.slack(cutoff))
        return None

    def _any_plan(self) -> Plan | None:
        relaxation, plans = self._relaxed(0 * self._own.cost), _Plans(self._integrality, self._program)
        tree = self._tree(relaxation, plans, [relaxation.root(-math.inf, _NO_PAIRS)], math.inf)
        while tree.open_nodes and not plans.best.optimal:
            tree.advance()
        if plans.best.optimal:
            return self._as_plan(plans.best)._replace(cost=-math.inf)
        tree.require_proof()
        return None

    def _tree(self, relaxation: Relaxation, plans: _Plans, nodes: list[Node], cutoff: float) -> BranchAndCut:
        handlers, root = [plans, self._cuts, self._integrality], relaxation.root(-math.inf, _NO_PAIRS)
        tree = BranchAndCut(relaxation, handlers, root, Incumbent(lambda cost: 0.0, cutoff))
        tree.pop()
        if nodes:
            tree.push(nodes)
        return tree

    def _by_milp(self, cutoff: float, proves_best: bool = True) -> Plan | None:
        """A good plan, as most are refuted anyway. Only without one below the cutoff is the best sought.

        Unless it `proves_best`, the search looks only below the cutoff, and ends at its first plan there.
        """
        incumbent = Incumbent(self._program.margin, math.inf if proves_best else cutoff)
        formulation = self._formulation(self._milp(), incumbent, cutoff)
        try:
            find_point(formulation, incumbent, self._context, _ROUGH_GAP)
            if incumbent.value >= cutoff:
                if not proves_best:
                    formulation = formulation._replace(has_grown=lambda: bool(incumbent.faces))
                proof = proved_bound(formulation, incumbent, self._program, self._context, 0.0, patience=0.0)
                self.bound = max(self.bound, completed(proof))
        finally:
            self.milp_bound = max(self.milp_bound, incumbent.milp_bound)
        return self._as_plan(incumbent.face.solution) if incumbent.value < cutoff else None

    def _formulation(self, milp: MixedIntegerProgram, incumbent: Incumbent, cutoff: float) -> Formulation:
        """Its points go to the incumbent, and those below the cutoff to `on_plan` as well."""
        own = self._own
        cuts = self._cuts.all(own.n).rows
        lp = self._lp.with_rows(cuts) if cuts.shape[0] else self._lp

        def offer(point: Floats) -> None:
            lower, upper = milp.lower.copy(), milp.upper.copy()
            lower[: own.n][own.integer] = upper[: own.n][own.integer] = np.rint(point[own.integer])
            found = lp.solve(own.cost, lower, upper)
            is_better = found.optimal and incumbent.offer(Face(_NO_PAIRS != 0, found), "MILP")
            if is_better and found.value < cutoff:
                self.on_plan(self._as_plan(found))

        return Formulation(milp, 0.0, offer, is_close=True)

    def _milp(self, limits: Limits | None = None) -> MixedIntegerProgram:
        own, (lower, upper) = self._own, limits or self._limits()
        rows, floors = self._cuts.all(own.n)
        upper = np.append(upper, np.full(len(floors), np.inf))
        return MixedIntegerProgram(
            stacked(own.matrix, rows), own.cost, np.append(lower, floors), upper, own.integer
        )

    def _add_copies(self) -> None:
        own, blocks, copies, self._waiting = self._own, [], self._waiting, []
        if not copies:
            return
        entries, whole, rows, columns = [], [NO_INDICES], 0, own.n
        for copy in copies:
            blocks.append(block := block_of(copy, columns))
            row, column, value = block.entries
            if copy.key is None:
                whole.append(columns + np.flatnonzero(block.integer))
            elif block.integer.any():
                self._relaxed_integers[copy.key] = columns + np.flatnonzero(block.integer)
            entries.append((rows + row, column, value))
            rows, columns = rows + block.row_sides.shape[1], columns + block.column_sides.shape[1]
        added = from_entries(joined(*entries), (rows, columns))
        lower, upper = np.hstack([block.column_sides for block in blocks])
        self._own = own.with_columns(lower, upper, np.full(len(lower), LEADER))
        self._lp.add_columns(columns - own.n)
        stages = np.repeat([copy.stage for copy in copies], [block.row_sides.shape[1] for block in blocks])
        self._add_rows(added, np.hstack([block.row_sides for block in blocks]), stages)
        self._require_whole(np.concatenate(whole))

    def _add_rows(self, rows: Matrix, sides: Floats, stages: Indices) -> None:
        self._own, self._stage_of_row = (
            self._own.with_rows(rows, *sides),
            np.append(self._stage_of_row, stages),
        )
        self._lp.add_rows(rows)
        self._relaxation = self._relaxed(self._own.cost)
        self._open = [replace(node, basis=None) for node in self._open]

    def _require_whole(self, columns: Indices) -> None:
        """The nodes have no ranges for further integers, so the search starts again."""
        if not len(columns):
            return
        self._own = replace(self._own, integer=self._own.integer | np.isin(np.arange(self._own.n), columns))
        self._integrality = PseudoCostIntegrality(self._own, self._own.integer)
        self._relaxation, self._may_use_milp = self._relaxed(self._own.cost), True
        self._open = [self._relaxation.root(self.bound, _NO_PAIRS)]

    def _raise_floor(self) -> None:
        """No plan's own cost can make up more of the bound than the dearest's."""
        program = self._program
        paid = program.plan[program.cost[program.plan] != 0]
        dearest = np.max(
            [program.cost[paid] * side[paid] for side in (program.lower, program.upper)], axis=0
        ).sum()
        self._cuts.floor = max(self._cuts.floor, self.bound - float(dearest))

    def _relaxed(self, cost: Floats) -> Relaxation:
        return Relaxation(self._lp, cost, lambda _: self._limits(), np.flatnonzero(self._own.integer))

    def _limits(self) -> Limits:
        lower, upper = self._own.lower.copy(), self._own.upper.copy()
        lower[self._stage] = self._cuts.floor
        return lower, upper

    def _limits_with(self, z: Floats, held: Mask) -> Limits:
        program, (lower, upper) = self._program, self._limits()
        columns = program.plan[held[program.plan]]
        lower[self._places[columns]] = upper[self._places[columns]] = z[columns]
        return lower, upper

    def _as_plan(self, found: Solution) -> Plan:
        program = self._program
        z = np.clip(0.0, program.lower[: program.n], program.upper[: program.n])
        z[program.plan] = found.primal[self._places[program.plan]]
        return Plan(z, found.value)


class _Plans(Handler):
    """Finds the best whole point, and parks the nodes that cannot beat it for later rounds."""

    def __init__(self, integrality: PseudoCostIntegrality, program: TrilevelProgram) -> None:
        self._integrality, self._program = integrality, program
        self.best, self.parked = Solution(math.inf), list[Node]()

    @property
    def cutoff(self) -> float:
        """The bound from which a node is parked."""
        return self.best.value - self.slack(self.best.value)

    def slack(self, cost: float) -> float:
        """How far a bound may trail a cost."""
        return _MARGINS * self._program.margin(cost) if math.isfinite(cost) else 0.0

    def propagate(self, node: Node) -> bool:
        if node.bound >= self.cutoff:
            self.parked.append(node)
        return node.bound < self.cutoff

    def enforce(self, solved: Solved) -> list[Node] | None:
        node, integrality = solved.node, self._integrality
        if not solved.solution.optimal:
            self.best = solved.solution
        if node.bound < self.cutoff:
            if integrality.fractions(solved).max(initial=0.0) > INTEGRAL:
                return None
            found = self._with_whole(solved)
            if found.value < self.best.value:
                self.best = found
            if node.bound < self.cutoff:
                if children := integrality.split_unfixed(solved):
                    return children
                node.bound = max(node.bound, found.bound)
        self.parked.append(node)
        return []

    def _with_whole(self, solved: Solved) -> Solution:
        relaxation, columns = self.tree.relaxation, self._integrality.columns
        lower, upper = (side.copy() for side in solved.limits)
        lower[columns] = upper[columns] = np.rint(solved.point[columns]) + 0.0
        return relaxation.lp.solve(relaxation.cost, lower, upper)

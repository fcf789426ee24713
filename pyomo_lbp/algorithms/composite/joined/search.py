"""Branch on the columns that join the parts. Once those are fixed, the parts are solved apart."""

from __future__ import annotations

import heapq
import itertools
import math
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace

import numpy as np

from pyomo_lbp.algorithms.composite.joined.bound import Bounded, ColumnGeneration
from pyomo_lbp.algorithms.composite.joined.pricing import Pricing
from pyomo_lbp.algorithms.composite.joined.split import Split, part_labels, split_of
from pyomo_lbp.algorithms.composite.subsolve import Subsolve
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.verdict import UNBOUNDED, NoOptimum, Status, Verdict
from pyomo_lbp.algorithms.scheduling.solver import Solver, SteppedMethod, TaskMaker
from pyomo_lbp.algorithms.scheduling.task import Result, Routine, Steps, Task, Unsuitable, completed
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.certificates import forgiven
from pyomo_lbp.lp.trust import BADLY_SCALED, is_well_scaled
from pyomo_lbp.program.arrays import Floats, Indices
from pyomo_lbp.program.intervals import propagate, split_integer
from pyomo_lbp.program.milp import MixedIntegerProgram
from pyomo_lbp.reformulations.base import Extension

# A box is closed within this share of the objective, since the doubts of the parts' solves add up.
_RESOLUTION = 3e-7
_OPTIMAL = Verdict(
    Status.OPTIMAL,
    "Global optimum: no value of the variables that join the parts leads to a better point.",
    "Search over the joining variables",
    resolution=_RESOLUTION,
)
# A continuous column is cut no nearer than this share to an end of its range, and no finer than the second
# share of its first range.
_OFF_CENTRE, _FINEST = 0.15, 2.0**-9
# A box that keeps this share of its parent's gap is tried whole, with its own LPs again and so many more.
_STALL, _FEW_LPS = 0.3, 100
# Beside other methods it runs only if the followers have so many columns in all.
FEWEST_COLUMNS = 40


def search_joined(method: SteppedMethod, is_asked_for: bool = False) -> TaskMaker:
    """The rival, which solves the parts by `method`."""

    def solve_joined_parts(solver: Solver) -> Task | Unsuitable:
        program = solver.program
        is_small = np.count_nonzero(program.followed[: program.n]) < FEWEST_COLUMNS
        if not is_asked_for and (is_small or solver.is_subsolve or not solver.seeks_proof):
            return Unsuitable()
        if program.has_jumps:
            return Unsuitable("an integer follower sees a continuous variable")
        if len(program.digits.column) or (labels := part_labels(program)) is None:
            return Unsuitable("it has no parts that only the leader's variables and rows join")
        if not is_well_scaled(MixedIntegerProgram.of(program)):
            return Unsuitable(BADLY_SCALED)
        task = Routine("parts", _steps(solver, labels, method), solver.context)
        task.may_follow = True
        return task

    return solve_joined_parts


def _steps(solver: Solver, labels: Indices, method: SteppedMethod) -> Steps[Verdict | None]:
    program = solver.program
    relaxed = solver.polyhedra.primal.find_bound(program.cost, program.lower, program.upper)
    duals = relaxed.dual[program.n :] if relaxed.optimal else np.zeros(program.matrix.shape[0])
    return (yield from _Search(solver, split_of(program, labels, duals), method).steps())


@dataclass(order=True)
class _Node:
    bound: float
    number: int
    box: Floats = field(compare=False)
    multipliers: Floats = field(compare=False)


class _Search:
    def __init__(self, solver: Solver, split: Split, method: SteppedMethod) -> None:
        self._solver, self._split, self._method = solver, split, method
        self._pricing = Pricing(split, method, solver)
        self._generation = ColumnGeneration(split, self._pricing, solver)
        self._integer, self._tried = solver.program.integer[split.joining], set[bytes]()
        self._first = np.array(propagate(solver.program, rounds=3))[:, split.joining]
        whole = self._first[:, self._integer]
        self._first[:, self._integer] = np.ceil(whole[0] - 1e-6), np.floor(whole[1] + 1e-6)

    @property
    def _cutoff(self) -> float:
        incumbent, program = self._solver.incumbent, self._solver.program
        if incumbent.value == math.inf:
            return math.inf
        return incumbent.cutoff - _RESOLUTION * (abs(incumbent.value + program.constant) + program.least_size)

    def steps(self) -> Steps[Verdict | None]:
        solver, numbers = self._solver, itertools.count(1)
        if (self._first[0] > self._first[1]).any():
            return None
        heap = [_Node(solver.incumbent.bound, 0, self._first, self._split.multipliers)]
        while heap and heap[0].bound < self._cutoff:
            self._publish(least := heap[0].bound)
            node = heapq.heappop(heap)
            solver.context.count_node()
            found = yield from _claiming(self._expanded(node), least)
            if found is None:
                return None
            for box in found[1]:
                heapq.heappush(
                    heap, _Node(max(found[0].bound, node.bound), next(numbers), box, found[0].multipliers)
                )
        if not solver.incumbent.faces:  # another method says why there is no point
            return None
        self._publish(solver.incumbent.value)
        return _OPTIMAL

    def _publish(self, bound: float) -> None:
        solver, incumbent = self._solver, self._solver.incumbent
        if bound > incumbent.bound:
            solver.context.believed, self._pricing.believed = (
                solver.context.believed + self._pricing.believed,
                0,
            )
            incumbent.resolution = max(incumbent.resolution, _RESOLUTION)
            solver.progress.update(bound, incumbent.value)

    def _expanded(self, node: _Node) -> Steps[tuple[Bounded, list[Floats]] | None]:
        """The node's bound and its children's boxes. None if the method has to give up."""
        box, is_fixed = node.box, (node.box[0] == node.box[1]).all()
        context, lps = self._solver.context, self._solver.context.lps
        if is_fixed and self._split.falls_apart:
            bounded = Bounded((yield from self._at_decision(box[0])), node.multipliers, box[0], 0 * box[0])
        else:
            bounded = yield from self._generation.bounded(box, node.multipliers, self._cutoff)
            if bounded.bound == -math.inf and node.number == 0 and np.isinf(box).any():
                return None
            if bounded.bound < self._cutoff:
                yield from self._try(np.where(self._integer, np.rint(bounded.x), bounded.x))
        if bounded.bound >= self._cutoff:
            return bounded, []
        if not (children := self._children(box, bounded)):
            return (bounded, []) if (yield from self._solve_whole(box)) else None
        if self._has_stalled(node, bounded):
            with suppress(NumericalError), context.allowing(context.lps - lps + _FEW_LPS):
                if completed(self._solve_whole(box)):
                    return bounded, []
        return bounded, children

    def _has_stalled(self, node: _Node, bounded: Bounded) -> bool:
        """No number of cuts closes boxes in which the cost is flat, and no bound closes empty ones."""
        if node.number == 0 or self._cutoff == math.inf:
            return node.number > 0
        gap, parents_gap = self._cutoff - bounded.bound, self._cutoff - node.bound
        return not self._integer.all() and gap >= _STALL * parents_gap

    def _children(self, box: Floats, bounded: Bounded) -> list[Floats]:
        """Cut the column whose copies disagree most, or else the widest."""
        widths, first = box[1] - box[0], self._first[1] - self._first[0]
        may_split = np.where(self._integer, widths > 0, (widths > _FINEST * first) & np.isfinite(first))
        if not (columns := np.flatnonzero(may_split & np.isfinite(widths))).size:
            return []
        fractions = np.abs(bounded.x - np.rint(bounded.x)) * self._integer
        scores = (bounded.spread + fractions + 1e-6 * widths)[columns] / first[columns]
        column = int(columns[scores.argmax()])
        if self._integer[column]:
            return list(split_integer(box, column, bounded.x[column]))
        below, above, room = box.copy(), box.copy(), _OFF_CENTRE * widths[column]
        below[1, column] = above[0, column] = np.clip(
            bounded.x[column], box[0, column] + room, box[1, column] - room
        )
        return [below, above]

    def _try(self, x: Floats) -> Steps[None]:
        solver, x = self._solver, np.clip(x, *self._first)
        if x.tobytes() in self._tried:
            return
        self._tried.add(x.tobytes())
        if self._split.falls_apart:
            yield from self._at_decision(x)
            return
        z = np.zeros(solver.program.n)
        z[self._split.joining] = x
        with suppress(NumericalError):
            solver.kind.offer_decision(solver, z)

    def _at_decision(self, x: Floats) -> Steps[float]:
        """Offer the best point with the joining columns at x, and return a bound on its cost."""
        split, program, z = self._split, self._solver.program, np.zeros(self._solver.program.n)
        found = yield from self._pricing.at(0 * split.multipliers, np.array([x, x]))
        if found[-1].bound == math.inf:
            return math.inf
        if all(priced.point is not None for priced in found):
            for part, priced in zip(split.parts, found, strict=True):
                z[np.array(part.columns)] = priced.point
            z[split.joining] = x
            activities, allowed = program.activities(z), forgiven(program.magnitudes(z), program.least_miss)
            if ((program.lower - allowed <= activities) & (activities <= program.upper + allowed)).all():
                self._solver.incumbent.offer(Face.of_point(program, z), "parts")
        return math.fsum([program.cost[split.joining] @ x, *(priced.bound for priced in found)])

    def _solve_whole(self, box: Floats) -> Steps[bool]:
        """For a box that the hulls do not close. False if this does not close it either."""
        solver, program, joining = self._solver, self._solver.program, self._split.joining
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[joining], upper[joining] = box
        caller = Solver(
            program,
            solver.kind,
            replace(solver.settings, method="auto", gap=0.0),
            solver.context,
            solver.incumbent,
        )
        within = Extension(program, replace(program, lower=lower, upper=upper))
        inner = Subsolve(caller, within, solver.incumbent.value)
        try:
            verdict = yield from inner.steps(self._method)
        finally:
            if inner.point is not None:
                solver.incumbent.offer(Face.of_point(program, inner.point), "parts")
        if verdict.status is Status.UNBOUNDED:
            raise NoOptimum(UNBOUNDED)
        return verdict.status in (Status.OPTIMAL, Status.INFEASIBLE)


def _claiming(steps: Steps[Result], bound: float) -> Steps[Result]:
    """The same steps, each with the bound of the whole search."""
    with closing(steps):
        try:
            while True:
                next(steps)
                yield bound
        except StopIteration as end:
            return end.value

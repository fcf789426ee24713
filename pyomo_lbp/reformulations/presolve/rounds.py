"""Apply the reductions until none is left to make."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_lbp.engines.context import Context
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.problem import Problem
from pyomo_lbp.reformulations.base import Reformulation
from pyomo_lbp.reformulations.presolve import links, rows
from pyomo_lbp.reformulations.presolve.arithmetic import Declined
from pyomo_lbp.reformulations.presolve.assembly import assembled
from pyomo_lbp.reformulations.presolve.candidates import Candidates
from pyomo_lbp.reformulations.presolve.columns import absorb_slack, fix_dominated, remove_fixed
from pyomo_lbp.reformulations.presolve.definitions import (
    is_alone,
    substitute_defined,
    substitute_epigraph,
    substitute_free,
)
from pyomo_lbp.reformulations.presolve.dependent import drop_dependent_rows
from pyomo_lbp.reformulations.presolve.duplicates import merge_parallel_columns, merge_parallel_rows
from pyomo_lbp.reformulations.presolve.implied import drop_sums_of_variable_bounds
from pyomo_lbp.reformulations.presolve.lifted import Lifted
from pyomo_lbp.reformulations.presolve.postsolve import Round
from pyomo_lbp.reformulations.presolve.units import merge_identical_units
from pyomo_lbp.reformulations.presolve.working import COLUMN, ROW, WorkingProblem

# Each round takes linear time. Models need a handful, and the cap keeps a contrived one linear too.
_MOST_ROUNDS = 30
# The limits are looked at after so many rows and columns.
_BETWEEN_LOOKS = 200

# These read one row or column, and work through a queue of what earlier reductions have touched.
_ON_ROWS = (
    rows.apply_activity,
    rows.hand_to_leader,
    rows.turn_into_bounds,
    rows.bound_integers,
    substitute_epigraph,
    substitute_defined,
)
_ON_COLUMNS = (remove_fixed, fix_dominated, absorb_slack)
# These read the whole matrix as it was when the round began, so a round ends with the first that finds any.
_ON_MATRIX: tuple[Callable[[WorkingProblem], None], ...] = (
    merge_parallel_rows,
    merge_parallel_columns,
    drop_dependent_rows,
    drop_sums_of_variable_bounds,
)
_ON_BINARIES: tuple[Callable[[WorkingProblem], None], ...] = (
    links.switch_columns,
    links.split_switched_rows,
    links.reduce_big_ms,
    links.drop_idle_flow_bounds,
    links.split_delayed_columns,
)


class Presolve(Reformulation):
    """`program` is the reduced problem, which is the given one itself if nothing could be reduced.

    With `keeps_vertices` a vertex leads back to a vertex, as it must where whole responses were relaxed.
    `has_handed_over` says that some decisions which left a follower infeasible may now break a leader's row.
    """

    program: Problem

    def __init__(self, problem: Problem, context: Context, keeps_vertices: bool = False) -> None:
        self.program, self.has_handed_over = problem, False
        self._rounds: list[Round] = []
        is_empty = (problem.lower > problem.upper).any()
        while not is_empty and len(self._rounds) < _MOST_ROUNDS:
            work = _one_round(self.program, context, keeps_vertices)
            if not work.has_changed:
                break
            self._rounds.append(assembled(work))
            self.program, self.cost_offset = self._rounds[-1].program, self.cost_offset + work.cost_offset
            self.has_handed_over |= work.has_handed_over

    def to_original(self, z: Floats) -> Floats:
        z = z[: self.program.n]
        for one in reversed(self._rounds):
            z = one.to_original(z)
        return z

    def from_original(self, z: Floats) -> Floats:
        for one in self._rounds:
            z = one.from_original(z)
        return z


def _one_round(problem: Problem, context: Context, keeps_vertices: bool) -> WorkingProblem:
    work = WorkingProblem(Lifted(problem))
    candidates = Candidates(work.lifted)
    rows_to_read = candidates.rows()
    # An objective variable goes first. Once its terms are rewritten, its bounds may no longer look implied.
    for row in np.intersect1d(rows_to_read, problem.nonlinear_rows).tolist() if problem.products else ():
        _apply(_ON_ROWS, work, row, work.gone_rows)
    for kind, numbers in ((COLUMN, candidates.columns()), (ROW, rows_to_read)):
        for number in numbers.tolist():
            work.queue(kind, number)
    _empty_queue(work, context)
    on_binaries = _ON_BINARIES if keeps_vertices else (*_ON_BINARIES, merge_identical_units)
    for reduction in _ON_MATRIX + on_binaries * bool(
        work.lifted.is_binary.any() and problem.has_separate_lps
    ):
        if not work.has_changed:
            context.remaining()
            reduction(work)
    # This goes last, since the others tell better which columns are free and which link the levels.
    for row in () if work.has_changed else candidates.rows_with_free_columns().tolist():
        context.remaining()
        substitute_free(work, row)
    _empty_queue(work, context)
    return work


def _empty_queue(work: WorkingProblem, context: Context) -> None:
    for count, (kind, number) in enumerate(work.queued()):
        if count % _BETWEEN_LOOKS == 0:
            context.remaining()
        if kind == ROW and number not in work.kept_rows:
            _apply(_ON_ROWS, work, number, work.gone_rows)
        elif kind == COLUMN and number in work.factors:
            for factor in work.factors[number]:
                work.queue(COLUMN, factor)
        elif kind == COLUMN:
            _apply(_ON_COLUMNS, work, number, work.gone_columns)
            for row in work.columns[number] if is_alone(work, number) else ():
                work.queue(ROW, row)


def _apply(
    reductions: tuple[Callable[[WorkingProblem, int], None], ...],
    work: WorkingProblem,
    number: int,
    gone: set[int],
) -> None:
    for reduction in reductions:
        if number in gone:
            return
        try:
            reduction(work, number)
        except Declined:
            continue

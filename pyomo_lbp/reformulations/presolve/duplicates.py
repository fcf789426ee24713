"""Rows that are multiples of each other, and columns that are."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from pyomo_lbp.program.arrays import Indices, groups
from pyomo_lbp.program.bilevel import LEADER
from pyomo_lbp.program.parallel import parallel_rows
from pyomo_lbp.reformulations.presolve.arithmetic import Declined, add
from pyomo_lbp.reformulations.presolve.postsolve import Merger
from pyomo_lbp.reformulations.presolve.rows import intersection, without_implied
from pyomo_lbp.reformulations.presolve.units import are_counts_wanted
from pyomo_lbp.reformulations.presolve.working import FREE, WorkingProblem, scaled


def merge_parallel_rows(work: WorkingProblem) -> None:
    """One level's parallel rows are one row with the tightest sides.

    A side of the leader's that a follower's row implies cuts nothing off. The reverse would not hold, since
    a follower does not heed the leader's rows.
    """
    first, factor = parallel_rows(work.lifted.program.matrix)
    for rows in _classes(first):
        kept: dict[int, int] = {}
        for row in (row for row in rows if row not in work.kept_rows):
            other = kept.setdefault(work.row_owner[row], row)
            with suppress(Declined):
                if other != row:
                    lower, upper = sorted(
                        work.quotient(side, factor[row] / factor[other]) for side in work.sides[row]
                    )
                    work.set_sides(other, intersection(work.sides[other], (lower, upper)))
                    work.set_sides(row, FREE)
        if (leaders := kept.get(LEADER)) is None:
            continue
        for row in (row for row in rows if work.row_owner[row] != LEADER and row not in work.gone_rows):
            implied = scaled(work.sides[row], factor[leaders] / factor[row])
            work.set_sides(leaders, without_implied(work.sides[leaders], implied))


def merge_parallel_columns(work: WorkingProblem) -> None:
    """Two columns of one owner that are parallel in all rows and both costs count only through their sum.

    Every value of that sum within its bounds can be split again. For integers that needs a ratio of 1 or -1.
    """
    first, factor = parallel_rows(work.lifted.by_column)
    classes = list(_classes(first[: work.lifted.problem.n]))
    sizes = [len(columns) for columns in classes if work.lifted.is_binary[columns].all()]
    for columns in classes:
        kept: dict[tuple[int, bool], int] = {}
        for column in columns:
            if column in work.pinned or work.products_of(column):
                continue
            if work.lifted.is_binary[column] and not are_counts_wanted(work.lifted, sizes):
                continue
            other = kept.setdefault((work.owner[column], work.integer[column]), column)
            with suppress(Declined):
                if other != column:
                    _merge(work, other, column, work.quotient(factor[column], factor[other]))


def _merge(work: WorkingProblem, kept: int, gone: int, ratio: float) -> None:
    if work.integer[gone] and abs(ratio) != 1:
        return
    own, added = work.bounds[kept], scaled(work.bounds[gone], ratio)
    bounds = add(own[0], added[0]), add(own[1], added[1])
    work.redefine(kept, Merger(kept, gone, ratio, own, work.bounds[gone]))
    work.remove_column(gone)
    work.set_bounds(kept, bounds)


def _classes(first: Indices) -> Iterator[list[int]]:
    """The sets of two or more that have the same `first`."""
    shared = (np.bincount(first, minlength=len(first))[first] > 1).nonzero()[0]
    if not len(shared):
        return iter(())
    return (members.tolist() for members in groups(first[shared], shared))

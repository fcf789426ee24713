"""Reductions that read one column."""

from __future__ import annotations

import math

from pyomo_lbp.program.bilevel import LEADER
from pyomo_lbp.program.problem import FOLLOWER_COST, LEADER_COST
from pyomo_lbp.reformulations.presolve.arithmetic import add
from pyomo_lbp.reformulations.presolve.postsolve import Slack
from pyomo_lbp.reformulations.presolve.working import WorkingProblem, scaled


def remove_fixed(work: WorkingProblem, column: int) -> None:
    """A column whose bounds meet is a constant. A pinned one stays, as a dual restricts the leader."""
    lower, upper = work.bounds[column]
    if lower == upper and column not in work.pinned:
        work.substitute(column, lower, {})


def fix_dominated(work: WorkingProblem, column: int) -> None:
    """A column goes to a bound if its owner's cost and all its owner's rows favour that.

    For a follower's column with a cost, every optimal response has it there. Without a cost some optimal
    response does, which is enough if the leader cannot tell.
    """
    for way, bound in zip((-1, 1), work.bounds[column], strict=True):
        if math.isfinite(bound) and opposing_rows(work, column, way) == []:
            work.substitute(column, bound, {})
            return


def opposing_rows(work: WorkingProblem, column: int, way: int) -> list[int] | None:
    """The owner's rows that keep a column from going down (-1) or up (+1).

    None if its cost is against that, or if the other level could make something of it.
    """
    owner, rows = work.owner[column], work.columns[column]
    cost = work.costs[LEADER_COST if owner == LEADER else FOLLOWER_COST][column]
    if way * cost > 0 or column in work.pinned:
        return None
    is_seen, opposing = owner != LEADER and work.costs[LEADER_COST][column] != 0, []
    for row, value in rows.items():
        if work.row_owner[row] != owner:
            is_seen = True
        elif math.isfinite(work.sides[row][way * value > 0]):
            opposing.append(row)
    if (is_seen and (owner == LEADER or not cost)) or (work.factors and work.products_of(column)):
        return None
    return opposing


def absorb_slack(work: WorkingProblem, column: int) -> None:
    """A continuous column in one row of its owner's and in no cost only widens that row, by its own range.

    The leader's cannot follow the ties of a pessimistic follower, and then stays.
    """
    if len(work.columns[column]) != 1 or work.integer[column] or column in work.pinned:
        return
    ((row, pivot), *costs), owner = work.entries(column), work.owner[column]
    if costs or work.row_owner[row] != owner or row in work.kept_rows or work.products_of(column):
        return
    if owner == LEADER and work.is_exposed(row):
        return
    if work.sides[row][0] == work.sides[row][1]:  # an equality may have a better column to define
        return
    own, sides = scaled(work.bounds[column], -pivot), work.sides[row]
    wider = add(sides[0], own[0]), add(sides[1], own[1])
    work.remove_column(column)
    work.steps.append(Slack(column, work.bounds[column], pivot, dict(work.rows[row]), sides))
    work.set_sides(row, wider)

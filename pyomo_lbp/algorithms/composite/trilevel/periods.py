"""The periods of a model with three levels. Each has a part of the adversary's set and of the follower."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_lbp.program.arrays import Indices, from_entries, groups, joined, rows_of, stacked
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.periods import Members, period_labels
from pyomo_lbp.program.problem import Products
from pyomo_lbp.program.trilevel import TrilevelProgram


class Period(NamedTuple):
    """`program` has these `columns` of the whole: its own, and at no cost those of the plan it sees."""

    program: TrilevelProgram
    columns: Indices


def labels_of(program: TrilevelProgram) -> Indices | None:
    """The period of each column and row, if there are several and no plan blocks a scenario."""
    if len(program.blocking) or not len(program.links):
        return None
    n, prices, m = program.n, program.prices, program.matrix.shape[0]
    # A price joins its two columns as a row would.
    each, ones = np.arange(len(prices)), np.ones(len(prices))
    paid = from_entries(joined((each, prices.first, ones), (each, prices.second, ones)), (len(prices), n))
    is_column, no = np.arange(n + m) < n, ones < 0
    needed = tuple(np.append(level & is_column, no) for level in (program.adversarial, program.followed))
    matrix, is_equality = stacked(program.matrix, paid), np.append((program.lower == program.upper)[n:], no)
    # The adversary's rows may tie the periods too, as a budget for a whole day does.
    for may_tie in (program.followed, ~program.planned):
        members = Members(np.append(~program.planned, ~no), needed, np.append(may_tie & ~is_column, no))
        if (labels := period_labels(matrix, members, is_equality)) is None:
            continue
        # Without its budget, a set of single columns would be a box, and its guarantees of no use.
        if may_tie is program.followed or np.bincount(labels[program.scenario]).min() > 1:
            return labels[: n + m]
    return None


def periods_of(program: TrilevelProgram, labels: Indices) -> list[Period]:
    """Without the rows that tie them."""
    n, prices, periods = program.n, program.prices, []
    whole, members = BilevelProgram.of(program), np.flatnonzero(labels >= 0)
    for own in groups(labels[members], members):
        rows = own[own >= n]
        columns = np.union1d(own[own < n], rows_of(program.matrix, rows - n).indices)
        chosen, paid = np.append(columns, rows), prices[labels[prices.first] == labels[own[0]]]
        part = whole.part(chosen)
        # The tolerances of all periods together have to stay within those of the whole.
        part = replace(
            part,
            cost=part.cost * ~program.planned[columns],
            constant=0.0,
            least_size=program.least_size / (labels.max() + 1),
        )
        paid = Products(
            paid.place, columns.searchsorted(paid.first), columns.searchsorted(paid.second), paid.coefficient
        )
        periods.append(
            Period(TrilevelProgram.of(part, adversarial=program.adversarial[chosen], prices=paid), columns)
        )
    return periods

"""From a working problem back to arrays."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_lbp.program.arrays import Entries, entries_of, from_entries, joined
from pyomo_lbp.program.problem import Duals, Products
from pyomo_lbp.reformulations.presolve.postsolve import Round
from pyomo_lbp.reformulations.presolve.working import WorkingProblem


def assembled(work: WorkingProblem) -> Round:
    """The problem that is left, and the way back from it."""
    given, width = work.lifted.problem, len(work.bounds)
    factors = np.zeros((2, width), dtype=int)
    factors[:, list(work.factors)] = np.array(list(work.factors.values()), dtype=int).reshape(-1, 2).T
    is_product, is_gone = np.zeros((2, width), dtype=bool)
    is_product[list(work.factors)] = is_gone[list(work.gone_columns)] = True
    columns, rows = (
        np.flatnonzero(~is_gone & ~is_product),
        np.delete(np.arange(len(work.sides)), list(work.gone_rows)),
    )
    row, column, value = _entries(work)
    row, linear = rows.searchsorted(row), ~is_product[column]
    matrix = from_entries(
        (row[linear], columns.searchsorted(column[linear]), value[linear]), (len(rows), len(columns))
    )

    costs = {place: np.array(values) for place, values in work.costs.items()}
    terms = [(row[~linear], column[~linear], value[~linear])]
    for place, values in costs.items():
        used = np.flatnonzero(values * is_product)
        terms.append((np.full(len(used), place), used, values[used]))
    place_of, product, coefficient = joined(*terms)
    first, second = columns.searchsorted(factors[:, product])

    kept = np.append(columns, width + rows)
    lower, upper = np.array(work.bounds + work.sides, dtype=float).reshape(-1, 2)[kept].T + 0.0
    cost, follower_cost = (values[columns] for values in costs.values())
    problem = replace(
        given,
        matrix=matrix,
        lower=lower.copy(),
        upper=upper.copy(),
        owner=np.array(work.owner + work.row_owner, dtype=int)[kept],
        cost=cost,
        follower_cost=follower_cost,
        integer=np.array(work.integer, dtype=bool)[columns],
        constant=given.constant + work.cost_offset,
        products=Products(place_of, first, second, coefficient),
        duals=Duals(
            columns.searchsorted(given.duals.column), rows.searchsorted(given.duals.row), given.duals.sign
        ),
    )
    return Round(problem, given.n, width, columns, work.steps, work.factors, work.cost_offset)


def _entries(work: WorkingProblem) -> Entries:
    """Those of the rows that were never read come from the given matrix."""
    row, column, value = entries_of(work.lifted.program.matrix)
    is_read = np.zeros(len(work.sides), dtype=bool)
    is_read[list(work.rows)] = True
    unread, lines = ~is_read[row], work.rows.values()
    edited = (
        np.repeat(np.array(list(work.rows), dtype=int), [len(terms) for terms in lines]),
        np.array([j for terms in lines for j in terms], dtype=int),
        np.array([entry for terms in lines for entry in terms.values()], dtype=float),
    )
    return joined((row[unread], column[unread], value[unread]), edited)

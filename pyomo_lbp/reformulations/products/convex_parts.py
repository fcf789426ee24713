"""Make a quadratic form convex part by part, each with its own multiples of gaps and equalities."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_lbp.engines.context import Context
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import (
    NO_INDICES,
    Entries,
    Floats,
    Indices,
    Mask,
    Matrix,
    connected_parts,
    csr,
    entries_of,
    from_dense,
    from_entries,
    gradients_of,
    groups,
    joined,
    rows_of,
    stacked,
)
from pyomo_lbp.program.problem import Problem, Products
from pyomo_lbp.program.squares import NotConvex, Squares, sum_of_squares, symmetric_form
from pyomo_lbp.reformulations.products.elimination import Elimination
from pyomo_lbp.reformulations.products.gap_multiples import Pencil, candidates, onto_forced
from pyomo_lbp.reformulations.products.identities import Multiples

# A part is reduced by its equalities up to so many columns, since that takes dense matrices.
_MOST_COLUMNS = 600
# The equalities are followed at most so many steps away from the products.
_MOST_STEPS = 12


class ConvexForm(NamedTuple):
    """A pencil under the multiples `times` equals these `squares`, plus the `multiples` of equalities."""

    times: Floats
    squares: Squares
    multiples: Multiples


class _Part(NamedTuple):
    """Its squares over the program's columns, the multiples of some of the gaps, and those of equalities."""

    squares: Squares
    gaps: Indices
    times: Floats
    multiples: Entries


def as_a_whole(pencil: Pencil, context: Context) -> ConvexForm:
    """With one guess at a time for all the gaps, and no equalities. Raises NotConvex."""
    faults = []
    for times in candidates(pencil, context):
        try:
            squares = sum_of_squares(symmetric_form(pencil.terms(times), pencil.n))
        except NotConvex as fault:
            faults.append(fault)
        else:
            return ConvexForm(times, squares, Multiples(NO_INDICES, NO_INDICES, np.zeros(0)))
    raise faults[0]


def part_by_part(pencil: Pencil, program: Problem, context: Context) -> ConvexForm:
    """A part that is not convex takes in the equalities next to it, until it is. Raises NotConvex."""
    n, rest, gaps = pencil.n, pencil.rest, pencil.gaps
    if not rest:
        return as_a_whole(pencil, context)
    is_equal = program.lower == program.upper
    is_equal[n + program.nonlinear_rows] = False
    constraints = np.flatnonzero(is_equal)
    equalities = gradients_of(program.matrix, constraints)
    # Each of the rest's terms, each gap and each equality is a row that joins its columns.
    place, count = np.append(np.arange(len(rest)), len(rest) + gaps.place), len(rest) + pencil.gap_count
    factors = np.concatenate([rest.first, gaps.first, rest.second, gaps.second])
    joining = stacked(
        from_entries((np.tile(place, 2), factors, np.ones(len(factors))), (count, n)), equalities
    )
    is_used, known = np.zeros(len(constraints), dtype=bool), dict[bytes, _Part | None]()
    for _ in range(_MOST_STEPS):
        label = connected_parts(
            joining, np.append(np.ones(count, dtype=bool), is_used), np.ones(n, dtype=bool)
        )
        of_column, of_gap = label[:n], label[gaps.first]
        in_gaps, in_rows = _by_label(of_gap), _by_label(np.where(is_used, label[n + count :], -1))
        found, failing = list[_Part](), list[int]()
        for number, terms in _by_label(label[rest.first]).items():
            context.remaining()
            rows, own_gaps = in_rows.get(number, NO_INDICES), gaps[in_gaps.get(number, NO_INDICES)]
            if (key := terms.tobytes() + b"|" + rows.tobytes()) not in known:
                known[key] = _convex_part(
                    rest[terms], own_gaps, rows_of(equalities, rows), constraints[rows], context
                )
            if (part := known[key]) is None:
                failing.append(number)
            else:
                found.append(part)
        if not failing:
            return _joined(found, pencil)
        is_failing, is_taken = np.isin(of_column, failing), np.isin(of_column, label[rest.first])
        if not (more := _next_to(is_failing, np.where(is_taken, of_column, -1), equalities, is_used)).any():
            break
        is_used |= more
    raise NotConvex(np.flatnonzero(of_column == failing[0]))


def _by_label(labels: Indices) -> dict[int, Indices]:
    members = groups(labels, np.arange(len(labels))) if len(labels) else []
    return {int(labels[own[0]]): own for own in members}


def _next_to(is_failing: Mask, part: Indices, equalities: Matrix, is_used: Mask) -> Mask:
    """The further equalities on failing columns. Those that would join two parts wait for the others."""
    row, column, _ = entries_of(equalities)
    is_near = np.isin(np.arange(len(is_used)), row[is_failing[column]]) & ~is_used
    touched = np.unique(np.column_stack([row, part[column]])[part[column] >= 0], axis=0)
    is_within = is_near & (np.bincount(touched[:, 0], minlength=len(is_used)) == 1)
    return is_within if is_within.any() else is_near


def _convex_part(
    rest: Products, gaps: Products, equalities: Matrix, constraints: Indices, context: Context
) -> _Part | None:
    """The work is done in the part's own columns and gaps."""
    factors = np.concatenate([rest.first, rest.second, gaps.first, gaps.second])
    columns, (numbers, place) = (
        np.union1d(factors, equalities.indices),
        np.unique(gaps.place, return_inverse=True),
    )

    def local(terms: Products) -> Products:
        return replace(
            terms, first=columns.searchsorted(terms.first), second=columns.searchsorted(terms.second)
        )

    pencil = Pencil(local(rest), replace(local(gaps), place=place), len(columns), len(numbers))
    own = csr(equalities.data, columns.searchsorted(equalities.indices), equalities.indptr, len(columns))
    with suppress(NotConvex, NumericalError, np.linalg.LinAlgError):
        if len(columns) > _MOST_COLUMNS:
            times, squares, (row, factor, weight) = as_a_whole(pencil, context)
        else:
            elimination = Elimination(own.toarray(), np.isin(columns, factors))
            times, squares, (row, factor, weight) = _on_equalities(pencil, elimination, context)
        rows = csr(squares.rows.data, columns[squares.rows.indices], squares.rows.indptr, equalities.shape[1])
        return _Part(
            Squares(rows, squares.weight), numbers, times, (constraints[row], columns[factor], weight)
        )
    return None


def _on_equalities(pencil: Pencil, elimination: Elimination, context: Context) -> ConvexForm:
    def reduced(terms: Products, place: int) -> Products:
        form = elimination.reduced((terms.first, terms.second, terms.coefficient))
        first, second = np.nonzero(np.triu(form))
        return Products(
            np.full(len(first), place), first, second, form[first, second] * (1 + (first != second))
        )

    gaps = Products.none()
    for number in range(pencil.gap_count):
        gaps = gaps.joined(reduced(pencil.gaps[pencil.gaps.place == number], number))
    nearest_forced = onto_forced(pencil, elimination.projection)
    for guess in candidates(pencil._replace(rest=reduced(pencil.rest, -1), gaps=gaps), context):
        for times in (guess, nearest_forced(guess)):
            with suppress(NotConvex):
                squares = sum_of_squares(from_dense(elimination.reduced(pencil.terms(times))))
                weights = elimination.multiples(symmetric_form(pencil.terms(times), pencil.n).toarray())
                row, factor = weights.nonzero()
                return ConvexForm(
                    times, squares, Multiples(elimination.rows[row], factor, weights[row, factor])
                )
    raise NotConvex(np.arange(pencil.n))


def _joined(parts: list[_Part], pencil: Pencil) -> ConvexForm:
    times, entries, count = np.zeros(pencil.gap_count), list[Entries](), 0
    for part in parts:
        times[part.gaps] = part.times
        row, column, value = entries_of(part.squares.rows)
        entries.append((count + row, column, value))
        count += len(part.squares.weight)
    weights = np.concatenate([part.squares.weight for part in parts])
    squares = Squares(from_entries(joined(*entries), (count, pencil.n)), weights)
    return ConvexForm(times, squares, Multiples(*joined(*(part.multiples for part in parts))))

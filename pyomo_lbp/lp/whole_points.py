"""All the points of many tiny integer programs at once, where a branch and bound for each would be slow."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_lbp.program.arrays import Floats, Indices, Matrix, entries_of, entry_rows, from_entries, sums

# A part is tiny with up to so many columns and rows, and so many values for each column.
_MOST_COLUMNS, _MOST_ROWS, _MOST_VALUES = 30, 10, 20
# The points of one part, and the numbers that those of all parts may take between them.
_MOST_POINTS, _MOST_NUMBERS = 2000, 10_000_000


class WholePoints(NamedTuple):
    """`points` has a row for each, over all columns. They are in the order of their `part`."""

    points: Matrix
    part: Indices

    @property
    def starts(self) -> Indices:
        """The first point of each part that has any."""
        return np.flatnonzero(np.diff(self.part, prepend=-1))


def whole_points(matrix: Matrix, lower: Floats, upper: Floats, part: Indices) -> WholePoints:
    """The whole points of lower <= (y, matrix y) <= upper, for each part that has only a few.

    `part` numbers the columns and then the rows. A row has entries in its own part alone, and the parts that
    are not wanted have the number -1. Each column in turn takes all its values, and what can no longer meet a
    row is dropped.
    """
    n, count = matrix.shape[1], part.max(initial=-1) + 1
    least, most = np.ceil(lower[:n]), np.floor(upper[:n])
    is_wide = np.append(~(most - least < _MOST_VALUES), np.zeros(len(part) - n, dtype=bool))
    place = np.append(_places(part[:n]), _places(part[n:]))
    is_wide |= place >= np.where(np.arange(len(part)) < n, _MOST_COLUMNS, _MOST_ROWS)
    is_tiny = (part >= 0) & ~np.isin(part, part[is_wide])
    columns, rows = np.flatnonzero(is_tiny[:n]), n + np.flatnonzero(is_tiny[n:])
    width, height = (place[some].max(initial=-1) + 1 for some in (columns, rows))

    # Each part is padded to the same shape, with columns that are zero and rows without sides.
    box, column_at = np.zeros((2, count, width)), np.zeros((count, width), dtype=int)
    box[:, part[columns], place[columns]] = least[columns], most[columns]
    column_at[part[columns], place[columns]] = columns
    floors, ceilings = np.full((count, height), -np.inf), np.full((count, height), np.inf)
    floors[part[rows], place[rows]], ceilings[part[rows], place[rows]] = lower[rows], upper[rows]
    row, column, value = (one[is_tiny[n + entry_rows(matrix)]] for one in entries_of(matrix))
    dense = np.zeros((count, width, height))
    dense[part[column], place[column], place[n + row]] = value
    terms = np.sort(dense * box[..., None], axis=0)
    # The least and the most that the columns after each one can add to a row.
    later = terms[:, :, ::-1].cumsum(axis=2)[:, :, ::-1] - terms

    whose = np.unique(part[columns])
    most_points = min(_MOST_POINTS, _MOST_NUMBERS / max(len(whose) * (width + height), 1))
    values, activities = np.zeros((len(whose), 0)), np.zeros((len(whose), height))
    for j in range(width):
        choices = np.maximum(box[1, whose, j] - box[0, whose, j] + 1, 0).astype(int)
        choices[sums(whose, 1.0 * choices, count)[whose] > 2 * most_points] = 0
        parent = np.arange(len(whose)).repeat(choices)
        whose = whose[parent]
        taken = box[0, whose, j] + _places(parent)
        activities = activities[parent] + taken[:, None] * dense[whose, j]
        can_reach = activities + later[1, whose, j] >= floors[whose]
        fits = (can_reach & (activities + later[0, whose, j] <= ceilings[whose])).all(axis=1)
        values = np.column_stack([values[parent[fits]], taken[fits]])
        whose, activities = whose[fits], activities[fits]
    point, position = values.nonzero()
    entries = point, column_at[whose[point], position], values[point, position]
    return WholePoints(from_entries(entries, (len(whose), n)), whose)


def _places(labels: Indices) -> Indices:
    """How many of the same label come before each."""
    order = np.argsort(labels, kind="stable")
    places = np.empty(len(labels), dtype=int)
    places[order] = np.arange(len(labels)) - labels[order].searchsorted(labels[order])
    return places

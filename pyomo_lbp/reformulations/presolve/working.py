"""A copy of a problem that reductions can edit, in time proportional to what they touch."""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property

from pyomo_lbp.program.arrays import INFINITY, Floats, Indices, transposed
from pyomo_lbp.program.bilevel import LEADER
from pyomo_lbp.program.problem import FOLLOWER_COST, LEADER_COST
from pyomo_lbp.reformulations.presolve.arithmetic import (
    Declined,
    add,
    add_coefficients,
    add_to_constant,
    must_stay_whole,
    nearly_whole,
)
from pyomo_lbp.reformulations.presolve.lifted import Lifted
from pyomo_lbp.reformulations.presolve.postsolve import Definition, Step

Terms = dict[int, float]
Range = tuple[float, float]
FREE = (-math.inf, math.inf)
COLUMN, ROW = 0, 1


class _Lines(dict[int, Terms]):
    """The rows or the columns of a matrix, each read when it is first asked for."""

    def __init__(self, lifted: Lifted, kind: int) -> None:
        self._lifted, self._kind = lifted, kind

    def __missing__(self, number: int) -> Terms:
        starts, places, values = self._arrays
        start, end = starts[number], starts[number + 1]
        line = self[number] = dict(zip(places[start:end].tolist(), values[start:end].tolist(), strict=True))
        return line

    @cached_property
    def _arrays(self) -> tuple[list[int], Indices, Floats]:
        matrix = self._lifted.program.matrix
        lines = matrix if self._kind == ROW else transposed(matrix)
        return lines.indptr.tolist(), lines.indices, lines.data


class WorkingProblem:
    """Columns and rows keep the numbers that they have in `lifted`, and new ones come after those.

    `factors` names the columns that are products. Every edit puts what it may have made reducible on a queue.
    """

    def __init__(self, lifted: Lifted) -> None:
        self.lifted, program, problem, n = lifted, lifted.program, lifted.problem, lifted.program.n
        self.rows, self.columns = _Lines(lifted, ROW), _Lines(lifted, COLUMN)
        limits, owner = (
            list(zip(program.lower.tolist(), program.upper.tolist(), strict=True)),
            program.owner.tolist(),
        )
        self.bounds: list[Range] = limits[:n]
        self.sides: list[Range] = limits[n:]
        self.owner, self.row_owner, self.integer = owner[:n], owner[n:], program.integer.tolist()
        self.costs = {LEADER_COST: program.cost.tolist(), FOLLOWER_COST: program.follower_cost.tolist()}
        self.factors = dict(
            enumerate(zip(lifted.first.tolist(), lifted.second.tolist(), strict=True), problem.n)
        )
        self.duals, self.pinned = set(problem.duals.column.tolist()), set(lifted.pinned.tolist())
        self.kept_rows = set((~lifted.may_change).nonzero()[0].tolist())
        # Bounds on the values of the rows that were read since the last change to anything.
        self.activities: dict[int, Range] = {}
        self.gone_columns: set[int] = set()
        self.gone_rows: set[int] = set()
        self.steps: list[Step] = []
        self.cost_offset = 0.0
        # The second says that a follower's row has become a limit on the leader's decision.
        self.has_changed = self.has_handed_over = False
        self._queue: list[tuple[int, int, int]] = []
        self._waiting: set[tuple[int, int]] = set()
        self._redefined: set[int] = set()

    # What the reductions ask.

    @cached_property
    def is_whole(self) -> bool:
        """Whether the rows' numbers have to stay whole."""
        return must_stay_whole(self.lifted.program)

    def quotient(self, dividend: float, divisor: float) -> float:
        """Raises Declined if it is a fraction where numbers have to stay whole."""
        ratio = nearly_whole(float(dividend / divisor))
        if math.isfinite(dividend) and (abs(ratio) >= INFINITY or (not ratio.is_integer() and self.is_whole)):
            raise Declined
        return ratio

    def products_of(self, column: int) -> list[int]:
        """The products that are in use, and have the column as a factor."""
        known = self._products.get(column, {}).values() if self.factors else ()
        return [product for product in known if any(self.entries(product))]

    def entries(self, column: int) -> Iterator[tuple[int, float]]:
        """A column's coefficients, by row and by the places of the two costs."""
        yield from ((place, costs[column]) for place, costs in self.costs.items() if costs[column])
        yield from self.columns[column].items()

    def is_decided(self, column: int) -> bool:
        """Whether the leader sets the column."""
        return self.owner[column] == LEADER and column not in self.duals and column not in self.factors

    def is_linking(self, column: int) -> bool:
        """Whether a leader's column reaches a follower, in a row or as a factor."""
        places = (place for one in (column, *self.products_of(column)) for place, _ in self.entries(one))
        return any(
            place == FOLLOWER_COST or (place >= 0 and self.row_owner[place] != LEADER) for place in places
        )

    def is_exposed(self, row: int) -> bool:
        """Whether the row holds a column of a pessimistic follower."""
        against = self.lifted.problem.pessimistic
        return bool(against) and any(self.owner[column] in against for column in self.rows[row])

    def range_of(self, column: int, at_optima: bool = False) -> Range:
        """The column's bounds, or with `at_optima` the tighter ones that hold at optimal responses."""
        if column in self.factors:
            first, second = (self.range_of(factor, at_optima) for factor in self.factors[column])
            corners = [one * other if one and other else 0.0 for one in first for other in second]
            return min(corners), max(corners)
        lower, upper = self.bounds[column]
        if at_optima and self.owner[column] != LEADER and column not in self._redefined:
            box = self.lifted.response_box
            return max(lower, float(box[0][column])), min(upper, float(box[1][column]))
        return lower, upper

    def term_ranges(self, row: int) -> list[Range]:
        """The least and greatest value of each term. A leader's row matters only at optimal responses."""
        at_optima, bounds = self.row_owner[row] == LEADER, self.bounds
        if not (at_optima or self.factors):
            return [scaled(bounds[column], value) for column, value in self.rows[row].items()]
        return [scaled(self.range_of(column, at_optima), value) for column, value in self.rows[row].items()]

    # What they change.

    def set_entry(self, place: int, column: int, value: float) -> None:
        """Set a coefficient in a row or a cost."""
        if place < 0:
            self.costs[place][column] = value
            if column in self.factors or len(self.columns[column]) == 1:
                self._changed(COLUMN, column)
            self.has_changed = True
            return
        if value:
            self.rows[place][column] = self.columns[column][place] = value
        else:
            self.rows[place].pop(column, None)
            self.columns[column].pop(place, None)
        self._changed(ROW, place)
        self._changed(COLUMN, column)

    def set_sides(self, row: int, sides: Range) -> None:
        """Set a row's sides. A row that has none goes."""
        if sides == self.sides[row] and sides != FREE:
            return
        self.sides[row] = sides
        if sides == FREE and row not in self.kept_rows:
            self.gone_rows.add(row)
            for column in list(self.rows[row]):
                self.set_entry(row, column, 0.0)
        self._changed(ROW, row)
        for column in self.rows[row]:
            self.queue(COLUMN, column)

    def set_bounds(self, column: int, bounds: Range) -> None:
        """Set a column's bounds."""
        if bounds != self.bounds[column]:
            self.bounds[column] = bounds
            self._changed(COLUMN, column)
            for row in self.columns[column]:
                self._changed(ROW, row)

    def redefine(self, column: int, step: Step | None = None) -> None:
        """Note that a column has a new meaning, so that nothing known of its values still holds."""
        self._redefined.add(column)
        self.activities.clear()
        self.steps += [step] if step else []

    def add_column(self, bounds: Range, owner: int, integer: bool = False) -> int:
        """A new column without entries."""
        column = len(self.bounds)
        self.columns[column] = {}
        self.bounds.append(bounds)
        self.owner.append(owner)
        self.integer.append(integer)
        for costs in self.costs.values():
            costs.append(0.0)
        self.redefine(column)
        return column

    def add_row(self, terms: Terms, sides: Range, owner: int) -> None:
        """A new row."""
        row = len(self.sides)
        self.rows[row] = {}
        self.sides.append(sides)
        self.row_owner.append(owner)
        for column, value in terms.items():
            self.set_entry(row, column, value)
        self._changed(ROW, row)

    def remove_column(self, column: int) -> None:
        """Take a column out of all rows and costs."""
        self.gone_columns.add(column)
        for place, _ in list(self.entries(column)):
            self.set_entry(place, column, 0.0)
        self.has_changed = True

    def substitute(self, column: int, constant: float, terms: Terms, but_for: int | None = None) -> None:
        """Put `constant + terms` in a column's place, `but_for` one row from which it is only removed.

        Raises Declined, before anything is changed, if the arithmetic is not safe.
        """
        replaced = {column: (constant, terms)}
        for product in self.products_of(column):
            replaced[product] = self._times(constant, terms, sum(self.factors[product]) - column, column)
        entries: dict[tuple[int, int], float] = {}
        sides: dict[int, Range] = {}
        offset = self.cost_offset
        for old, (number, combination) in replaced.items():
            for place, value in self.entries(old):
                if place == but_for:
                    continue
                for new, share in combination.items():
                    here = self.costs[place][new] if place < 0 else self.columns[new].get(place, 0.0)
                    entries[place, new] = add_coefficients(entries.get((place, new), here), value * share)
                if place >= 0:
                    sides[place] = moved(sides.get(place, self.sides[place]), -value * number)
                elif place == LEADER_COST:
                    offset = add_to_constant(offset, value * number)
        for old in replaced:
            self.remove_column(old)
        for (place, new), value in entries.items():
            is_constant = place == FOLLOWER_COST and self.owner[new] == LEADER
            self.set_entry(place, new, 0.0 if is_constant else value)
        for row, both in sides.items():
            self.sides[row] = both
        self.cost_offset = offset
        if column not in self.factors:
            self.steps.append(Definition(column, constant, terms))

    # The queue.

    def queue(self, kind: int, number: int) -> None:
        """Have a row or a column looked at. Short ones go first, so that long ones are seldom read."""
        if (key := (kind, number)) not in self._waiting:
            self._waiting.add(key)
            length = len((self.rows if kind == ROW else self.columns)[number])
            heapq.heappush(self._queue, (length, kind, number))

    def queued(self) -> Iterator[tuple[int, int]]:
        """The rows and columns on the queue, until it is empty."""
        while self._queue:
            _, kind, number = heapq.heappop(self._queue)
            self._waiting.remove((kind, number))
            if number not in (self.gone_rows if kind == ROW else self.gone_columns):
                yield kind, number

    def _changed(self, kind: int, number: int) -> None:
        self.has_changed = True
        self.activities.clear()
        self.queue(kind, number)

    @cached_property
    def _products(self) -> dict[int, dict[int, int]]:
        """For each factor, the product's column by the other factor."""
        products: dict[int, dict[int, int]] = defaultdict(dict)
        for column, (first, second) in self.factors.items():
            products[first][second] = products[second][first] = column
        return products

    def _times(self, constant: float, terms: Terms, factor: int, replaced: int) -> tuple[float, Terms]:
        """`(constant + terms) * factor`. That factor may be the `replaced` column itself."""
        if factor == replaced:
            if terms:
                raise Declined
            return constant * constant, {}
        expansion = {self._product(other, factor): share for other, share in terms.items()}
        return 0.0, expansion | ({factor: constant} if constant else {})

    def _product(self, one: int, other: int) -> int:
        column = self._products[one].get(other)
        if column is None or column in self.gone_columns:
            first, second = sorted(
                (one, other), key=lambda j: (j not in self.duals, self.owner[j] != LEADER, j)
            )
            column = self.add_column(FREE, self.owner[second] if self.is_decided(first) else LEADER)
            self.factors[column] = first, second
            self._products[one][other] = self._products[other][one] = column
        return column


def scaled(ends: Range, factor: float) -> Range:
    """A range times a number that is not zero."""
    return (ends[0] * factor, ends[1] * factor) if factor > 0 else (ends[1] * factor, ends[0] * factor)


def moved(ends: Range, amount: float) -> Range:
    """A range plus a number. Raises Declined if that is not safe."""
    return add(ends[0], amount), add(ends[1], amount)

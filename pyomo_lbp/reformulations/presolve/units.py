"""Identical units, each a binary of the leader with follower columns and rows of its own.

Let a unit's own rows and bounds form a cone while it is off. Then k units that are on can do, in sum, just
what one can do k times over. So one unit stands for all, and its binary becomes their count. The rest of the
problem sees only those sums.
"""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_lbp.program.arrays import Floats, Indices, groups
from pyomo_lbp.program.bilevel import LEADER
from pyomo_lbp.reformulations.presolve.arithmetic import is_at_most
from pyomo_lbp.reformulations.presolve.lifted import Lifted
from pyomo_lbp.reformulations.presolve.postsolve import Aggregation
from pyomo_lbp.reformulations.presolve.working import FREE, WorkingProblem

# An attacker's cuts and dual MILP need binaries, so it gets counts only if no more decisions remain.
_MOST_DECISIONS = 1e5
# Colours are refined this often at most, which is how far apart two units can be told.
_MOST_REFINEMENTS = 60

Colours = NDArray[np.uint64]


def are_counts_wanted(lifted: Lifted, sizes: list[int]) -> bool:
    """Whether sets of binaries with these sizes should each become one count."""
    others = int(lifted.is_binary.sum()) - sum(sizes)
    decisions = others * math.log(2) + sum(math.log(size + 1) for size in sizes)
    return not lifted.looks_opposed or decisions <= math.log(_MOST_DECISIONS)


def merge_identical_units(work: WorkingProblem) -> None:
    """Colour refinement proposes the units, and they are then compared entry by entry."""
    lifted = work.lifted
    binaries = np.flatnonzero(lifted.is_binary)
    if len(binaries) < 2 or len(lifted.problem.follower_integers):
        return
    alike: dict[bytes, list[Indices]] = defaultdict(list)
    for unit, colours in _Graph(lifted, binaries).components():
        alike[colours.tobytes()].append(unit)
    found = [
        (units, off) for units in alike.values() if len(units) > 1 for off in _off_values(work, units)[:1]
    ]
    if found and are_counts_wanted(lifted, [len(units) for units, _ in found]):
        for units, off in found:
            _merge(work, np.array(units), off)


class _Graph:
    """Columns, products and rows as nodes. A coefficient is an edge, and so is being a factor."""

    def __init__(self, lifted: Lifted, binaries: Indices) -> None:
        program, problem, n = lifted.program, lifted.problem, lifted.program.n
        self._program, self._binaries, products = program, binaries, np.arange(problem.n, n)
        one = np.concatenate([n + program.entry_rows, products, products])
        other = np.concatenate([program.matrix.indices, lifted.first, lifted.second])
        labels = _mixed(_bits(np.append(program.matrix.data, np.zeros(2 * len(products)))))
        self._tails, self._heads, self._labels = (
            np.append(one, other),
            np.append(other, one),
            np.tile(labels, 2),
        )
        self._colours = np.zeros(len(program.lower), dtype=np.uint64)
        is_column = np.arange(len(program.lower)) < n
        for numbers in (
            is_column,
            program.lower,
            program.upper,
            program.owner,
            program.cost,
            program.follower_cost,
            program.integer,
        ):
            self._colours[: len(numbers)] = _mixed(self._colours[: len(numbers)] ^ _bits(numbers))
        self._single_out(np.append(problem.duals.column, n + problem.duals.row))

    def components(self) -> list[tuple[Indices, Colours]]:
        """What is left connected without the nodes that have a colour of their own, sorted by colour."""
        program, n = self._program, self._program.n
        if not self._refine():
            return []
        # A row with two columns of one colour is shared. Singling those out tells equal hours apart.
        keys = _mixed(self._colours[program.matrix.indices] + program.entry_rows.astype(np.uint64))
        self._single_out(n + program.entry_rows[_is_repeated(keys)])
        if not self._refine():
            return []
        is_private, size = _is_repeated(self._colours), len(self._colours)
        inner = is_private[self._tails] & is_private[self._heads]
        edges = sparse.csr_matrix(
            (np.ones(inner.sum()), (self._tails[inner], self._heads[inner])), shape=(size, size)
        )
        labels = connected_components(edges, directed=False)[1]
        nodes = np.flatnonzero(is_private & np.isin(labels, labels[self._binaries]))
        nodes = nodes[np.argsort(self._colours[nodes], kind="stable")]
        return [(unit, self._colours[unit]) for unit in groups(labels[nodes], nodes)]

    def _single_out(self, nodes: Indices) -> None:
        self._colours[nodes] = _mixed(self._colours[nodes] + _mixed(nodes.astype(np.uint64)))

    def _refine(self) -> bool:
        """Refine until no class splits. False as soon as no two binaries are alike."""
        count = 0
        for _ in range(_MOST_REFINEMENTS):
            if not _is_repeated(self._colours[self._binaries]).any():
                return False
            before, count = count, len(np.unique(self._colours))
            if count == before:
                break
            seen = self._colours.copy()
            np.add.at(seen, self._tails, _mixed(self._colours[self._heads] ^ self._labels))
            self._colours = _mixed(seen)
        return True


def _bits(numbers: Floats | Indices | NDArray[np.bool_]) -> Colours:
    return (numbers.astype(float) + 0.0).view(np.uint64)


def _mixed(values: Colours) -> Colours:
    """A hash of each value: two rounds of an odd multiplier and a shift."""
    for multiplier in (0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93):
        values = (values ^ (values >> np.uint64(29))) * np.uint64(multiplier) + np.uint64(1)
    return values ^ (values >> np.uint64(32))


def _is_repeated(values: Colours) -> NDArray[np.bool_]:
    _, number, counts = np.unique(values, return_inverse=True, return_counts=True)
    return counts[number] > 1


def _off_values(work: WorkingProblem, units: list[Indices]) -> list[float]:
    """The values of the binary at which the units are cones, if they are identical and private."""
    n, first = work.lifted.program.n, units[0].tolist()
    columns, rows = [j for j in first if j < work.lifted.problem.n], [i - n for i in first if i >= n]
    decided, own = [j for j in columns if work.owner[j] == LEADER], set(columns)
    if len(decided) != 1 or not work.lifted.is_binary[decided[0]]:
        return []
    if any(work.row_owner[row] == LEADER or not own.issuperset(work.rows[row]) for row in rows):
        return []
    if any(
        len(own.intersection(work.factors[j])) != 1 or len(set(work.factors[j])) == 1
        for j in first
        if j in work.factors
    ):
        return []
    model = _described(work, first)
    if any(_described(work, unit.tolist()) != model for unit in units[1:]):
        return []

    def is_cone(off: float) -> bool:
        sides = (
            (side, off * work.rows[row].get(decided[0], 0.0)) for row in rows for side in work.sides[row]
        )
        return all(math.isinf(side) or side == at_zero for side, at_zero in sides) and all(
            _has_only_signs(work, column, decided[0], off) for column in own.difference(decided)
        )

    return list(filter(is_cone, (0.0, 1.0)))


def _described(work: WorkingProblem, unit: list[int]) -> list[object]:
    """All that there is to a unit, with its own nodes named by their positions in it."""
    n, name = work.lifted.program.n, {node: -1 - position for position, node in enumerate(unit)}
    description: list[object] = []
    for node in unit:
        if node >= n:
            description.append((work.sides[node - n], work.row_owner[node - n], len(work.rows[node - n])))
            continue
        entries = {name.get(n + row, n + row): value for row, value in work.columns[node].items()}
        factors = {name.get(factor, factor) for factor in work.factors.get(node, ())}
        costs, products = [costs[node] for costs in work.costs.values()], len(work.products_of(node))
        description.append(
            (work.bounds[node], work.owner[node], work.integer[node], costs, entries, factors, products)
        )
    return description


def _has_only_signs(work: WorkingProblem, column: int, binary: int, off: float) -> bool:
    """Whether each bound of a column is zero or infinite, or else is implied by a link to the binary."""
    lower, upper = FREE
    for row, value in work.columns[column].items():
        if work.rows[row].keys() == {column, binary} and work.row_owner[row] != LEADER:
            low, high = sorted(
                (side - (1 - off) * work.rows[row][binary]) / value for side in work.sides[row]
            )
            lower, upper = max(lower, low), min(upper, high)
    least, most = work.bounds[column]
    return (least == 0 or (least < 0 and is_at_most(least, lower))) and (
        most == 0 or (most > 0 and is_at_most(upper, most))
    )


def _merge(work: WorkingProblem, units: Indices, off: float) -> None:
    program, first = work.lifted.program, units[0]
    is_column = first < work.lifted.problem.n
    binaries, columns = (
        units[:, is_column & ~program.followed[first]][:, 0],
        units[:, is_column & program.followed[first]],
    )
    work.redefine(int(binaries[0]), Aggregation(binaries, columns, off))
    work.set_bounds(int(binaries[0]), (1.0 - len(units), 1.0) if off else (0.0, float(len(units))))
    for column in columns[0].tolist():
        work.redefine(column)
        lower, upper = work.bounds[column]
        work.set_bounds(column, (lower * len(units), upper * len(units)))
    for row in (units[1:, first >= program.n] - program.n).ravel().tolist():
        work.set_sides(row, FREE)
    for column in columns[1:].ravel().tolist():
        work.set_bounds(column, (0.0, 0.0))
    for binary in binaries[1:].tolist():
        work.set_bounds(binary, (off, off))

"""Cut a program into parts that can be searched on their own."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, fields, is_dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_lbp.program.arrays import Floats, Indices, Mask, connected_parts, groups, shifted
from pyomo_lbp.program.bilevel import LEADER, BilevelProgram
from pyomo_lbp.program.pairs import Pairs


def independent_parts(program: BilevelProgram) -> list[Indices]:
    """The constraints of each part that shares no row with another. All that has no follower is one part."""
    size, (one, other) = len(program.lower), program.bonds
    tails, heads = np.append(program.n + program.entry_rows, one), np.append(program.matrix.indices, other)
    graph = sparse.csr_matrix((np.ones(len(tails)), (tails, heads)), shape=(size, size))
    count, labels = connected_components(graph, directed=False)
    has_follower = np.zeros(count, dtype=bool)
    has_follower[labels[: program.n][program.followed[: program.n]]] = True
    if np.count_nonzero(has_follower) < 2:
        return [np.arange(size)]
    return groups(np.where(has_follower[labels], labels, count), np.arange(size))


def fingerprint(data: object) -> bytes:
    """What equal programs, arrays, matrices and tuples of those have in common, and nothing else has."""
    digest = hashlib.blake2b(digest_size=24)

    def add(item: object) -> None:
        if isinstance(
            item, BilevelProgram
        ):  # followers are told apart by their order, whatever their numbers
            item = replace(
                item, owner=np.unique(item.owner, return_inverse=True)[1] - (item.owner == LEADER).any()
            )
        if is_dataclass(item):
            item = tuple(getattr(item, field.name) for field in fields(item))
        elif isinstance(item, sparse.csr_array):
            item = (item.shape, item.data, item.indices, item.indptr)
        if isinstance(item, tuple):
            for member in item:
                add(member)
        else:
            numbers = np.asarray(item, dtype=float) + 0.0  # which makes the two zeros one
            digest.update(repr(numbers.shape).encode() + numbers.tobytes())

    add(data)
    return digest.digest()


@dataclass(frozen=True, eq=False)
class Part:
    """A program over some `columns` of a larger one, with the positions of its pairs in the larger one."""

    program: BilevelProgram
    pairs: Pairs
    columns: Indices
    pair_positions: Indices


class Partition:
    """The connected parts that the `linking` rows make of the `moving` columns.

    A part holds its columns and the linking rows on them. All other columns stay at their values in `z`.
    """

    def __init__(self, program: BilevelProgram, pairs: Pairs, linking: Mask, moving: Mask, z: Floats) -> None:
        self._program, self._pairs, n = program, pairs, program.n
        labels = connected_parts(program.matrix, linking, moving)
        members = np.flatnonzero(np.concatenate([moving, linking]))
        self._members = [part for part in groups(labels[members], members) if part[0] < n]
        self.columns = [part[part < n] for part in self._members]
        self._z = z
        self._objective = float(program.cost @ z) + program.constant
        self._shift = program.activities(np.where(moving, 0.0, z))
        self._first_pair = np.searchsorted(pairs.constraint, np.arange(len(labels) + 1))
        self._equal = np.zeros(len(labels), dtype=bool)
        self._equal[pairs.equalities] = True

    def totals(self, values: Floats) -> Floats:
        """The sum over each part of a value for each constraint."""
        return np.array([values[members].sum() for members in self._members])

    def part(self, number: int) -> Part:
        """Build one part, in time proportional to its own size."""
        whole, pairs = self._program, self._pairs
        members, columns = self._members[number], self.columns[number]
        program, shift = whole.part(members), self._shift[members]
        program = replace(
            program,
            lower=shifted(program.lower, shift),
            upper=shifted(program.upper, shift),
            constant=self._objective - float(program.cost @ self._z[columns]),
        )
        first = self._first_pair[members]
        constraint, offset = np.nonzero(first[:, None] + np.arange(2) < self._first_pair[members + 1, None])
        positions = first[constraint] + offset
        own_pairs = Pairs(
            constraint,
            pairs.sign[positions],
            shifted(pairs.limit[positions], shift[constraint]),
            pairs.always_tight[positions],
            np.flatnonzero(self._equal[members]),
        )
        return Part(program, own_pairs, columns, positions)

"""How the leader's integers reach the followers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_lbp.engines.context import Context
from pyomo_lbp.lp.certificates import forgiven
from pyomo_lbp.program.arrays import Floats, Indices, common_unit, csr, entries_of, sums, with_data
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.reformulations.products.bounds import derived_bounds

# A row's leader terms count as whole multiples of a unit down to this share of the largest.
_FINEST_UNIT = 1e-6


def with_bounded_links(program: BilevelProgram, context: Context) -> BilevelProgram:
    """The program with the bounds that its rows imply on the linking columns that have none."""
    box = np.array([program.lower, program.upper])
    is_upper, columns = np.nonzero(np.isinf(box[:, : program.n]) & program.linking)
    if len(columns):
        outwards = 2 * is_upper - 1
        found = derived_bounds(program, is_upper, columns, context)
        whole = outwards * np.floor(outwards * found + 1e-6)
        box[is_upper, columns] = np.where(program.integer[columns], whole, found)
    return replace(program, lower=box[0], upper=box[1])


class Links:
    """The leader's terms in each follower row, as `unit` times a *link*: a sum with whole coefficients.

    `rows` are those follower rows, and `link` the number of each one's link. Rows with parallel terms share
    a link. `matrix` has a row for each link. One whose terms have no common unit is not `is_whole`.
    """

    def __init__(self, program: BilevelProgram) -> None:
        n, matrix, self._program = program.n, program.matrix, program
        moves = program.linking & program.moves
        terms = with_data(matrix, matrix.data * moves[matrix.indices]).copy()
        terms.eliminate_zeros()
        self.rows = np.flatnonzero(program.followed[n:] & (np.diff(terms.indptr) > 0))
        self._rest = with_data(matrix, matrix.data * ~moves[matrix.indices])[self.rows]
        known: dict[tuple[bytes, bytes], int] = {}
        found: list[tuple[Indices, Floats, bool]] = []
        self.unit, self.link = np.zeros(len(self.rows)), np.zeros(len(self.rows), dtype=int)
        for k, row in enumerate(self.rows.tolist()):
            span = slice(terms.indptr[row], terms.indptr[row + 1])
            columns, values = terms.indices[span], terms.data[span]
            unit = common_unit(np.abs(values), _FINEST_UNIT * np.abs(values).max())
            self.unit[k] = np.copysign(unit or 1.0, values[0])
            values = np.rint(values / self.unit[k]) if unit else values / self.unit[k]
            self.link[k] = known.setdefault((columns.tobytes(), values.tobytes()), len(found))
            if self.link[k] == len(found):
                found.append((columns, values, bool(unit)))
        self.is_whole = np.array([whole for *_, whole in found], dtype=bool)
        self.matrix = csr(
            np.concatenate([np.zeros(0), *(values for _, values, _ in found)]),
            np.concatenate([np.zeros(0, dtype=int), *(columns for columns, *_ in found)]),
            np.cumsum([0, *(len(columns) for columns, *_ in found)]),
            n,
        )
        self._sizes, self._rest_sizes = abs(self.matrix), abs(self._rest)

    def __len__(self) -> int:
        return len(self.is_whole)

    def ranges(self, lower: Floats, upper: Floats) -> Floats:
        """The least and greatest value of each link over a box that is finite where it matters."""
        lower, upper = (np.where(self._program.linking, side, 0.0) for side in (lower, upper))
        centre, reach = self.matrix @ (lower + upper), self._sizes @ (upper - lower)
        return np.array([centre - reach, centre + reach]) / 2

    def admitting(self, z: Floats, follower: int) -> Floats:
        """The least and greatest value of each link at which a follower's response in `z` is feasible."""
        program = self._program
        mine = np.flatnonzero(program.owner[program.n + self.rows] == follower)
        constraints, unit, link = program.n + self.rows[mine], self.unit[mine], self.link[mine]
        spare = forgiven((self._rest_sizes @ np.abs(z))[mine], program.least_miss)
        slacks = np.array([program.lower[constraints] - spare, program.upper[constraints] + spare])
        least, greatest = np.sort((slacks - (self._rest @ z)[mine]) / unit, axis=0)
        box = np.tile([[-np.inf], [np.inf]], len(self))
        np.maximum.at(box[0], link, least)
        np.minimum.at(box[1], link, greatest)
        box = np.where(self.is_whole, [np.ceil(box[0]), np.floor(box[1])], box)
        here = self.matrix @ z  # the response was checked at this decision, whatever rounding says
        return np.array([np.minimum(box[0], here), np.maximum(box[1], here)])

    def ways_to_exclude(self, z: Floats, follower: int, upper: Floats) -> Floats:
        """1 for each linking binary whose rise to `upper` could exclude a response, and -1 for a fall."""
        link, column, value = entries_of(self.matrix)
        way, ways = np.where(z[column] < upper[column] - 0.5, 1.0, -1.0), np.zeros(len(z))
        for outwards, limit in zip((-1.0, 1.0), self.admitting(z, follower), strict=True):
            push = np.maximum(outwards * value * way, 0.0)
            can_leave = sums(link, push, len(self)) > outwards * (limit - self.matrix @ z)
            is_pushing = (push > 0) & can_leave[link]
            ways[column[is_pushing]] = way[is_pushing]
        return ways

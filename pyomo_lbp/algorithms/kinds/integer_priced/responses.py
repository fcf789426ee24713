"""Under prices, a follower with integers pays no more than it would for any other response.

A response r is feasible at all prices, so (c + Cx)·y <= (c + Cx)·r is a linear cut once the products have
columns. It lapses only if a linking binary changes that could exclude the response.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from pyomo_lbp.algorithms.follower.oracle import on_sides
from pyomo_lbp.algorithms.follower.parametric import ParametricLp
from pyomo_lbp.algorithms.kinds.integer.links import Links
from pyomo_lbp.algorithms.kinds.integer.oracle import IntegerOracle
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.share import Share
from pyomo_lbp.algorithms.outcome.verdict import FOLLOWER_UNBOUNDED, NoOptimum
from pyomo_lbp.algorithms.tree.branch_and_cut import Handler, Solved
from pyomo_lbp.algorithms.tree.cuts import Cuts, most_violated
from pyomo_lbp.algorithms.tree.integrality import INTEGRAL, PseudoCostIntegrality
from pyomo_lbp.algorithms.tree.nodes import Node
from pyomo_lbp.algorithms.tree.relaxation import Relaxation
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend, Limits
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.certificates import Accuracy, resolving
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import (
    FORGIVEN,
    ROUNDING,
    Floats,
    Indices,
    entries_of,
    from_dense,
    from_entries,
    joined,
    rows_of,
    stacked,
    sums,
)
from pyomo_lbp.program.bilevel import LEADER
from pyomo_lbp.program.intervals import propagate
from pyomo_lbp.reformulations.products.integer_prices import IntegerPricedProgram

# A node gets up to so many cuts at a time, each missed by this share of its terms.
_MOST_CUTS, _MISSED = 50, 1e-5
# At nodes with fractions, the followers' MILPs and the points from their responses get these shares of the
# work.
_CUT_SHARE, _POINT_SHARE = 0.25, 0.15


class PricedResponses(Handler):
    """It brings its `relaxation`, and keeps all cuts as `rows z >= floors`."""

    def __init__(
        self, program: IntegerPricedProgram, backend: Backend, incumbent: Incumbent, context: Context
    ) -> None:
        self._program, self._incumbent, n = program, incumbent, program.n
        self._oracle = IntegerOracle(ParametricLp(program, ~program.followed[:n]), backend, context)
        self._count = len(self._oracle.numbers)
        self.integrality = PseudoCostIntegrality(program, urgent=program.integer)
        accuracy = Accuracy(program.least_miss, resolving(program.cost))
        lp, self._point_lp = (
            LinearProgram(program.matrix, backend, context, accuracy, program.margin) for _ in range(2)
        )
        accuracy = Accuracy(program.least_miss, resolving(program.follower_cost))
        self._follower_lp = LinearProgram(program.matrix, backend, context, accuracy)
        self.relaxation = Relaxation(
            lp, program.cost, lambda _: (program.lower.copy(), program.upper.copy()), self.integrality.columns
        )
        self._rows, self._floors = from_dense(np.zeros((0, n))), np.zeros(0)
        self._known, self._tried = set[bytes](), set[bytes]()
        self._box, self._links = np.array(propagate(program, rounds=3)), Links(program)
        self._cut_share, self._point_share = Share(context, _CUT_SHARE), Share(context, _POINT_SHARE)
        self._response: Floats | None = None

    @property
    def cuts(self) -> Cuts:
        """All that have been found."""
        return Cuts(self._rows, self._floors)

    def answer(self, z: Floats) -> None:
        """Offer the best prices for the responses to a decision."""
        if (response := self._respond(z)) is not None:
            self.improve(response)

    def separate(self, solved: Solved) -> Cuts | None:
        z = solved.point[: self._program.n]
        if cuts := self._violated(z):
            return cuts
        if self._cut_share.credit >= 0 and self.integrality.fractions(solved).max(initial=0.0) > INTEGRAL:
            with self._cut_share.paying():
                self._response = self._respond(z)
        return self._violated(z)

    def find_points(self, solved: Solved) -> None:
        """Find the best prices for the last response, if that is due."""
        if self._response is not None and self._point_share.credit >= 0:
            response, self._response = self._response, None
            with self._point_share.paying():
                self.improve(response)

    def enforce(self, solved: Solved) -> list[Node]:
        self.offer_integers(solved.point[: self._program.n])
        node = solved.node
        if node.bound >= self.tree.cutoff:
            return []
        # The cuts for those integers may have cut the node's point off, and it is then solved again.
        return (
            [node]
            if self._violated(solved.point[: self._program.n])
            else self.integrality.split_unfixed(solved)
        )

    def improve(self, z: Floats) -> None:
        """Take in turn the best prices for some integers, and the best response that ties there."""
        while (point := self.offer_integers(z)) is not None and (
            other := self._tie_broken(point)
        ) is not None:
            z = other

    def offer_integers(self, z: Floats) -> Floats | None:
        """Offer the best point with the integers of `z`, if it is better. It is returned if they are new."""
        z = self._program.rounded(z)
        if (key := (z[self.integrality.columns] + 0.0).tobytes()) in self._tried:
            return None
        face = self._best_with(z)
        self._tried.add(key)
        if face is None:
            return None
        self._incumbent.offer(face, "search")
        return face.solution.primal[: self._program.n]

    def _best_with(self, z: Floats) -> Face | None:
        """The best prices under which the integers of `z` are optimal, if they beat the incumbent.

        A cut has room for the rounding of all of a follower's costs, which a huge penalty makes wide. So the
        duals hold the continuous columns to their optima, and `margins` compare two responses term by term.
        """
        program, n = self._program, self._program.n
        if (settled := self._settled(z)) is None:
            return None
        (own, limits), margins = settled, dict[bytes, Cuts]()
        while True:
            lp, floors = self._point_lp, self._floors
            if margins:
                rows, further = zip(*margins.values(), strict=True)
                lp = lp.with_rows(sparse.csr_array(sparse.vstack(rows, format="csr")))
                floors = np.concatenate([floors, *further])
            lower, upper = np.append(limits[0], floors), np.append(limits[1], floors + np.inf)
            found = lp.solve(program.cost, lower, upper)
            if found.value >= self._incumbent.cutoff:
                return None
            point = found if found.optimal else lp.find_point(0 * program.cost, lower, upper)
            counts = len(self._floors), len(margins)
            if not point.optimal or (response := self._respond(point.primal[:n])) is None:
                raise NumericalError("A follower's MILP was called empty at a feasible point.")
            if len(self._floors) == counts[0]:
                margins |= self._missed_margins(own, response, point.primal[:n])
            if (len(self._floors), len(margins)) == counts:
                return Face.of_point(program, point.primal[:n]) if found.optimal else Face.unbounded()

    def _settled(self, z: Floats) -> tuple[Floats, Limits] | None:
        """A best response with the integers of `z`, and the limits on all such. No price bears on that."""
        program, columns, followed = self._program, self.integrality.columns, self._program.followed
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[columns] = upper[columns] = z[columns]
        if program.integer[followed[: program.n]].all():
            return z, (lower, upper)
        matters = followed.copy()
        matters[columns] = True
        own = np.where(matters, lower, -np.inf), np.where(matters, upper, np.inf)
        found = self._follower_lp.solve_for_duals(program.follower_cost * followed[: program.n], *own)
        if found.value == -math.inf:
            raise NoOptimum(FOLLOWER_UNBOUNDED)
        if not found.optimal:
            return None
        return found.primal[: program.n], on_sides(found.dual * followed, lower, upper)

    def _missed_margins(self, own: Floats, response: Floats, z: Floats) -> dict[bytes, Cuts]:
        """Rows on the prices that keep `own` as cheap as the response, and that `z` misses."""
        program, prices = self._program, self._program.prices
        columns, change = np.flatnonzero(program.followed[: program.n]), response - own
        amounts = prices.coefficient * change[prices.second]
        rows = from_entries(
            (self._place(program.owner[prices.second]), prices.first, amounts), (self._count, program.n)
        )
        terms, is_inexact = program.follower_cost * change, ~program.integer & (change != 0)
        rounding = ROUNDING * (np.abs(terms) + np.abs(program.follower_cost * own) * is_inexact)
        margins = Cuts(
            rows, -sums(self._place(program.owner[columns]), (terms + rounding)[columns], self._count)
        )
        missed = np.flatnonzero(margins.floor - rows @ z > ROUNDING * (abs(rows) @ np.abs(z))).tolist()
        return {_key_of(margins, k): Cuts(rows_of(rows, np.array([k])), margins.floor[[k]]) for k in missed}

    def _tie_broken(self, z: Floats) -> Floats | None:
        """A point at the same prices with other integers, from one LP in which those are free."""
        program = self._program
        lower, upper = np.append(program.lower, self._floors), np.append(program.upper, self._floors + np.inf)
        held = np.flatnonzero(program.linking_or_integer)
        lower[held] = upper[held] = z[held]
        found = self._point_lp.guess(program.cost, lower, upper)
        return found.primal[: program.n] if found.optimal and found.value < self._incumbent.cutoff else None

    def _respond(self, z: Floats) -> Floats | None:
        """The point with the followers' responses, after keeping the cuts that `z` misses."""
        program, oracle = self._program, self._oracle
        whole, parametric = program.rounded(z), oracle.parametric
        optima = oracle.optima(whole[parametric.held], program.follower_cost_at(whole)[parametric.free])
        if optima.solution.value == -math.inf:  # the priced columns have bounds, so it is at all prices
            raise NoOptimum(FOLLOWER_UNBOUNDED)
        if not optima.solution.optimal:
            return None
        response = parametric.point(optima.x, optima.solution.primal)
        cuts = self._cuts(response)
        new = []
        for number in np.flatnonzero(_shortfall(cuts, z) > _MISSED).tolist():
            if (key := _key_of(cuts, number)) not in self._known:
                self._known.add(key)
                new.append(number)
        if new:
            rows = rows_of(cuts.rows, np.array(new))
            self._rows, self._floors = stacked(self._rows, rows), np.append(self._floors, cuts.floor[new])
            self._point_lp.add_rows(rows)
        return response

    def _cuts(self, response: Floats) -> Cuts:
        """For each follower, that it pays at most what its part of the response would cost."""
        program, prices, place = self._program, self._program.prices, self._place
        paying = np.flatnonzero((program.paid != 0) & (program.payer != LEADER))
        own = np.flatnonzero(program.followed[: program.n])
        amounts = prices.coefficient * (response[prices.second] - program.origins)
        entries = joined(
            (place(program.owner[prices.second]), prices.first, amounts),
            (place(program.payer[paying]), paying, -program.paid[paying]),
        )
        rows, terms = from_entries(entries, (self._count, program.n)), (program.follower_cost * response)[own]
        rounding = np.where(program.integer[own], ROUNDING, ROUNDING + FORGIVEN) * np.abs(terms)
        cuts = Cuts(rows, -sums(place(program.owner[own]), terms + rounding, self._count))
        return self._lapsing(cuts, response) if len(self._links) else cuts

    def _lapsing(self, cuts: Cuts, response: Floats) -> Cuts:
        """The cuts, each with a term that lifts it for every link whose change could exclude the response."""
        row, column, value = entries = entries_of(cuts.rows)
        least = sums(row, (value * self._box[:, column]).min(axis=0), self._count)
        most_missed, floor, terms = np.maximum(cuts.floor - least, 0.0), cuts.floor.copy(), [entries]
        for number, follower in enumerate(self._oracle.numbers.tolist()):
            ways = self._links.ways_to_exclude(response, follower, self._box[1])
            links = np.flatnonzero(ways)
            terms.append((np.full(len(links), number), links, most_missed[number] * ways[links]))
            floor[number] += most_missed[number] * float(ways @ response)
        return Cuts(from_entries(joined(*terms), cuts.rows.shape), floor)

    def _place(self, followers: Indices) -> Indices:
        """The row that each of some followers has among the cuts of a response."""
        return self._oracle.numbers.searchsorted(followers)

    def _violated(self, z: Floats) -> Cuts | None:
        chosen = most_violated(_shortfall(self.cuts, z), _MISSED, _MOST_CUTS)
        return Cuts(rows_of(self._rows, chosen), self._floors[chosen]) if len(chosen) else None


def _shortfall(cuts: Cuts, z: Floats) -> Floats:
    """By how much a point misses each cut, as a share of its terms."""
    return (cuts.floor - cuts.rows @ z) / (abs(cuts.rows) @ np.abs(z) + np.abs(cuts.floor) + 1e-3)


def _key_of(cuts: Cuts, number: int) -> bytes:
    rows = cuts.rows
    span = slice(rows.indptr[number], rows.indptr[number + 1])
    return rows.indices[span].tobytes() + rows.data[span].tobytes() + cuts.floor[number].tobytes()

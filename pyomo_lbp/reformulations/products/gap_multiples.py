"""How many times to add each duality gap, so that a quadratic form becomes convex."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import Entries, Floats, from_dense, from_entries, joined, sums
from pyomo_lbp.program.problem import Products
from pyomo_lbp.program.squares import blocks_of, symmetric_form

# The search adds cuts for so many rounds, and tries gaps up to so many times the size of the objective.
_MOST_ROUNDS, _REACH = 80, 1e3
# An eigenvalue above this may be a rounded zero, and gives no cut.
_NEGATIVE = -1e-13
# A direction is flat if its curvature is below this share of the largest entry.
_FLAT = 1e-10
# So many random mixtures of the flat directions stand for them all.
_PROBES = 4


class Pencil(NamedTuple):
    """The products `rest` in `n` columns, plus a multiple of each gap. Those are placed by number."""

    rest: Products
    gaps: Products
    n: int
    gap_count: int

    def terms(self, times: Floats) -> Entries:
        """Those of the whole form, for given multiples."""
        rest, gaps = self.rest, self.gaps
        added = gaps.first, gaps.second, gaps.coefficient * times[gaps.place]
        return joined((rest.first, rest.second, rest.coefficient), added)


def candidates(pencil: Pencil, context: Context) -> Iterator[Floats]:
    """The multiples to try. More gives the better bound, as no gap is negative."""
    rest, gaps, n, count = pencil
    if not (gaps and rest):
        yield np.zeros(count)
        return
    form = symmetric_form((rest.first, rest.second, rest.coefficient), n)
    # The multiple that would cancel one of the leader's products, as it does a revenue. A rival's
    # quantity lowers the leader's revenue instead, and the same multiple then completes a square.
    ratio = 2 * form[gaps.first, gaps.second] / gaps.coefficient * (gaps.first != gaps.second)
    order = np.flatnonzero(ratio)[np.argsort(np.abs(ratio[ratio != 0]), kind="stable")]
    # The largest goes first. A square that holds both factors may have swollen it, and then the least fits.
    for deciding_last in (order, order[::-1]):
        cancelling = np.zeros(count)
        cancelling[gaps.place[deciding_last]] = -ratio[deciding_last]
        yield from (np.abs(cancelling), cancelling)
    yield np.zeros(count)
    with suppress(NumericalError):
        yield from _by_eigenvector_cuts(pencil, context)


def onto_forced(pencil: Pencil, projection: Floats) -> Callable[[Floats], Floats]:
    """The map to the nearest multiples that meet what flat directions force, among the moves P z.

    No gap curves along a move d that holds all first factors of its terms, or all second ones. If the rest
    does not either, a convex form Q has Q d = 0, which is linear in the multiples. This is a step of facial
    reduction (Borwein and Wolkowicz, 1981). It finds multiples that only just do, which cuts never reach.
    """
    rest, gaps, n, count = pencil
    form, random = symmetric_form(pencil.terms(np.zeros(count)), n).toarray(), np.random.default_rng(0)
    rates, sides = [np.zeros((0, count))], [np.zeros(0)]
    for held in (gaps.first, gaps.second) if gaps and rest else ():
        moves = projection @ null_space(projection[np.unique(held)])
        curvatures, directions = np.linalg.eigh(moves.T @ form @ moves)
        flat = moves @ directions[:, np.abs(curvatures) <= _FLAT * np.abs(form).max()]
        for probe in (flat @ random.normal(size=(flat.shape[1], _PROBES))).T:
            if np.abs(probe).max() > _FLAT:
                number, column, slope = gaps.gradient(probe)
                rates.append(projection.T @ from_entries((column, number, slope / 2), (n, count)).toarray())
                sides.append(-projection.T @ form @ probe)
    matrix, wanted = np.vstack(rates), np.concatenate(sides)
    # What is left of a column that cancels would ask for a huge multiple.
    matrix[np.abs(matrix) <= _FLAT * sums(gaps.place, np.abs(gaps.coefficient), count)] = 0.0
    inverse = np.linalg.pinv(matrix, _FLAT)
    return lambda times: times + inverse @ (wanted - matrix @ times)


def _by_eigenvector_cuts(pencil: Pencil, context: Context) -> Iterator[Floats]:
    """The least eigenvalue is concave in the multiples, so cutting planes raise it. These are their steps."""
    rest, gaps, n, count = pencil
    parts, place = np.unique(gaps.place, return_inverse=True)
    unit = np.abs(rest.coefficient).sum() / len(parts) / sums(place, np.abs(gaps.coefficient), len(parts))
    first, second, value = joined(
        (rest.first, rest.second, rest.coefficient), (gaps.first, gaps.second, gaps.coefficient * unit[place])
    )
    # The leader's own terms come after the parts, as one more whose multiple is 1.
    owner, size = (
        np.append(np.full(len(rest), len(parts)), place),
        symmetric_form((first, second, abs(value)), n),
    )
    scale = np.sqrt(size.sum(axis=1))
    value = value / (scale[first] * scale[second])
    blocks = blocks_of(size)
    blocks += list(np.setdiff1d(first, np.concatenate([first[:0], *blocks]))[:, None])
    times: Floats = np.append(np.zeros(len(parts)), 1.0)
    cuts: list[Floats] = []
    for _ in range(_MOST_ROUNDS):
        form, known = symmetric_form((first, second, value * times[owner]), n), len(cuts)
        for members in blocks:
            values, vectors = np.linalg.eigh(form[members][:, members].toarray())
            if values[0] < _NEGATIVE:
                move = np.zeros(n)
                move[members] = vectors[:, 0]
                cuts.append(np.append(sums(owner, value * move[first] * move[second], len(times)), -1.0))
        if len(cuts) == known:
            found = np.zeros(count)
            found[parts] = times[:-1] * unit
            yield found
            return
        # The columns are the multiples, and the least eigenvalue that the cuts allow.
        reach, free = np.full(len(parts), _REACH), np.full(len(cuts), np.inf)
        best = LinearProgram(from_dense(np.array(cuts)), HighsBackend(), context).guess(
            np.append(0 * times, -1.0),
            np.concatenate([-reach, [1.0, 0.0], np.zeros(len(cuts))]),
            np.concatenate([reach, [1.0, 1.0], free]),
        )
        if not best.optimal:
            return
        times = best.primal[: len(times)]

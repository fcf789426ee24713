"""All the linear pieces of an LP's value function over a box, by outer approximation (Benson, 1998).

phi(t) = min c·y over l <= A y + B t <= u is convex and piecewise linear. The duals at one t give a plane
w + pi·t below phi, and a t without a point gives a wall w + pi·t <= 0 of its domain. The greatest of the
planes, within the walls, equals phi everywhere once it does at its own vertices.
"""

from __future__ import annotations

import itertools
import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.spatial import HalfspaceIntersection, QhullError

from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.certificates import Accuracy, Solution, resolving
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import (
    ROUNDING,
    Floats,
    Indices,
    Mask,
    Matrix,
    entries_of,
    from_dense,
    from_entries,
    joined,
)
from pyomo_lbp.program.parts import fingerprint

# A value function with more planes or walls than this is not built whole.
MOST_PIECES = 500
# As shares of the function's range over the box: a plane has to raise a vertex by the first, and a vertex
# lies on each plane within the second. As shares of the box, they apply to the walls too.
_RAISES, _TOUCHES = 1e-11, 3e-10
# The play that a vertex has, as a share of the box.
_PLAY = 1e-7
# Vertices that agree to so many decimals of the box are one.
_DECIMALS = 11
# A domain has an interior if it holds a ball of this share of the box.
_THINNEST = 1e-6
# The work of a round, apart from its LPs, and that for each of its vertices.
_TICKS, _TICKS_PER_VERTEX = 500, 15


class ParametricForm(NamedTuple):
    """The LP in y and t. `lower` and `upper` list the columns of y and then the rows. `box` bounds t."""

    matrix: Matrix
    shifts: Floats
    cost: Floats
    lower: Floats
    upper: Floats
    box: Floats

    @property
    def key(self) -> bytes:
        """What equal LPs have in common."""
        return fingerprint(self)


class Pieces(NamedTuple):
    """Each row of `vertices` is (t, phi), and each of `planes` and of `walls` is (pi, w).

    `incidence` says which vertices lie on each plane, and `signs` are those of the duals that prove it.
    """

    vertices: Floats
    planes: Floats
    walls: Floats
    incidence: Mask
    signs: Indices

    @property
    def centres(self) -> Floats:
        """A t within each piece."""
        return self.incidence @ self.vertices[:, :-1] / self.incidence.sum(axis=1, keepdims=True)


def pieces_of(form: ParametricForm, context: Context) -> Pieces | None:
    """None if there are too many, if phi is finite on no open set, or if floats cannot tell them apart."""
    try:
        return _OuterApproximation(form, context).pieces()
    except (NumericalError, QhullError):
        return None


class _OuterApproximation:
    """The LP has the columns y, t, and the moves up and down by which t has to change to have a point."""

    def __init__(self, form: ParametricForm, context: Context) -> None:
        (m, n), rank = form.matrix.shape, form.box.shape[1]
        self._context, self._rank, self._box = context, rank, form.box
        self._centre, self._radius = form.box.mean(axis=0), np.diff(form.box, axis=0)[0] / 2
        self._t, self._moves = slice(n, n + rank), slice(n + rank, n + 3 * rank)
        row, column, value = entries_of(from_dense(np.hstack([form.shifts, form.shifts, -form.shifts])))
        matrix = from_entries(joined(entries_of(form.matrix), (row, n + column, value)), (m, n + 3 * rank))
        self._lp = LinearProgram(matrix, HighsBackend(), context, Accuracy(dual=resolving(form.cost)))
        self._cost = np.append(form.cost, np.zeros(3 * rank))
        self._distance = np.concatenate([np.zeros(n + rank), 1 / self._radius, 1 / self._radius])
        self._sides = np.insert(np.array([form.lower, form.upper]), [n] * (3 * rank), 0.0, axis=1)
        self._planes = self._walls = np.zeros((0, rank + 1))
        self._inside: Floats = np.zeros(rank)
        self._signs: list[Indices] = []
        # What the tolerances are shares of: the range of the planes, or more if their terms cancel.
        self._span = 0.0

    def pieces(self) -> Pieces | None:
        lower, upper = self._sides.copy()
        lower[self._t], upper[self._t] = self._box
        if not (first := self._lp.find_point(self._cost, lower, upper)).optimal:
            return None
        self._sample(first.primal[self._t])
        settled: dict[bytes, Floats] = {}
        while len(self._planes) + len(self._walls) <= MOST_PIECES:
            planes, walls = len(self._planes), len(self._walls)
            corners = self._corners()
            for key, t in corners.items():
                if key in settled or self._is_cut_off(t, planes, walls):
                    continue
                if (vertex := self._settle(t, planes)) is not None:
                    settled[key] = vertex
            if (planes, walls) == (len(self._planes), len(self._walls)):
                return self._with_incidence(np.array([settled[key] for key in corners]))
            if len(self._walls) > walls and not self._find_inside():
                return None
        return None

    def _settle(self, t: Floats, planes: int) -> Floats | None:
        """As `_sample`, at a vertex of the first so many planes.

        An LP at a true vertex is degenerate, and the rounding of t makes it slow to check. So t gets a little
        play, under a tilt at which such a vertex is the lowest point.
        """
        at_t = heights(self._planes[:planes], t)
        cost, (lower, upper) = self._cost.copy(), self._sides.copy()
        cost[self._t] = -self._planes[:planes][at_t >= at_t.max() - _TOUCHES * self._span, :-1].mean(axis=0)
        play = _PLAY * self._radius * (np.abs(t - self._centre) < (1 - _PLAY) * self._radius)
        lower[self._t], upper[self._t] = t - play, t + play
        if (found := self._lp.solve(cost, lower, upper)).optimal:
            if self._add_plane(found, cost, lower, upper, t):
                return None
            if (np.abs(found.primal[self._t] - t) <= _TOUCHES * self._radius).all():
                return np.append(found.primal[self._t], self._cost @ found.primal[: len(cost)])
        return self._sample(t)

    def _sample(self, t: Floats) -> Floats | None:
        """(t, phi), or None after adding a plane or a wall that cuts t off."""
        found = self._lp.solve(self._cost, *self._held(t))
        if found.value == math.inf:
            sides = self._held(t, math.inf)
            nearest = self._lp.solve(self._distance, *sides)
            if not nearest.optimal:
                raise NumericalError("The follower has no point.")
            if heights(wall := self._plane(nearest, self._distance, *sides), t) > _TOUCHES:
                self._walls = np.vstack([self._walls, wall])
                return None
            # The vertex is on a wall, and rounding has put it behind that.
            t = t + np.subtract(*nearest.primal[self._moves].reshape(2, -1))
            found = self._lp.solve(self._cost, *self._held(t))
        if not found.optimal:
            raise NumericalError("The follower has no least cost at a vertex.")
        return None if self._add_plane(found, self._cost, *self._held(t), t) else np.append(t, found.value)

    def _held(self, t: Floats, most_move: float = 0.0) -> tuple[Floats, Floats]:
        lower, upper = self._sides.copy()
        lower[self._t] = upper[self._t] = t
        upper[self._moves] = most_move
        return lower, upper

    def _plane(self, found: Solution, cost: Floats, lower: Floats, upper: Floats) -> Floats:
        """The one that a solution's duals prove."""
        terms = found.bound_terms(lower, upper)[0]
        terms[self._t] = 0.0
        return np.append(found.dual[self._t] - cost[self._t], terms.sum())

    def _add_plane(self, found: Solution, cost: Floats, lower: Floats, upper: Floats, t: Floats) -> bool:
        """False if it does not raise the approximation at t."""
        # The bound of a solution is its plane at t, but for the tilt and the play.
        at_t = found.bound + found.dual[self._t] @ (t - found.primal[self._t]) - cost[self._t] @ t
        if at_t <= heights(self._planes, t).max(initial=-math.inf) + _RAISES * self._span:
            return False
        plane = self._plane(found, cost, lower, upper)
        self._planes = np.vstack([self._planes, plane])
        self._signs.append(np.sign(np.delete(found.dual, np.r_[self._t, self._moves])).astype(np.int8))
        rounding = 8 * ROUNDING * np.abs(found.bound_terms(lower, upper)[0]).sum()
        self._span = max(self._span, np.abs(plane[:-1]) @ self._radius + rounding / _RAISES)
        return True

    def _is_cut_off(self, t: Floats, planes: int, walls: int) -> bool:
        """Whether one of those after the first so many planes and walls does that."""
        at_t = heights(self._planes, t)
        is_below = at_t[planes:].max(initial=-math.inf) > at_t[:planes].max() + _RAISES * self._span
        return bool(is_below or (heights(self._walls[walls:], t) > _TOUCHES).any())

    def _in_box(self, planes: Floats) -> Floats:
        """The same planes over coordinates in which the box goes from -1 to 1."""
        return np.column_stack([planes[:, :-1] * self._radius, heights(planes, self._centre)])

    def _domain(self) -> Floats:
        """The sides of the box and the walls, in those coordinates."""
        units = np.vstack([np.eye(self._rank), -np.eye(self._rank)])
        return np.vstack([np.column_stack([units, -np.ones(len(units))]), self._in_box(self._walls)])

    def _find_inside(self) -> bool:
        """Find the centre of the largest ball within the box and the walls. False if that is too small."""
        domain, free = self._domain(), np.full(self._rank + 1, np.inf)
        matrix = from_dense(np.column_stack([domain[:, :-1], np.linalg.norm(domain[:, :-1], axis=1)]))
        sides = np.append(-free, np.full(len(domain), -np.inf)), np.append(free, -domain[:, -1])
        ball = LinearProgram(matrix, HighsBackend(), self._context).guess(-np.eye(self._rank + 1)[-1], *sides)
        self._inside = ball.primal[: self._rank]
        return ball.optimal and -ball.value > _THINNEST

    def _corners(self) -> dict[bytes, Floats]:
        """The t of each vertex of the approximation."""
        if len(self._planes) == 1 and not len(self._walls):
            corners = np.array(list(itertools.product([-1.0, 1.0], repeat=self._rank)))
        else:
            # The heights lie between -1 and 1, under a lid at 3.
            planes = self._in_box(self._planes - self._planes[0])
            planes /= np.abs(planes).sum(axis=1).max() or 1.0
            lid = np.append(np.zeros(self._rank), [1.0, -3.0])
            sides = [np.insert(planes, -1, -1.0, axis=1), np.insert(self._domain(), -1, 0.0, axis=1), lid]
            points = _vertices(np.vstack(sides), self._inside)
            corners = np.clip(points[points[:, -1] < 2, :-1], -1.0, 1.0)
        self._context.ticks += _TICKS + _TICKS_PER_VERTEX * len(corners)
        keys = np.round(corners, _DECIMALS) + 0.0
        return {key.tobytes(): t for key, t in zip(keys, self._centre + self._radius * corners, strict=True)}

    def _with_incidence(self, vertices: Floats) -> Pieces:
        """A plane that touches only vertices of another is a mixture of others there, and is left out."""
        at_vertices = heights(self._planes, vertices[:, :-1])
        incidence = at_vertices >= at_vertices.max(axis=0) - _TOUCHES * self._span
        if (vertices[:, -1] > at_vertices.max(axis=0) + _TOUCHES * self._span).any():
            raise NumericalError("The planes of a value function do not reach its vertices.")
        common = (ones := incidence.astype(np.float32)) @ ones.T
        is_within = common == np.diag(common)[:, None]
        is_spare = (is_within & (~is_within.T | np.tri(len(common), k=-1, dtype=bool))).any(axis=1)
        signs = np.array(self._signs)[~is_spare]
        return Pieces(vertices, self._planes[~is_spare], self._walls, incidence[~is_spare], signs)


def heights(planes: Floats, t: Floats) -> Floats:
    """w + pi·t, with a row for each of several planes and a column for each of several t."""
    return (t @ planes[..., :-1].T + planes[..., -1]).T


def _vertices(halfspaces: Floats, inside: Floats) -> Floats:
    """Where many planes nearly meet in one point, Qhull may give up. It seldom does from another height."""
    for height in (2.0, 1.3):
        with suppress(QhullError):
            return HalfspaceIntersection(halfspaces, np.append(inside, height)).intersections
    return HalfspaceIntersection(halfspaces, np.append(inside, 2.7)).intersections

"""Bilevel-feasible faces near a local optimum that do not pass through it, the most promising first."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain

import numpy as np

from pyomo_lbp.algorithms.equilibrium.first_steps import first_face
from pyomo_lbp.algorithms.equilibrium.polyhedra import ZERO, Polyhedra
from pyomo_lbp.algorithms.kinds.linear.heuristics.penalty_path import penalty_unit
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.program.arrays import Floats, sums

# The M of P(M) under which the rest of the leader's decision follows a push, and the push's own weight.
_PENALTY, _PUSH = 10.0, 100.0
# A push is scored by the share of its range that meets resistance. The first stands in for an endless range.
_WIDEST_RANGE, _LEAST_SCORE = 1e9, 1e-6


def moves_from(polyhedra: Polyhedra, face: Face, tries: int, pushes: bool = True) -> Iterator[Face]:
    """Up to `tries` faces by exchanges, and with `pushes` as many by those."""
    slack = polyhedra.slack(face.solution.primal)
    multipliers = polyhedra.nearest_multipliers(slack, polyhedra.none)
    if not multipliers.optimal:
        return iter(())
    s = multipliers.primal[: len(slack)]
    return chain(
        _pushes(polyhedra, face, s, tries) if pushes else (), _exchanges(polyhedra, face, slack, s, tries)
    )


def _exchanges(polyhedra: Polyhedra, face: Face, slack: Floats, s: Floats, tries: int) -> Iterator[Face]:
    """Release a pair that the leader wants released, by making others tight."""
    pairs, dual = polyhedra.pairs, face.solution.dual
    if not len(dual):  # a face that was put together from parts
        return
    candidates = np.flatnonzero(polyhedra.wanted(face) & ~pairs.always_tight)
    gain = np.abs(dual[pairs.constraint[candidates]]) / (s[candidates] + ZERO)
    for pair in candidates[np.argsort(-gain, kind="stable")[:tries]]:
        multipliers = polyhedra.nearest_multipliers(slack, np.arange(len(pairs)) == pair)
        if multipliers.optimal:
            yield polyhedra.face(polyhedra.support(multipliers))


def _pushes(polyhedra: Polyhedra, face: Face, s: Floats, tries: int) -> Iterator[Face]:
    """Push a leader column towards a bound at which the follower would have to change its response.

    An attack on a row that has slack gains nothing until the slack is gone, so no descent finds it.
    """
    program, point, n = polyhedra.program, face.solution.primal, polyhedra.program.n
    matrix, rows = program.matrix, n + program.entry_rows
    linking = program.followed[rows] & ~program.followed[matrix.indices]
    columns, rows, values = matrix.indices[linking], rows[linking], matrix.data[linking]
    forced = []
    for bound in (program.lower, program.upper):
        moved = point[rows] + values * np.where(
            np.isfinite(bound[columns]), bound[columns] - point[columns], 0.0
        )
        excess = np.maximum(np.maximum(program.lower[rows] - moved, moved - program.upper[rows]), 0.0)
        forced.append(
            sums(columns, excess / np.abs(values), n)
            / np.minimum(program.upper - program.lower + ZERO, _WIDEST_RANGE)[:n]
        )
    score, gradient = np.concatenate(forced), polyhedra.gradient(s)
    penalised = program.cost / _PENALTY + penalty_unit(program.cost, gradient) * gradient
    for move in np.argsort(-score, kind="stable")[
        : min(tries, np.count_nonzero(score > _LEAST_SCORE))
    ].tolist():
        cost = penalised.copy()
        cost[move % n] = (_PUSH if move < n else -_PUSH) * (np.abs(penalised).max() or 1.0)
        pushed = polyhedra.primal.guess(cost, *polyhedra.limits(polyhedra.pairs.always_tight))
        if pushed.optimal:
            yield first_face(polyhedra, polyhedra.slack(pushed.primal))

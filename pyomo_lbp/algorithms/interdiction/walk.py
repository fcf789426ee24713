"""A random walk over integer decisions, for design problems whose objectives are not opposed.

It changes one attack at a time, or trades one for another if the budget is spent, and now and then accepts a
worse decision, as simulated annealing does.
"""

from __future__ import annotations

import math
from collections import deque
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pyomo_lbp.algorithms.follower.attacks import Attacks
from pyomo_lbp.algorithms.follower.oracle import Oracle
from pyomo_lbp.algorithms.interdiction.pool import shortfall
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import Floats

# A step for the worse is taken about as often as not if it loses this share of what such steps usually lose.
_TEMPERATURE = 0.03
# After this many decisions without a new best, the walk returns to the best.
PATIENCE = 150
# The share of idle attacks that are toggled anyway. More varies the later responses, and undoes more.
_DRIFT = 0.02
# Decisions whose values are kept: memory against repeated LPs.
_MOST_REMEMBERED = 20_000
# Without a budget, this share of the steps are long jumps, each keeping some share of the present attacks.
_JUMPS, _KEPT = 0.15, (0.5, 1.0)


# The work of a decision apart from its LPs, and that for each entry of the leader's own rows.
_TICKS, _TICKS_PER_ENTRY = 150, 0.005


class _Place(NamedTuple):
    counts: Floats
    value: float
    best: Floats | None


class Walk:
    """Offers the incumbent what it finds. `idle` counts the decisions since it last found a better one."""

    def __init__(self, attacks: Attacks, oracle: Oracle, incumbent: Incumbent, seed: int = 0) -> None:
        self.attacks, self._oracle, self._incumbent = attacks, oracle, incumbent
        self._random = np.random.default_rng(seed)
        self._here = self._record = _Place(np.zeros(len(attacks.most)), math.inf, None)
        self._tried = np.zeros((2, len(attacks.most)), dtype=bool)
        self._losses: deque[float] = deque(maxlen=PATIENCE)
        self._seen: dict[bytes, float] = {}
        self.idle, self._started = 0, False

    def advance(self) -> None:
        """Try one more decision."""
        self._oracle.context.ticks += _TICKS + _TICKS_PER_ENTRY * self.attacks.usage.size
        self._oracle.context.remaining()  # a step that needs no LP would not notice a limit
        with suppress(NumericalError):  # no proof rests on it
            self._advance()

    def _advance(self) -> None:
        self.idle += 1
        if not self._started:
            self._started = True
            self._start()
        best = self._incumbent
        if best.faces and best.value < self._record.value - 2 * best.margin(best.value):
            self._visit(
                np.rint(self.attacks.counts(best.face.solution.primal[self.attacks.parametric.held])),
                math.inf,
            )
        if self.idle % PATIENCE == 0:
            self._here, self._tried[:] = self._record, False
        loss = _TEMPERATURE * np.median(self._losses) * self._random.exponential() if self._losses else 0.0
        if self._random.random() < _JUMPS and not self.attacks.has_budget:
            self._jump(self._here.value + loss)
        elif (counts := self._step()) is not None:
            self._visit(counts, self._here.value + loss)

    def _start(self) -> None:
        self._visit(np.zeros(len(self.attacks.most)), math.inf)
        self._jump(self._here.value)

    def _jump(self, limit: float) -> None:
        """Make every attack that spares the leader's ideal response, to leave the followers little else.

        The ideal is sought with most of the present attacks made, after Erkut and Gzara (2008).
        """
        attacks, moving = self.attacks, self.attacks.parametric.moving
        made = self._here.counts * (self._random.random(len(attacks.most)) < self._random.uniform(*_KEPT))
        ideal = self._oracle.ideal(attacks.decision(made))
        if ideal.optimal:
            missed = shortfall(attacks, moving.lhs(ideal.primal), moving.rhs(attacks.base), attacks.most)
            self._visit(np.where(attacks.adverse_by_attack @ missed > 0, made, attacks.most), limit)

    def _step(self) -> Floats | None:
        """A neighbour that the followers would notice, with any free changes made on the way."""
        attacks, (counts, _, best) = self.attacks, self._here
        possible = np.array([counts > 0, counts < attacks.most])
        quiet = np.zeros_like(possible)
        if best is not None:
            down, up = attacks.parametric.unnoticed(attacks.decision(counts), best)
            quiet = np.where(attacks.step > 0, [down, up], [up, down]) & possible
        gain = np.array([attacks.cost, -attacks.cost])
        drift = quiet & ((gain > 0) | ((gain == 0) & (self._random.random(gain.shape) < _DRIFT)))
        drifted = counts + drift[1] - drift[0]
        loud = np.argwhere(possible & ~quiet & ~self._tried)
        if not len(loud):
            self._tried[:] = False
            return drifted if self._fits(drifted) else None
        way, attack = loud[self._random.integers(len(loud))]
        self._tried[way, attack] = True
        for start in (drifted, counts):
            changed = start.copy()
            changed[attack] = counts[attack] + (1 if way else -1)
            if self._fits(changed):
                return changed
        others = np.flatnonzero(possible[1 - way])
        if len(others):
            changed[self._random.choice(others)] += -1 if way else 1
        return changed if self._fits(changed) else None

    def _fits(self, counts: Floats) -> bool:
        attacks = self.attacks
        return bool((attacks.usage.dot(counts) <= attacks.budget + attacks.spare).all())

    def _visit(self, counts: Floats, limit: float) -> None:
        """Move to the decision if it costs less than `limit`."""
        key, x = counts.astype(np.int8).tobytes(), self.attacks.decision(counts)
        if self._seen.get(key, -math.inf) >= limit or not self._fits(counts):
            return
        response = self._oracle.best(x)
        if len(self._seen) == _MOST_REMEMBERED:
            self._seen.clear()
        self._seen[key] = response.value
        self._oracle.offer(self._incumbent, x, response, "walk")
        if self._here.value < response.value < math.inf:
            self._losses.append(response.value - self._here.value)
        if response.value < limit or self._here.value == math.inf:
            self._here, self._tried[:] = _Place(counts, response.value, response.activities), False
            if response.value + self._incumbent.margin(response.value) < self._record.value:
                self._record, self.idle = self._here, 0

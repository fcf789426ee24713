"""The path of P(M) for tolls on trips, at a small share of what its two LPs cost.

Over Z, P(M) asks for each trip's shortest route if it feels M / (1 + M) of the tolls. Over S it needs only
the tolls and each trip's cost, with a row for each route that has been seen to undercut that.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyomo_lbp.algorithms.kinds.priced.polyhedra import PricedPolyhedra
from pyomo_lbp.algorithms.kinds.priced.restarts import FIRST_PATH
from pyomo_lbp.algorithms.kinds.priced.tolls.network import Network, Routes
from pyomo_lbp.algorithms.kinds.priced.tolls.route_milp import highest_prices
from pyomo_lbp.algorithms.kinds.priced.tolls.routes import Trip
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import Floats, Indices, Mask, Matrix, from_dense

# Costs that differ by less than this share are ties.
_TIE = 1e-7
# An idle toll is kept low, where a route is most easily drawn to it, by this share of a toll's usual gain.
_LOWERING = 1e-3
# A path is given up after this many values of M, and its LP after the second number of rounds of rows.
_MOST_STEPS, _MOST_ROUNDS = 40, 200
# The noise in the log of each trip's first M.
_NOISE = 0.5
# The noise in the log of each trip's demand, and the first M and the growth of a path under such demands.
_DEMAND_NOISE, _LOW_PATH = 1.5, (0.15, 3.0)


class Tolls(NamedTuple):
    """The tolls, and the leader's cost under them."""

    cost: float
    values: Floats


class TollPaths:
    """For trips that each have a route, where the leader has only bounds on continuous tolls."""

    def __init__(self, polyhedra: PricedPolyhedra, trips: list[Trip], highest: Floats) -> None:
        program, context = polyhedra.program, polyhedra.context
        self._columns = np.unique(polyhedra.prices.indices)
        self._box = np.array([program.lower[: program.n], highest])[:, self._columns]
        self._cost, self._weight = program.cost[self._columns], np.array([trip.weight for trip in trips])
        self._network, self._all = Network(trips, self._columns, context), np.full(len(trips), 1 - _TIE)
        self._random, self._restarts = np.random.default_rng(0), 0
        self._lowering = np.full(
            len(self._columns), _LOWERING * self._weight.mean() * self._network.mean_rate
        )
        self._base = program.rounded(np.zeros(program.n))
        dearest = self._network.shortest(self._box[1], self._all)
        self._lp = LinearProgram(self._rows(dearest, np.arange(len(trips))), HighsBackend(), context)
        self._lengths = dearest.length
        self.best = self._path(self._box[0], np.full(len(trips), FIRST_PATH[0]), FIRST_PATH[1])

    @property
    def decision(self) -> Floats:
        """A point of the program with the best tolls."""
        z = self._base.copy()
        z[self._columns] = self.best.values
        return z

    def restart(self) -> bool:
        """Follow one more path, and say whether it ended at better tolls."""
        random, best, trips = self._random, self.best.values, len(self._weight)
        noise, self._restarts = random.lognormal(0.0, _NOISE, trips), self._restarts + 1
        if self._restarts % 5 in (0, 2):  # from the tolls that suit other demands (Charon and Hudry, 1993)
            demands = self._weight * random.lognormal(0.0, _DEMAND_NOISE, trips)
            start, penalty = (
                self._path(best, _LOW_PATH[0] * noise, _LOW_PATH[1], weight=demands).values,
                2 * noise,
            )
        elif self._restarts % 5 == 3:  # from the best tolls, with an M that is low enough to leave them
            start, penalty = best, 10 ** random.uniform(-0.7, 0.2) * noise
        elif self._restarts % 5 == 1:  # afresh
            start, penalty = self._box[0], 10 ** random.uniform(-0.7, 0.7) * noise
        else:  # with some tolls lifted, halved, doubled or made prohibitive
            is_changed = random.random(len(best)) < random.uniform(0.05, 0.4)
            factors = np.where(is_changed, random.choice([0, 0.5, 2, 100], len(best)), 1)
            start, penalty = best * factors, 2 * noise
        found = self._path(start, penalty, 2.0, random.uniform(0, 2, len(best)))
        has_gained = found.cost < self.best.cost - _TIE * abs(self.best.cost)
        self.best = found if has_gained else self.best
        return has_gained

    def _path(
        self,
        tolls: Floats,
        penalty: Floats,
        growth: float,
        lowering: Floats | float = 1.0,
        weight: Floats | None = None,
    ) -> Tolls:
        """The best tolls on the way, from a first M for each trip. They may be given another `weight`."""
        best, weight = Tolls(math.inf, tolls), self._weight if weight is None else weight
        wanted = self._network.shortest(tolls, penalty / (1 + penalty))
        for _ in range(_MOST_STEPS):
            on_tolls = self._cost + (weight * penalty) @ wanted.use + lowering * self._lowering
            tolls, taken = self._over_s(np.append(on_tolls, -weight * (1 + penalty)))
            cost, hoped = (float((self._cost - weight @ routes.use) @ tolls) for routes in (taken, wanted))
            best, penalty = min(best, Tolls(cost, tolls), key=lambda found: found.cost), penalty * growth
            if _exceeds(wanted.costs(tolls), taken.costs(tolls)).any():
                wanted = self._network.shortest(tolls, penalty / (1 + penalty))
            elif cost < hoped - _TIE * abs(cost):  # a tie that suits the leader opens another face
                wanted = taken
            else:
                break
        return best

    def _over_s(self, cost: Floats) -> tuple[Floats, Routes]:
        """The tolls that minimise a cost on them and on the trips' costs, and the routes then taken."""
        count, free = len(self._columns), np.full(len(self._weight), np.inf)
        for _ in range(_MOST_ROUNDS):
            lower = np.concatenate([self._box[0], -free, np.full(len(self._lengths), -np.inf)])
            found = self._lp.guess(cost, lower, np.concatenate([self._box[1], free, self._lengths]))
            if not found.optimal:
                break
            tolls = np.clip(found.primal[:count], *self._box)
            taken = self._network.shortest(tolls, self._all)
            undercut = np.flatnonzero(_exceeds(found.primal[count : len(cost)], taken.costs(tolls)))
            if not len(undercut):
                return tolls, taken
            self._lp.add_rows(self._rows(taken, undercut))
            self._lengths = np.append(self._lengths, taken.length[undercut])
        raise NumericalError("The LP over the tolls and the trips' costs did not settle.")

    def _rows(self, routes: Routes, trips: Indices) -> Matrix:
        """For some trips: the trip's cost less its route's tolls, which is at most that route's length."""
        own = trips[:, None] == np.arange(len(self._weight))
        return from_dense(np.hstack([-routes.use[trips], own]))


def toll_paths(polyhedra: PricedPolyhedra, trips: list[Trip]) -> TollPaths | None:
    """The paths after the first, if the program is of that kind and the tolls have proved bounds."""
    program, columns = polyhedra.program, polyhedra.prices.indices
    in_own_row = program.matrix.indices[program.entry_rows < program.first_dual_row]
    if (np.isin(columns, in_own_row) | program.integer[columns]).any():
        return None
    has_revenue = any(trip.weight and len(trip.tolled) for trip in trips)
    if not has_revenue or any(trip.ways[0][trip.destination] == math.inf for trip in trips):
        return None
    highest = highest_prices(polyhedra, trips)
    return TollPaths(polyhedra, trips, highest) if np.isfinite(highest[columns]).all() else None


def _exceeds(costs: Floats, others: Floats) -> Mask:
    return costs > others + _TIE * (1 + np.abs(others))

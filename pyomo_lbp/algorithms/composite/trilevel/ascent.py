"""Find bad scenarios for a plan quickly, among those that are known and by alternating LPs."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from pyomo_lbp.algorithms.composite.trilevel.recourse import Evaluation, Recourse
from pyomo_lbp.algorithms.composite.trilevel.scenario_set import ScenarioSet
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import Floats

# Ascents start from so many of the worst known scenarios, and then from so many random ones. More starts
# spare exact searches, and slow every round.
_KNOWN_STARTS, _RANDOM_STARTS = 3, 12
_MOST_STEPS = _MOST_DOUBLINGS = 20
# The secants are also tried so many times with random errors, of up to this share.
_SECANT_TRIES, _SPREAD = 8, 0.4
# Scenarios count as the same if they agree to so many decimals.
_DECIMALS = 11


class Ascent:
    """Keeps the `scenarios` that were generated, as rows of the adversary's values."""

    def __init__(self, recourse: Recourse, scenario_set: ScenarioSet) -> None:
        self._recourse, self._set, self._program = recourse, scenario_set, recourse.program
        self._random = np.random.default_rng(0)
        self.scenarios = np.zeros((0, len(self._program.scenario)))
        self._known: set[bytes] = set()
        # The evaluations hold for as long as the follower sees the same of the plan.
        self._links, self._evaluations = b"", dict[bytes, Evaluation]()

    def keep(self, z: Floats) -> None:
        """Add a point's scenario, unless it is known."""
        scenario = z[self._program.scenario]
        if (key := scenario_key(scenario)) not in self._known:
            self._known.add(key)
            self.scenarios = np.vstack([self.scenarios, scenario])

    def evaluate(self, z: Floats) -> Evaluation:
        """`Recourse.at`, without an LP if it is known."""
        program = self._program
        if (links := z[program.links].tobytes()) != self._links:
            self._links, self._evaluations = links, {}
        if (key := scenario_key(z[program.scenario])) not in self._evaluations:
            self._evaluations[key] = self._recourse.at(z)
        found = self._evaluations[key]
        return found._replace(point=np.where(program.planned[: program.n], z, found.point))

    def known(self, plan: Floats) -> list[Evaluation]:
        """The known scenarios that the plan allows, or else any one. The worst comes first."""
        points = np.tile(plan, (len(self.scenarios), 1))
        points[:, self._program.scenario] = self.scenarios
        allowed = list(points[self._set.allows(plan, self.scenarios)])
        if not allowed and (first := self._set.best(plan, np.zeros(len(plan)))) is not None:
            allowed = [first]
        return _worst_first([self.evaluate(z) for z in allowed])

    def improved(self, known: list[Evaluation], enough: float) -> list[Evaluation]:
        """With the ends of some ascents. Random starts are tried until a cost is beyond `enough`."""
        found, visited, plan = list(known), set[bytes](), known[0].point
        with suppress(NumericalError):  # no proof rests on it
            for start in known[:_KNOWN_STARTS]:
                found.append(self._climb(start, visited))
            for _ in range(_RANDOM_STARTS):
                if max(one.cost for one in found) > enough:
                    break
                # The slopes tell which way each column does harm, if not how much.
                size = np.abs(known[0].slope)
                noise = size[self._program.scenario].mean() if size[self._program.scenario].any() else 1.0
                gain = known[0].slope * self._random.random(len(plan)) + noise * self._random.normal(
                    0, 0.3, len(plan)
                )
                if (
                    z := self._set.best(plan, gain * self._program.adversarial[: len(plan)] * self._reaches)
                ) is not None:
                    found.append(self._climb(self.evaluate(z), visited))
        return self._distinct(found)

    def by_secants(self, start: Evaluation) -> list[Evaluation]:
        """Scenarios that are bad by the true effect of each integer's step, of which duals know little."""
        program, z, gain = self._program, start.point, np.zeros(len(start.point))
        if not math.isfinite(start.cost):
            return []
        if not program.integer[program.scenario].any():
            return self.improved([start], math.inf)
        for j in program.scenario[(program.integer & program.moves)[program.scenario]].tolist():
            there, step = z.copy(), 1.0 if z[j] < program.upper[j] else -1.0
            there[j] += step
            gain[j] = step * (self.evaluate(there).cost - start.cost)
        sizes = np.abs(gain[np.isfinite(gain)])
        gain = np.clip(np.nan_to_num(gain), -(most := 2 * sizes.max(initial=0.5)), most)
        weights = [np.ones(len(z)), *self._random.uniform(1 - _SPREAD, 1 + _SPREAD, (_SECANT_TRIES, len(z)))]
        points = (self._set.best(z, gain * weight) for weight in weights)
        return self._distinct([self.evaluate(point) for point in points if point is not None])

    def beyond(self, found: Evaluation, enough: float) -> list[Evaluation]:
        """The furthest scenario that still costs `enough`, on the way from the nearest known one, if any.

        A scenario just past a jump is one that a continuous plan can dodge by a hair, round after round.
        """
        program, z, columns = self._program, found.point, self._program.scenario
        steps = z[columns] - self.scenarios
        steps = steps[steps.any(axis=1) & ~steps[:, program.integer[columns]].any(axis=1)]
        if not len(steps):
            return []
        shortest, furthest = steps[np.abs(steps).sum(axis=1).argmin()], list[Evaluation]()
        for doublings in range(_MOST_DOUBLINGS):
            there = z.copy()
            there[columns] += 2.0**doublings * shortest
            is_within = (program.rounded(there)[columns] == there[columns]).all()
            if not (is_within and self._set.allows(there, there[None, columns])[0]):
                break
            if (further := self.evaluate(there)).cost <= enough:
                break
            furthest = [further]
        return furthest

    @property
    def _reaches(self) -> Floats:
        """1 for the columns that can do harm. Others may have no bounds."""
        program = self._program
        return 1.0 * (
            program.linking | (program.cost != 0) | np.isin(np.arange(program.n), program.prices.first)
        )

    def _distinct(self, found: list[Evaluation]) -> list[Evaluation]:
        """One for each scenario, the worst first."""
        return _worst_first(
            list({scenario_key(one.point[self._program.scenario]): one for one in found}.values())
        )

    def _climb(self, here: Evaluation, visited: set[bytes]) -> Evaluation:
        """The duals give the harm of each of the adversary's columns, and those the next scenario."""
        for _ in range(_MOST_STEPS):
            if (key := scenario_key(here.point[self._program.scenario])) in visited or here.cost == -math.inf:
                break
            visited.add(key)
            z = self._set.best(here.point, here.slope)
            if z is None or (there := self.evaluate(z)).harm <= here.harm:
                break
            here = there
        return here


def scenario_key(scenario: Floats) -> bytes:
    """What is the same for the adversary's values in two scenarios that count as one."""
    return (np.round(scenario, _DECIMALS) + 0.0).tobytes()


def _worst_first(evaluations: list[Evaluation]) -> list[Evaluation]:
    return sorted(evaluations, key=lambda one: one.harm, reverse=True)

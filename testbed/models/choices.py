"""Prices over followers with discrete choices, beside the MILP that the literature on each uses.

Those are ERASER for Bayesian security games, and for appliances the MILP that holds each home's cost below
that of each of its schedules. Both get the least M that is valid for all prices, and HiGHS's defaults.
"""

from __future__ import annotations

import itertools
import random
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pyomo_lbp.program.arrays import from_entries
from pyomo_lbp.program.milp import MixedIntegerProgram
from testbed.cases import Case
from testbed.families.kinds import add_product, add_variable
from testbed.models.everyday import add_row, empty_case


class _Milp:
    """A maximum, built by names."""

    def __init__(self) -> None:
        self.columns: dict[Any, tuple[float, float, float, bool]] = {}
        self.rows: list[tuple[dict[Any, float], float, float]] = []

    def add(self, key: Any, lower: float, upper: float, gain: float = 0.0, integer: bool = False) -> Any:
        self.columns[key] = lower, upper, gain, integer
        return key

    def built(self) -> MixedIntegerProgram:
        place = {key: j for j, key in enumerate(self.columns)}
        lower, upper, gain, integer = np.array(list(self.columns.values())).T
        row, column, value = np.array(
            [(i, place[key], c) for i, (terms, *_) in enumerate(self.rows) for key, c in terms.items()]
        ).T
        matrix = from_entries((row.astype(int), column.astype(int), value), (len(self.rows), len(place)))
        least, most = np.array([sides for _, *sides in self.rows]).T
        return MixedIntegerProgram(
            matrix, -gain, np.append(lower, least), np.append(upper, most), integer > 0
        )


def _game() -> Case:
    return {"vars": {}, "leader": empty_case("max")["leader"], "followers": []}


def _add_binary(case: Case, name: str) -> str:
    add_variable(case, name, "follower", 0, 1)
    case["vars"][name].update(integer=True, player=len(case["followers"]) - 1)
    return name


def security_game(rng: random.Random, targets: int = 10, types: int = 6) -> tuple[Case, _Milp]:
    """A defender covers each target with some probability, and each type of attacker then picks one."""
    case, milp, covers = _game(), _Milp(), [f"cover{t}" for t in range(targets)]
    for cover in covers:
        add_variable(case, milp.add(cover, 0, 1), "leader", 0, 1)
    add_row(case["leader"], dict.fromkeys(covers, 1), None, targets // 4)
    milp.rows.append((dict.fromkeys(covers, 1.0), -np.inf, targets // 4))
    weights = [rng.uniform(1, 3) for _ in range(types)]
    for k, weight in enumerate(weights):
        case["followers"].append(attacker := empty_case("max")["leader"])
        attacks, share = [_add_binary(case, f"attack{k}_{t}") for t in range(targets)], weight / sum(weights)
        add_row(attacker, dict.fromkeys(attacks, 1), 1, 1)
        milp.rows.append((dict.fromkeys(attacks, 1.0), 1, 1))
        # For the defender and for the attacker, what each target is worth when it is open and when covered.
        payoffs = [
            [(-rng.uniform(1, 10), rng.uniform(1, 10)) for _ in covers],
            [(rng.uniform(1, 10), -rng.uniform(1, 10)) for _ in covers],
        ]
        values = milp.add(("defender", k), -np.inf, np.inf, share), milp.add(("attacker", k), -np.inf, np.inf)
        for t, (attack, cover) in enumerate(zip(attacks, covers, strict=True)):
            milp.add(attack, 0, 1, integer=True)
            for level, times, own, value in zip(
                (case["leader"], attacker), (share, 1), payoffs, values, strict=True
            ):
                (bare, covered), big_m = own[t], max(map(max, own)) - min(own[t])
                level["obj"][attack] = times * bare
                add_product(level, times * (covered - bare), cover, attack)
                milp.rows.append(({value: 1, cover: bare - covered, attack: big_m}, -np.inf, bare + big_m))
            milp.rows.append(({values[1]: 1, cover: bare - covered}, bare, np.inf))
    return case, milp


def appliances(rng: random.Random, homes: int = 6, each: int = 2, limited: bool = True) -> tuple[Case, _Milp]:
    """A retailer prices twelve periods, and homes start their appliances, not all at once if limited."""
    case, milp, periods, (least, most) = _game(), _Milp(), 12, (8.0, 30.0)
    prices, wholesale = [f"price{t}" for t in range(periods)], [rng.uniform(4, 20) for _ in range(periods)]
    for price in prices:
        add_variable(case, milp.add(price, least, most), "leader", least, most)
    add_row(case["leader"], dict.fromkeys(prices, 1), None, 18 * periods)
    milp.rows.append((dict.fromkeys(prices, 1.0), -np.inf, 18 * periods))
    for h in range(homes):
        case["followers"].append(home := empty_case("min")["leader"])
        running: dict[str, range] = {}
        power, windows = {}, []
        for a in range(each):
            length, load, first = rng.randint(1, 3), rng.uniform(1, 3), rng.randint(0, 4)
            liked, fuss, window = rng.randint(first, first + 5), rng.uniform(1, 6), []
            for s in range(first, first + 6):
                window.append(start := _add_binary(case, f"start{h}_{a}_{s}"))
                running[start], power[start], home["obj"][start] = (
                    range(s, s + length),
                    load,
                    fuss * abs(s - liked),
                )
                case["leader"]["obj"][start] = -load * sum(wholesale[s : s + length])
                milp.add(start, 0, 1, case["leader"]["obj"][start], integer=True)
                for t in running[start]:
                    add_product(home, load, prices[t], start)
                    add_product(case["leader"], load, prices[t], start)
                    paid = milp.add((start, t), 0, most, load)
                    milp.rows += [
                        ({paid: 1, start: -most}, -np.inf, 0),
                        ({paid: 1, start: -least}, 0, np.inf),
                    ]
                    milp.rows += [
                        ({paid: 1, prices[t]: -1, start: -least}, -np.inf, -least),
                        ({paid: 1, prices[t]: -1, start: -most}, -most, np.inf),
                    ]
            windows.append(window)
            add_row(home, dict.fromkeys(window, 1), 1, 1)
            milp.rows.append((dict.fromkeys(window, 1.0), 1, 1))
        for t in range(periods * limited):
            if len(busy := [start for start in running if t in running[start]]) > 1:
                add_row(home, dict.fromkeys(busy, 1), None, max(each - 1, 1))
                milp.rows.append((dict.fromkeys(busy, 1.0), -np.inf, max(each - 1, 1)))
        for group in [windows] if limited else [[window] for window in windows]:
            own = [start for window in group for start in window]
            cost = {start: home["obj"][start] for start in own} | {
                (start, t): power[start] for start in own for t in running[start]
            }
            for schedule in itertools.product(*group):
                if not limited or all(
                    sum(t in running[start] for start in schedule) < max(each, 2) for t in range(periods)
                ):
                    bill = {
                        price: -sum(power[start] for start in schedule if t in running[start])
                        for t, price in enumerate(prices)
                    }
                    milp.rows.append((cost | bill, -np.inf, sum(home["obj"][start] for start in schedule)))
    return case, milp


GENERATORS: dict[str, Callable[[random.Random], tuple[Case, _Milp]]] = {
    "security_10x6": security_game,
    "security_20x6": partial(security_game, targets=20),
    "security_10x12": partial(security_game, types=12),
    "appliances_free": partial(appliances, homes=8, limited=False),
    "appliances_6x2": appliances,
    "appliances_4x3": partial(appliances, homes=4, each=3),
}

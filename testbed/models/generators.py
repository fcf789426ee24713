"""Seeded families of linear bilevel programs."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_lbp import BilevelBlock
from pyomo_lbp.formats.reader import build_model
from pyomo_lbp.formats.table import Column, Follower, Objective, Row, Table


def random_program(n: int, seed: int, density: float = 1.0, decades: int = 0) -> Any:
    """n variables at each level, after Pineda, Bylling and Morales: normal data and positive costs.

    Each number is multiplied by a power of ten up to 10**decades. Right-hand sides are set around a point
    of Z, so that the program is feasible.
    """
    rng = np.random.default_rng([n, seed])

    def draw(*shape: int) -> Any:
        return rng.standard_normal(shape) * 10.0 ** rng.integers(0, decades + 1, shape)

    leader_rows = n // 2
    matrix = draw(leader_rows + n, 2 * n) * (rng.random((leader_rows + n, 2 * n)) < density)
    matrix[:leader_rows, n:] = 0.0
    matrix[leader_rows + n // 2 :, :n] = 0.0
    limits = matrix @ (rng.random(2 * n) * (rng.random(2 * n) < 0.3)) + np.abs(draw(len(matrix))) / 4
    table = Table(
        columns=[Column(f"{'xy'[j >= n]}{j}") for j in range(2 * n)],
        rows=[
            Row(f"r{i}", upper=float(limit), terms=dict(enumerate(row.tolist())))
            for i, (row, limit) in enumerate(zip(matrix, limits, strict=True))
        ],
        objective=Objective(terms=dict(enumerate(np.abs(draw(2 * n)).tolist()))),
    )
    costs = dict(enumerate(np.abs(draw(n)).tolist(), start=n))
    return build_model(
        "random", table, Follower(Objective(terms=costs), list(range(leader_rows, len(matrix)))), False
    )


def interdiction(n: int, seed: int) -> Any:
    """The leader spends a budget to take items away; the follower packs a knapsack with what is left."""
    profit, weight, price = np.random.default_rng([n, seed]).integers(1, 1000, (3, n)).tolist()
    items = range(n)
    m = pyo.ConcreteModel("interdiction")
    m.game = BilevelBlock()
    leader, follower = m.game.leader, m.game.follower
    leader.x, follower.y = pyo.Var(items, bounds=(0, 1)), pyo.Var(items, bounds=(0, 1))
    packed = sum(profit[j] * follower.y[j] for j in items)
    leader.objective = pyo.Objective(expr=packed)
    leader.budget = pyo.Constraint(expr=sum(price[j] * leader.x[j] for j in items) <= sum(price) / 2)
    follower.objective = pyo.Objective(expr=packed, sense=pyo.maximize)
    follower.capacity = pyo.Constraint(expr=sum(weight[j] * follower.y[j] for j in items) <= sum(weight) / 2)
    follower.available = pyo.Constraint(items, rule=lambda _, j: follower.y[j] + leader.x[j] <= 1)
    return m


def multi_period(variables: int, seed: int) -> Any:
    """The leader builds capacity for five products; the follower makes, stores or buys to meet demand."""
    rng = np.random.default_rng([variables, seed])
    periods, products = range(variables // 20), range(5)
    keys = [(t, p) for t in periods for p in products]

    def uniform(low: float, high: float) -> dict[tuple[int, int], float]:
        return dict(zip(keys, rng.uniform(low, high, len(keys)).tolist(), strict=True))

    def cost(*terms: tuple[Any, float, float]) -> Any:
        return sum(price * var[key] for var, low, high in terms for key, price in uniform(low, high).items())

    m = pyo.ConcreteModel("multi_period")
    m.game = BilevelBlock()
    leader, follower = m.game.leader, m.game.follower
    capacity = leader.capacity = pyo.Var(keys, bounds=(0, 8))
    make = follower.make = pyo.Var(keys, bounds=(0, None))
    store = follower.store = pyo.Var(keys, bounds=(0, 6))
    buy = follower.buy = pyo.Var(keys, bounds=(0, None))
    leader.objective = pyo.Objective(expr=cost((capacity, 0.2, 1), (make, 0, 4), (store, 0, 1), (buy, 2, 6)))
    follower.objective = pyo.Objective(expr=cost((make, 1, 4), (store, 0.1, 0.6), (buy, 3, 7)))
    demand, use = uniform(1, 5), rng.uniform(0.5, 1.5, 5).tolist()
    budget, resource = rng.uniform(10, 20, (2, len(periods))).tolist()
    leader.budget = pyo.Constraint(
        periods, rule=lambda _, t: sum(capacity[t, p] for p in products) <= budget[t]
    )
    follower.balance = pyo.Constraint(
        keys,
        rule=lambda _, t, p: (
            make[t, p] + buy[t, p] + (store[t - 1, p] if t else 0) - store[t, p] == demand[t, p]
        ),
    )
    follower.limit = pyo.Constraint(keys, rule=lambda _, t, p: make[t, p] <= capacity[t, p])
    follower.resource = pyo.Constraint(
        periods, rule=lambda _, t: sum(use[p] * make[t, p] for p in products) <= resource[t]
    )
    return m


def many_followers(count: int, seed: int, shared_budget: bool = False) -> Any:
    """Copies of the paper's E3 with perturbed costs, independent unless they share a leader's budget."""
    noise = np.random.default_rng([count, seed]).uniform(0.8, 1.2, (count, 3)).tolist()
    m = pyo.ConcreteModel("many_followers")
    m.x = pyo.Var(range(count), bounds=(0, None))

    def follower(block: Any, k: int) -> None:
        f, x = block.follower, m.x[k]
        f.y1, f.y2 = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
        f.objective = pyo.Objective(expr=f.y1 + 2 * noise[k][0] * f.y2, sense=pyo.maximize)
        f.rows = pyo.ConstraintList()
        for a, b, c, limit in ((1, 1, 1, 3), (-1, -1, 1, -1), (-1, 1, 1, 1), (1, -1, 1, 1), (1, -1, 5, 2)):
            f.rows.add(a * x + b * f.y1 + c * f.y2 <= limit)

    m.game = BilevelBlock(range(count), rule=follower)
    gains = (
        -noise[k][1] * m.x[k] + 2 * noise[k][2] * g.follower.y1 - 20 * g.follower.y2
        for k, g in m.game.items()
    )
    m.objective = pyo.Objective(expr=sum(gains), sense=pyo.maximize)
    if shared_budget:
        m.budget = pyo.Constraint(expr=sum(m.x.values()) <= 1.2 * count)
    return m


def default_set(seed: int) -> dict[str, Callable[[], Any]]:
    """Two sizes of each family, by name."""
    families: dict[str, tuple[Callable[..., Any], tuple[int, int]]] = {
        "dense": (random_program, (20, 50)),
        "sparse": (partial(random_program, density=0.15), (40, 80)),
        "badly_scaled": (partial(random_program, decades=3), (20, 40)),
        "interdiction": (interdiction, (20, 50)),
        "multi_period": (multi_period, (100, 200)),
    }
    return {
        f"{name}_{size}": partial(make, size, seed)
        for name, (make, sizes) in families.items()
        for size in sizes
    }

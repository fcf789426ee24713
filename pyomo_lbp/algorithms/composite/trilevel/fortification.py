"""Find the leader's binaries that only undo an attack, and let them block it instead."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from pyomo_lbp.algorithms.composite.trilevel.scenario_set import ScenarioSet
from pyomo_lbp.algorithms.follower.parametric import ParametricLp
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend
from pyomo_lbp.program.arrays import (
    ROUNDING,
    Floats,
    Indices,
    Matrix,
    entries_of,
    from_entries,
    rows_of,
    transposed,
)
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.trilevel import TrilevelProgram

_STATES = list(itertools.product((0, 1), repeat=2))


def with_guards_blocking(program: TrilevelProgram, backend: Backend, context: Context) -> TrilevelProgram:
    """The program with a row `guard + attack <= 1` for each link, and no link left. Or the program as it is.

    The follower's LP must be the same in three of the four states of a guard and its attack. A guarded attack
    is then as good as none, which the adversary has to be free to choose. So every plan keeps its worst case.
    """
    n, links = program.n, program.links
    is_binary = program.integer & (program.lower[:n] == 0) & (program.upper[:n] == 1)
    if not len(links) or not is_binary[links].all():
        return program
    by_column, scenario_set, pairs = transposed(program.matrix), ScenarioSet(program, backend, context), []
    for guard in links.tolist():
        context.remaining()
        pair = _pair(program, by_column, guard)
        if pair is None or not is_binary[pair[0]] or not _may_be_dropped(program, scenario_set, *pair[::2]):
            return program
        pairs.append((guard, *pair))
    _, attacks, unguarded, made = np.array(pairs).T
    if len(set(attacks)) < len(attacks):
        return program
    z, is_link = np.zeros(n), np.isin(np.arange(n), links)
    z[links] = unguarded
    lower, upper = (
        np.where(program.followed, *sides)
        for sides in zip(program.sides_at(z, is_link), (program.lower, program.upper), strict=True)
    )
    row, column, value = entries_of(program.matrix)
    matrix = from_entries(
        (row, column, value * ~(is_link[column] & program.followed[n + row])), program.matrix.shape
    )
    count, signs = len(links), np.append(1.0 - 2 * unguarded, 2.0 * made - 1)
    rows = from_entries((np.tile(np.arange(count), 2), np.append(links, attacks), signs), (count, n))
    return replace(
        replace(program, matrix=matrix, lower=lower, upper=upper).with_rows(
            rows, np.full(count, -np.inf), 1.0 * (made - unguarded)
        ),
        adversarial=np.append(program.adversarial, np.ones(count, dtype=bool)),
    )


def _pair(program: TrilevelProgram, by_column: Matrix, guard: int) -> tuple[int, int, int] | None:
    """A guard's attack, and the values of the two at which the attack takes effect."""
    n = program.n

    def rows_with(columns: Indices) -> Indices:
        rows = np.unique(rows_of(by_column, columns).indices)
        return rows[program.followed[n + rows]]

    def columns_in(rows: Indices) -> Indices:
        return np.unique(rows_of(program.matrix, rows).indices)

    near = columns_in(rows_with(np.array([guard])))
    if len(hostile := near[program.adversarial[near]]) != 1:
        return None
    pair = np.array([guard, hostile[0]])
    # A follower's column that the two settle, such as their product, is held with them.
    states = _limits(program, rows_with(pair), pair, np.array(_STATES, dtype=float))
    if states is None:
        return None
    free, lower, upper = states
    is_settled = (lower == upper).all(axis=0)[: len(free)]
    settled, values = free[is_settled], np.column_stack([_STATES, lower[:, : len(free)][:, is_settled]])
    held = np.append(pair, settled)
    if len(settled) and (states := _limits(program, rows_with(held), held, values)) is None:
        return None
    effects = np.column_stack([*states[1:], values[:, 2:] @ program.cost[settled]])
    for odd, state in enumerate(_STATES):
        others = np.delete(effects, odd, axis=0)
        if (
            np.allclose(others, others[0], rtol=ROUNDING, atol=0.0)
            and not np.isin(settled, program.prices.second).any()
        ):
            return int(pair[1]), state[0], state[1]
    return None


def _limits(
    program: TrilevelProgram, rows: Indices, held: Indices, values: Floats
) -> tuple[Indices, Floats, Floats] | None:
    """The other columns of some rows, and the limits of their LP under each row of `values`.

    None if those rows hold more of the leader or the adversary, or if a state breaks one by itself.
    """
    columns = np.union1d(rows_of(program.matrix, rows).indices, held)
    is_held, (row, column, _) = np.isin(columns, held), entries_of(program.matrix)
    is_bound = (np.diff(program.matrix.indptr) == 1) & program.followed[program.n :]
    rows = np.union1d(rows, row[is_bound[row] & np.isin(column, columns)])
    if not program.followed[columns[~is_held]].all():
        return None
    parametric = ParametricLp(BilevelProgram.of(program).part(np.append(columns, program.n + rows)), is_held)
    points = values[:, np.argsort(held)]
    if not all(map(parametric.admits, points)):
        return None
    limits = np.array([parametric.follower_limits(parametric.moving.rhs(x)) for x in points])
    return columns[~is_held], limits[:, 0], limits[:, 1]


def _may_be_dropped(program: TrilevelProgram, scenario_set: ScenarioSet, attack: int, made: int) -> bool:
    """Whether the adversary neither breaks a row nor loses anything of its own by leaving an attack out."""
    usage, way = scenario_set.usage, 2 * made - 1
    entries = usage.data[usage.indices == program.scenario.searchsorted(attack)]
    return bool((way * entries >= 0).all() and way * program.cost[attack] <= 0)

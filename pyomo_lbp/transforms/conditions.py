"""The followers' KKT conditions, with mutable Params kept symbolic. Every transformation is built on this."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pyomo.core as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.expr import LinearExpression
from pyomo.repn import generate_standard_repn

from pyomo_lbp.errors import ModelError
from pyomo_lbp.modeling.big_m_argument import EQUAL, LOWER, UPPER, Side, side_name
from pyomo_lbp.modeling.levels import Levels
from pyomo_lbp.modeling.record import Reformulated
from pyomo_lbp.modeling.terms import limits, nonlinear


@dataclass(frozen=True, eq=False)
class Condition:
    """slack >= 0, or == 0 for an equality, with the slack's coefficients on the follower's variables."""

    side: Side
    slack: Any
    gradient: list[tuple[Any, Any]]


class Reformulation(Reformulated):
    """The block that a transformation adds to a model, as `model.lbp`.

    Pairs are indexed by the name of their row or variable and the side, such as "game.follower.demand:ub".
    """

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self._sides: dict[str, Side] = {}

    def get_multiplier(self, component: Any, side: str | None = None) -> Any:
        """The multiplier of a follower's row or bound. `side` is "lb" or "ub", and needed if it has both."""
        found = []
        for kind in (LOWER, UPPER, EQUAL) if side is None else (side,):
            name = side_name((component, kind))
            holder = self.component("equality_multiplier" if kind == EQUAL else "s")
            if holder is not None and name in self._sides:
                found.append(holder[name])
        if len(found) != 1:
            problem = (
                "a multiplier on each side; pass side='lb' or 'ub'" if found else "no such multiplier here"
            )
            raise ModelError(f"'{component.name}' has {problem}.")
        return found[0]

    def get_source(self, multiplier: Any) -> Side:
        """The row or variable that a multiplier belongs to, and the side: "lb", "ub" or "eq"."""
        if multiplier.parent_block() is not self or multiplier.index() not in self._sides:
            raise ModelError(f"'{multiplier.name}' is no multiplier of '{self.name}'.")
        return self._sides[multiplier.index()]


class Conditions:
    """Reads the followers once; each `add_` method then puts one ingredient on a Reformulation.

    `all` has the conditions by name, `pairs` those that are inequalities, and `of_follower` their names by
    follower. `costs` are the followers' costs on their own variables, taken as a minimum.
    """

    def __init__(self, levels: Levels) -> None:
        self.costs = ComponentMap()
        conditions: list[Condition] = []
        self.of_follower: list[list[str]] = []
        for number, follower in enumerate(levels.followers):
            first = len(conditions)
            own = ComponentMap(
                (var, follower.objective.sense * cost)
                for var, cost in _gradient(follower.objective.expr, follower.objective, levels, number)
            )
            for row in follower.constraints:
                gradient = _gradient(row.body, row, levels, number)
                own.update((var, 0) for var, _ in gradient if var not in own)
                conditions += _conditions_of(row, row.body, gradient, row.equality)
            for var in own:
                conditions += _conditions_of(var, var, [(var, 1)], False)
            self.costs.update(own)
            self.of_follower.append([side_name(condition.side) for condition in conditions[first:]])
        self.all = {side_name(condition.side): condition for condition in conditions}
        self.pairs = {name: item for name, item in self.all.items() if item.side[1] != EQUAL}

    def add_system(self, block: Reformulation, *, slack_variables: bool) -> None:
        """All of the KKT conditions but complementarity, which each reformulation states in its own way."""
        self.add_pairs(block)
        if slack_variables:
            self._add_slack_variables(block)
        else:
            self.add_slacks(block)
        self.add_dual_polyhedron(block)

    def add_pairs(self, block: Reformulation) -> None:
        """The Set `pairs`."""
        block.pairs = pyo.Set(initialize=list(self.pairs))
        block._sides = {name: condition.side for name, condition in self.all.items()}

    def add_slacks(self, block: Reformulation) -> None:
        """The Expressions `w`."""
        block.w = pyo.Expression(
            block.pairs, initialize={name: pair.slack for name, pair in self.pairs.items()}
        )

    def _add_slack_variables(self, block: Reformulation) -> None:
        """`w` as Vars, tied to the user's variables by the rows `slack`."""
        block.w = pyo.Var(block.pairs, within=pyo.NonNegativeReals)
        block.slack = pyo.Constraint(block.pairs)
        for name, pair in self.pairs.items():
            block.slack[name] = block.w[name] == pair.slack

    def multiplier(self, block: Reformulation, name: str) -> Any:
        """The Var of a condition, once the dual polyhedron is on the block."""
        return block.s[name] if name in self.pairs else block.equality_multiplier[name]

    def add_dual_polyhedron(self, block: Reformulation) -> None:
        """S: the Vars `s` and `equality_multiplier`, and a `stationarity` row for each follower variable."""
        block.s = pyo.Var(block.pairs, within=pyo.NonNegativeReals)
        equalities = [name for name in self.all if name not in self.pairs]
        if equalities:
            block.equality_multiplier = pyo.Var(equalities)
        terms = ComponentMap((var, []) for var in self.costs)
        for name, condition in self.all.items():
            multiplier = self.multiplier(block, name)
            for var, coefficient in condition.gradient:
                terms[var].append(coefficient * multiplier)
        block.stationarity = pyo.Constraint([var.name for var in terms])
        for var, parts in terms.items():
            block.stationarity[var.name] = (total(parts), self.costs[var])


def total(terms: Any) -> Any:
    """The sum of the terms, as an expression even if there are none."""
    terms = list(terms)
    return sum(terms) if terms else LinearExpression([])


def _gradient(expr: Any, component: Any, levels: Levels, follower: int) -> list[tuple[Any, Any]]:
    repn = generate_standard_repn(expr, compute_values=False, quadratic=False)
    if repn.nonlinear_expr is not None:
        raise nonlinear(component, repn.nonlinear_expr)
    return [
        term
        for term in zip(repn.linear_vars, repn.linear_coefs, strict=True)
        if levels.owner(term[0]) == follower
    ]


def _conditions_of(
    source: Any, body: Any, gradient: list[tuple[Any, Any]], equality: bool
) -> list[Condition]:
    if equality:
        return [Condition((source, EQUAL), body - source.upper, gradient)]
    lower, upper = limits(source)
    found = []
    if lower > -float("inf"):
        found.append(Condition((source, LOWER), body - source.lower, gradient))
    if upper < float("inf"):
        found.append(
            Condition((source, UPPER), source.upper - body, [(var, -value) for var, value in gradient])
        )
    return found

"""The followers' KKT conditions, with mutable Params kept symbolic. Every transformation is built on this."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pyomo.core as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.expr import identify_mutable_parameters, identify_variables, polynomial_degree
from pyomo.repn import generate_standard_repn

from pyomo_lbp.modeling import smooth
from pyomo_lbp.modeling.big_m_argument import EQUAL, LOWER, UPPER, Side, side_name
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.modeling.restated import source_of
from pyomo_lbp.modeling.terms import limits, nonlinear
from pyomo_lbp.transforms.products import LinearForm
from pyomo_lbp.transforms.reformulation import ReformulationBlock

Gradient = list[tuple[Any, Any]]


@dataclass(frozen=True, eq=False)
class Condition:
    """slack >= 0, or == 0 for an equality, with the slack's coefficients on the follower's variables."""

    side: Side
    slack: Any
    gradient: Gradient


class Conditions:
    """Reads the followers once; each `add_` method then puts one ingredient on a ReformulationBlock.

    `all` has the conditions by name, `pairs` those that are inequalities, and `of_follower` their names by
    follower. `costs` are the followers' costs on their own variables, taken as a minimum, and `prices` the
    terms of their gradients that hold a variable. `replaced` lists the model's components that linear ones
    have taken over from.
    """

    def __init__(self, compiled: CompiledModel, block: ReformulationBlock) -> None:
        self.form = form = LinearForm(compiled, block)
        self.costs, self.prices, self._is_smooth = ComponentMap(), ComponentMap(), block._assumes_convex
        self.replaced: list[Any] = []
        conditions: list[Condition] = []
        self.of_follower: list[list[str]] = []
        for number, follower in enumerate(compiled.levels.followers):
            first, own, sense = len(conditions), ComponentMap(), int(follower.objective.sense)
            costs, prices = self._terms(form.substituted(follower.objective.expr), follower.objective, number)
            own.update((var, sense * cost) for var, cost in costs)
            for var, price in prices:
                self.prices[var], own[var] = self.prices.get(var, 0) + sense * price, own.get(var, 0)
            for row in form.rows_of(number):
                body = form.substituted(row.body)
                gradient, products = self._terms(body, row, number)
                if self._is_smooth:
                    gradient += products
                elif products:  # their coefficients are zero for now, so they got no McCormick variables
                    raise nonlinear(row, products[0][0] * products[0][1])
                own.update((var, 0) for var, _ in gradient if var not in own)
                conditions += _conditions_of(row, body, gradient, row)
            for var in own:
                conditions += _conditions_of(var, var, [(var, 1)], compiled.levels.bounded(var))
            self.costs.update(own)
            self.of_follower.append([side_name(condition.side) for condition in conditions[first:]])
        self.all = {side_name(condition.side): condition for condition in conditions}
        self.pairs = {name: item for name, item in self.all.items() if item.side[1] != EQUAL}

    def add_system(self, block: ReformulationBlock, *, slack_variables: bool) -> None:
        """All of the KKT conditions but complementarity, which each reformulation states in its own way."""
        self.add_pairs(block)
        if slack_variables:
            self._add_slack_variables(block)
        else:
            self.add_slacks(block)
        self.add_dual_polyhedron(block)
        self._add_duals(block)
        self.replaced = self.form.replace_products(lambda weight: self._payments(block, weight))

    def add_pairs(self, block: ReformulationBlock) -> None:
        """The Set `pairs`."""
        block.pairs = pyo.Set(initialize=list(self.pairs))
        block._sides = {name: (source_of(one.side[0]), one.side[1]) for name, one in self.all.items()}

    def add_slacks(self, block: ReformulationBlock) -> None:
        """The Expressions `w`."""
        block.w = pyo.Expression(
            block.pairs, initialize={name: pair.slack for name, pair in self.pairs.items()}
        )

    def _add_slack_variables(self, block: ReformulationBlock) -> None:
        """`w` as Vars, tied to the user's variables by the rows `slack`."""
        block.w = pyo.Var(block.pairs, within=pyo.NonNegativeReals)
        block.slack = pyo.Constraint(block.pairs)
        for name, pair in self.pairs.items():
            block.slack[name] = block.w[name] == pair.slack

    def multiplier(self, block: ReformulationBlock, name: str) -> Any:
        """The Var of a condition, once the dual polyhedron is on the block."""
        return block.s[name] if name in self.pairs else block.equality_multiplier[name]

    def add_dual_polyhedron(self, block: ReformulationBlock) -> None:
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
            # Some interfaces refuse a row without a variable.
            block.stationarity[var.name] = (
                sum(parts or [0 * var]) - self.prices.get(var, 0),
                self.costs[var],
            )

    def _add_duals(self, block: ReformulationBlock) -> None:
        """The rows `dual_of`, which tie each member of a DualOf to its row's multipliers."""
        compiled = self.form.compiled
        duals = compiled.problem.duals
        members = [
            (compiled.variables[j], compiled.constraints[i])
            for j, i in zip(duals.column, duals.row, strict=True)
        ]
        members += compiled.reported
        if not members:
            return
        senses = {
            id(source_of(row)): int(level.objective.sense)
            for level in compiled.levels.followers
            for row in level.constraints
        }
        block.dual_of = pyo.Constraint([var.name for var, _ in members])
        for var, row in members:
            names = ((side_name((row, side)), sign) for side, sign in ((LOWER, 1), (UPPER, -1), (EQUAL, 1)))
            signed = sum(sign * self.multiplier(block, name) for name, sign in names if name in self.all)
            block.dual_of[var.name] = (var - senses[id(source_of(row))] * signed, 0)

    def _payments(self, block: ReformulationBlock, weight: Callable[[Any], float]) -> Any:
        """The dual objective less the followers' own costs, with a weight on each row and variable."""
        terms = [-weight(var) * cost * var for var, cost in self.costs.items() if weight(var)]
        for name, condition in self.all.items():
            if share := weight(condition.side[0]):
                side = -generate_standard_repn(condition.slack, compute_values=False).constant
                terms.append(share * side * self.multiplier(block, name))
        return sum(terms)

    def _terms(self, expr: Any, component: Any, follower: int) -> tuple[Gradient, Gradient]:
        """A follower's variables with their constant coefficients, and with the other terms' derivatives."""
        owner = self.form.owner
        if self._is_smooth and polynomial_degree(expr) not in (0, 1):
            own = [var for var in identify_variables(expr, include_fixed=False) if owner(var) == follower]
            return [], list(zip(own, smooth.gradient(expr, own, component), strict=True))
        repn = generate_standard_repn(expr, compute_values=False)
        if repn.nonlinear_expr is not None:
            raise nonlinear(component, repn.nonlinear_expr)
        linear = zip(repn.linear_vars, repn.linear_coefs, strict=True)
        products = []
        for coefficient, (one, other) in zip(repn.quadratic_coefs, repn.quadratic_vars, strict=True):
            if one is other:
                products += [(one, 2 * coefficient * one)] * (owner(one) == follower)
            else:
                both = ((one, other), (other, one))
                products += [(own, coefficient * factor) for own, factor in both if owner(own) == follower]
        return [term for term in linear if owner(term[0]) == follower], products


def _conditions_of(source: Any, body: Any, gradient: Gradient, bounded: Any) -> list[Condition]:
    """`bounded` has the sides that count."""
    if not source.is_variable_type() and source.equality:
        return [Condition((source, EQUAL), body - source.upper, gradient)]
    lower, upper = limits(bounded)
    found = []
    if lower > -float("inf"):
        found.append(Condition((source, LOWER), body - _symbolic(bounded.lower, lower), gradient))
    if upper < float("inf"):
        negated = [(var, -value) for var, value in gradient]
        found.append(Condition((source, UPPER), _symbolic(bounded.upper, upper) - body, negated))
    return found


def _symbolic(side: Any, number: float) -> Any:
    """A side without Params is its number, since not every solver takes the max of a bound and a domain's."""
    return side if any(True for _ in identify_mutable_parameters(side)) or pyo.is_constant(side) else number

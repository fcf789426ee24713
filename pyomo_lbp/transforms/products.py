"""A model's products in the linear or convex form that the solvers use, as Pyomo components."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.repn import generate_standard_repn

from pyomo_lbp.engines.context import Context
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.modeling.guard import Guard, add_guard
from pyomo_lbp.modeling.linear_model import LinearModel
from pyomo_lbp.program.arrays import Floats, Indices
from pyomo_lbp.program.problem import LEADER_COST
from pyomo_lbp.reformulations.products.identities import Weighting
from pyomo_lbp.transforms.reformulation import ReformulationBlock


class LinearForm:
    """Adds McCormick's variables and rows to a block. `variables` and `constraints` are the `program`'s."""

    def __init__(self, compiled: CompiledModel, block: ReformulationBlock) -> None:
        self.compiled, self._block, self.program = compiled, block, compiled.problem
        self.variables, self.constraints = list(compiled.variables), list(compiled.constraints)
        self._substituted: dict[tuple[int, int], dict[int, float]] = {}
        self.linear = LinearModel(compiled, Context(), keep_rows=True)
        self._owners: dict[int, int] = {}
        self._column_of = {id(var): column for column, var in enumerate(self.variables)}
        if compiled.problem.products:
            self.program = self.linear.linearisation.extended
            self._substituted = self.linear.linearisation.substituted
        if self.program.n > compiled.problem.n:
            self._add_mccormick_variables()

    def component(self, number: int) -> Any:
        """The variable or constraint of a column or row."""
        n = self.program.n
        return self.variables[number] if number < n else self.constraints[number - n]

    def owner(self, var: Any) -> int:
        """The number of the follower that owns a variable or a McCormick variable, or LEADER."""
        return self._owners.get(id(var), self.compiled.levels.owner(var))

    def rows_of(self, follower: int) -> list[Any]:
        """A follower's rows, with those of its McCormick variables."""
        first = len(self.compiled.constraints)
        added = np.flatnonzero(self.program.owner[self.program.n + first :] == follower).tolist()
        return self.compiled.levels.followers[follower].constraints + [
            self.constraints[first + k] for k in added
        ]

    def substituted(self, expr: Any) -> Any:
        """The expression with McCormick variables for the products that have them."""
        if not self._substituted:
            return expr
        linear, products = self._split(expr)
        return linear + sum(products)

    def replace_products(self, payments: Callable[[Callable[[Any], float]], Any]) -> list[Any]:
        """Add linear twins of the rows with products and a convex one of the objective. Return the originals.

        `payments` gives what the products in the followers' w·s add up to, under a weight for each component.
        """
        compiled, block = self.compiled, self._block
        places = set(compiled.problem.products.place.tolist())
        if not places:
            return []
        linearisation, leader = self.linear.linearisation, compiled.levels.leader.objective
        places -= {obstacle.place for obstacle in linearisation.obstacles}
        if self._is_objective_kept:
            places.remove(LEADER_COST)

        def linear(expr: Any, place: int, sense: float = 1.0) -> Any:
            weighting = linearisation.weightings.get(place)
            rest = 0 if weighting is None else sense * self._weighted(weighting, payments)
            return self._split(expr)[0] + rest

        rows = {place: compiled.constraints[place] for place in sorted(places) if place >= 0}
        # Several rows may restate one of the user's.
        counts = Counter(row.name for row in rows.values())
        names = {place: row.name + f":{place}" * (counts[row.name] > 1) for place, row in rows.items()}
        if rows:
            block.linear_row = pyo.Constraint(list(names.values()))
        for place, row in rows.items():
            body = linear(row.body, place)
            block.linear_row[names[place]] = (
                (body, row.upper) if row.equality else (row.lower, body, row.upper)
            )
        if LEADER_COST in places:
            block.objective = pyo.Objective(
                expr=linear(leader.expr, LEADER_COST, int(leader.sense)), sense=leader.sense
            )
        if watched := list(self._premises()):
            add_guard(block, "transform_again_as_a_Param_behind_the_products_changed", _Premises, "premises")
            block.premises.watched = [(number, pyo.value(number)) for number in watched]
        return [*rows.values(), *([leader] if LEADER_COST in places else [])]

    @property
    def _is_objective_kept(self) -> bool:
        """Whether the leader's is convex as written. Its Params then stay free to change."""
        weighting = self.linear.linearisation.weightings.get(LEADER_COST)
        return weighting is not None and weighting.is_as_written and not self._substituted

    def _add_mccormick_variables(self) -> None:
        program, block, (m, n) = self.program, self._block, self.compiled.problem.matrix.shape
        block.stand_in = pyo.Var(range(program.n - n))
        for column, var in enumerate(block.stand_in.values(), start=n):
            var.domain = pyo.Binary if program.integer[column] else pyo.Reals
            self._owners[id(var)] = int(program.owner[column])
            self.variables.append(var)
        block.stand_in_row = pyo.Constraint(range(program.matrix.shape[0] - m))
        for number in block.stand_in_row.index_set():
            row, position = program.matrix[[m + number]], program.n + m + number
            body, side = self._sum(row.indices, row.data), float(program.lower[position])
            block.stand_in_row[number] = body == side if program.upper[position] == side else body >= side
            self.constraints.append(block.stand_in_row[number])

    def _split(self, expr: Any) -> tuple[Any, list[Any]]:
        """An expression less its products that have no McCormick variables, and those products."""
        repn, others = generate_standard_repn(expr, compute_values=False), []
        terms = [
            coefficient * var for coefficient, var in zip(repn.linear_coefs, repn.linear_vars, strict=True)
        ]
        for coefficient, (one, other) in zip(repn.quadratic_coefs, repn.quadratic_vars, strict=True):
            x, y = (self._column_of.get(id(var), -1) for var in (one, other))
            combination = self._substituted.get((x, y), self._substituted.get((y, x)))
            if combination is None:
                others.append(coefficient * one * other)
            else:
                terms += [
                    coefficient * worth * self.variables[column] for column, worth in combination.items()
                ]
        terms += [] if repn.nonlinear_expr is None else [repn.nonlinear_expr]
        return sum(terms) + repn.constant, others

    def _weighted(self, weighting: Weighting, payments: Callable[[Callable[[Any], float]], Any]) -> Any:
        linearisation = self.linear.linearisation
        n = linearisation.weighted.n
        weights = {
            id(self.variables[k] if k < n else self.constraints[k - n]): float(weighting.weight[k])
            for k in np.flatnonzero(weighting.weight).tolist()
        }
        return (
            payments(lambda component: weights.get(id(component), 0.0))
            + self._sum(*linearisation.mccormick.terms(weighting.rest)[1:])
            + self._sum(*linearisation.from_equalities(weighting))
            + sum(self._squares(weighting))
        )

    def _squares(self, weighting: Weighting) -> Iterator[Any]:
        if weighting.squares is not None:
            rows, weights = weighting.squares
            for weight, start, end in zip(weights.tolist(), rows.indptr, rows.indptr[1:], strict=False):
                yield weight * self._sum(rows.indices[start:end], rows.data[start:end]) ** 2

    def _sum(self, columns: Indices, coefficients: Floats) -> Any:
        pairs = zip(columns.tolist(), coefficients.tolist(), strict=True)
        return sum(coefficient * self.variables[column] for column, coefficient in pairs)

    def _premises(self) -> Iterator[Any]:
        """The numbers that can change, and whose present values went into weights or McCormick variables."""
        compiled, linearisation = self.compiled, self.linear.linearisation
        levels, weightings = compiled.levels, list(linearisation.weightings.values())
        weightings = [one for one in weightings if not (one.is_as_written and self._is_objective_kept)]
        uses_rows = linearisation.mccormick.is_derived or any(len(w.multiples.weight) for w in weightings)
        numbers: list[Any] = []
        for level in (levels.leader, *levels.followers) if weightings or uses_rows else ():
            numbers += generate_standard_repn(level.objective.expr, compute_values=False).quadratic_coefs
            for row in level.constraints:
                repn = generate_standard_repn(row.body, compute_values=False)
                numbers += repn.quadratic_coefs
                numbers += repn.linear_coefs if uses_rows or level is not levels.leader else ()
                numbers += (repn.constant, row.lower, row.upper) if uses_rows else ()
        for number, level in enumerate(levels.followers if compiled.problem.response_prices else ()):
            # Other values might not leave the follower convex.
            repn = generate_standard_repn(level.objective.expr, compute_values=False)
            for coefficient, pair in zip(repn.quadratic_coefs, repn.quadratic_vars, strict=True):
                numbers += [coefficient] * all(levels.owner(var) == number for var in pair)
        factors = {column for pair in linearisation.mccormick.of_product for column in pair}
        for column, var in enumerate(map(levels.bounded, compiled.variables)):
            numbers += (var.lower, var.upper) if uses_rows or column in factors else ()
        return (number for number in numbers if not (number is None or pyo.is_constant(number)))


class _Premises(Guard):
    """A guard that is active once a number has changed on which the linear form rests."""

    watched: list[tuple[Any, float]]

    @property
    def active(self) -> bool:
        watched = getattr(self, "watched", ())
        return any(pyo.value(number, exception=False) != then for number, then in watched) and super().active

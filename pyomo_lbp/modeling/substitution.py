"""Put each DecisionOf in the place of its Param, in restated rows and objectives."""

from __future__ import annotations

from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core.expr import identify_mutable_parameters, identify_variables, replace_expressions
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression, NPV_MaxExpression, NPV_MinExpression

from pyomo_lbp.errors import ModelError
from pyomo_lbp.modeling.decisions import DecisionData
from pyomo_lbp.modeling.levels import Levels
from pyomo_lbp.modeling.restated import RestatedObjective, RestatedRow
from pyomo_lbp.program.bilevel import LEADER


class Substitution:
    """`decisions` has a variable by the id of each Param. `used` gathers the ids that were met.

    `mixed` gathers each row or objective that holds both a Param and its variable, with that variable.
    """

    def __init__(self, decisions: dict[int, Any]) -> None:
        self.decisions, self.used, self.mixed = decisions, set[int](), list[tuple[Any, Any]]()

    @classmethod
    def of(cls, variables: list[Any]) -> Substitution:
        """For the members of a DecisionOf among the variables."""
        decisions: dict[int, Any] = {}
        for var in (var for var in variables if isinstance(var, DecisionData)):
            param = var.parent_component().param_of(var)
            if (first := decisions.setdefault(id(param), var)) is not var:
                raise ModelError(
                    f"'{first.name}' and '{var.name}' both stand for the Param '{param.name}'. Delete one."
                )
        return cls(decisions)

    def require_active(self, variables: list[Any]) -> None:
        """Raise ModelError at a DecisionOf that takes no Param's place, though its value would set one."""
        for var in (var for var in variables if isinstance(var, DecisionData)):
            if self.decisions.get(id(var.parent_component().param_of(var))) is not var:
                raise ModelError(
                    f"The DecisionOf '{var.name}' is in use, but is declared outside the active blocks of "
                    "the model. Declare it in one."
                )

    def reaches(self, expr: Any) -> bool:
        """Whether an expression or a bound holds one of the Params."""
        if expr.__class__ in native_types or not self.decisions:
            return False
        met = self.decisions.keys() & set(map(id, identify_mutable_parameters(expr)))
        self.used |= met
        return bool(met)

    def applied_to(self, expr: Any) -> Any:
        """A copy of the expression with the variables."""
        return replace_expressions(expr, self.decisions)

    def rows_for(self, row: Any) -> list[Any]:
        """The row itself, or those that restate it. Two sides that move need a row each."""
        if not self.decisions or row._linear_canonical_form or not self.reaches(row.expr):
            return [row]
        self._note_if_mixed(row)
        lower, body, upper = row.to_bounded_expression()
        body, (moves_below, moves_above) = self.applied_to(body), map(self.reaches, (lower, upper))
        if not (moves_below or moves_above):
            return [RestatedRow(row, upper if row.equality else lower, body, upper)]
        if row.equality:
            return [RestatedRow(row, 0, body - self.applied_to(upper), 0)]
        rows = [] if lower is None else [RestatedRow(row, 0, body - self.applied_to(lower), None)]
        return rows + ([] if upper is None else [RestatedRow(row, None, body - self.applied_to(upper), 0)])

    def objective_for(self, objective: Any) -> Any:
        """The objective itself, or one that restates it."""
        if not self.reaches(objective.expr):
            return objective
        self._note_if_mixed(objective)
        return RestatedObjective(objective, self.applied_to(objective.expr))

    def _note_if_mixed(self, component: Any) -> None:
        variables = set(map(id, identify_variables(component.expr)))
        decided = (self.decisions.get(id(param)) for param in identify_mutable_parameters(component.expr))
        self.mixed += [(component, var) for var in decided if id(var) in variables][:1]

    def bounds_for(self, var: Any) -> tuple[tuple[Any, Any], list[Any]]:
        """The bounds that a variable keeps, and a row for each of the others."""
        kept, rows = [], []
        for bound, tightest in ((var.lower, MaxExpression), (var.upper, MinExpression)):
            parts = _arguments(bound, tightest)
            staying = [part for part in parts if not self.reaches(part)]
            kept.append(_tightest(staying, tightest))
            sides = (0, None) if tightest is MaxExpression else (None, 0)
            rows += [
                RestatedRow(var, sides[0], var - self.applied_to(part), sides[1])
                for part in parts
                if self.reaches(part)
            ]
        return (kept[0], kept[1]), rows


def _arguments(bound: Any, tightest: Any) -> list[Any]:
    """Pyomo joins a bound with that of the domain by a max or a min."""
    if isinstance(bound, tightest):
        return [part for argument in bound.args for part in _arguments(argument, tightest)]
    return [] if bound is None else [bound]


def _tightest(parts: list[Any], tightest: Any) -> Any:
    if len(parts) < 2:
        return parts[0] if parts else None
    return (NPV_MaxExpression if tightest is MaxExpression else NPV_MinExpression)(tuple(parts))


def substitute(levels: Levels) -> Substitution:
    """Restate whatever holds a Param that is decided, in all levels."""
    substitution = Substitution.of(levels.variables)
    if not substitution.decisions:
        return substitution
    for level in (levels.leader, *levels.followers):
        restated = []
        for row in level.constraints:
            restated += (rows := substitution.rows_for(row))
            levels.adopt(rows, like=row)
        level.constraints, level.objectives = restated, [substitution.objective_for(level.objective)]
    substitute_bounds(levels, substitution, levels.variables)
    return substitution


def substitute_bounds(levels: Levels, substitution: Substitution, variables: list[Any]) -> bool:
    """Give a variable's owner a row for each of its bounds that is decided. True if there was one."""
    count = len(levels.kept_bounds)
    for var in variables if substitution.decisions else ():
        if var.fixed or id(var) in levels.kept_bounds:
            continue
        if not (substitution.reaches(var.lower) or substitution.reaches(var.upper)):
            continue
        if isinstance(var, DecisionData):
            _refuse_own_param(var)
        levels.kept_bounds[id(var)], rows = substitution.bounds_for(var)
        owner = levels.owner(var)
        (levels.leader if owner == LEADER else levels.followers[owner]).constraints += rows
        levels.adopt(rows, like=var)
    return len(levels.kept_bounds) > count


def _refuse_own_param(var: Any) -> None:
    param = var.parent_component().param_of(var)
    own = Substitution({id(param): var})
    if own.reaches(var.lower) or own.reaches(var.upper):
        raise ModelError(
            f"A bound of '{var.name}' uses the Param '{param.name}' that it stands for, and so would move "
            "with it. Give that bound as a number."
        )

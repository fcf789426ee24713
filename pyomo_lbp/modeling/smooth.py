"""Followers that are smooth and convex, but no LP or QP. Only transformations and check_point read those."""

from __future__ import annotations

import math
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core import value
from pyomo.core.expr import identify_variables, polynomial_degree
from pyomo.core.expr.calculus.derivatives import Modes, differentiate
from pyomo.core.expr.calculus.diff_with_pyomo import DifferentiationException
from pyomo.core.expr.numeric_expr import AbsExpression

from pyomo_lbp.errors import ModelError
from pyomo_lbp.modeling.terms import Terms

_ROUTE = (
    " If the follower is smooth and convex, lbp.kkt, lbp.sos1 and lbp.penalty take it with "
    "assume_convex=True, for SCIP, Gurobi or Ipopt."
)


class BeyondQuadratic(ModelError):
    """The refusal of a follower that `assume_convex=True` would take."""


def with_smooth_route(error: ModelError, is_open: bool) -> ModelError:
    """The error with a sentence on that route, if it `is_open` to the model."""
    return BeyondQuadratic(f"{error}{_ROUTE}") if is_open else error


def gradient(expr: Any, variables: list[Any], component: Any) -> list[Any]:
    """The derivatives as expressions, in which Params stay symbolic."""
    try:
        if _has_kink(expr, set(map(id, variables))):
            raise DifferentiationException
        return differentiate(expr, wrt_list=variables, mode=Modes.reverse_symbolic)
    except DifferentiationException:
        raise ModelError(
            f"'{component.name}' has a term that is not smooth, or that Pyomo cannot differentiate, such as "
            "abs, max or Expr_if. Put a new variable in its place, with a row for each of its pieces."
        ) from None


def _has_kink(expr: Any, own: set[int]) -> bool:
    """Pyomo would differentiate an absolute value, by a quotient that fails just where optima lie."""
    stack = [expr]
    while stack:
        if (node := stack.pop()).__class__ in native_types or not node.is_expression_type():
            continue
        if isinstance(node, AbsExpression) and not own.isdisjoint(map(id, identify_variables(node))):
            return True
        stack += node.args
    return False


class Incidence(Terms):
    """Each nonlinear expression counts as the sum of its variables, which tells only who uses what."""

    def add(self, expr: Any, component: Any) -> None:
        if polynomial_degree(expr) in (0, 1):
            super().add(expr, component)
            return
        variables = list(identify_variables(expr, include_fixed=False))
        slopes, constant = self._linear_form(expr, variables, component)
        self.coefficients += slopes
        self.variables += variables
        self.starts.append(len(self.variables))
        self.constants.append(constant)

    def _linear_form(self, expr: Any, variables: list[Any], component: Any) -> tuple[list[float], float]:
        return [1.0] * len(variables), 0.0


class Tangents(Incidence):
    """Each counts as its tangent at the values that the variables have."""

    def _linear_form(self, expr: Any, variables: list[Any], component: Any) -> tuple[list[float], float]:
        try:
            height = float(value(expr, exception=False))
            slopes = list(map(float, differentiate(expr, wrt_list=variables, mode=Modes.reverse_numeric)))
        except (DifferentiationException, ArithmeticError, TypeError, ValueError):
            height, slopes = math.nan, []
        if not all(map(math.isfinite, [height, *slopes])):
            raise ModelError(
                f"'{component.name}' has no value or no derivative at the values on the model. Give each of "
                "its variables a value at which it has both."
            )
        return slopes, height - math.fsum(
            slope * var.value for slope, var in zip(slopes, variables, strict=True)
        )

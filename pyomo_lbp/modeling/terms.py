"""The numbers in a model's expressions and bounds."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any

import numpy as np
from pyomo.core import value
from pyomo.core.base.var import VarData
from pyomo.core.expr import LinearExpression, MonomialTermExpression, identify_mutable_parameters
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn import generate_standard_repn

from pyomo_lbp.errors import ModelError
from pyomo_lbp.modeling.decisions import stands_for
from pyomo_lbp.program.arrays import INFINITY, Floats, Mask

_NUMBERS = {float, int, np.float64, np.int64}
# A monomial's `args` is a Python call, which takes as long as all the rest of reading it. Where Pyomo has
# these slots behind it, they are read instead.
_HAS_SLOTS = hasattr(MonomialTermExpression, "_l_arg")
# An integer's bound counts as whole if it is this near.
_WHOLE = 1e-9
# What Pyomo raises when it evaluates a Param or a fixed Var without a value, or 1/0.
_UNEVALUABLE = (ValueError, TypeError, ArithmeticError)


class Terms:
    """Collects expressions as the rows of a sparse matrix, with variables in place of columns.

    A product has its row and coefficient in the two `product_` lists, and its two variables in `factors`.
    Any other `nonlinear` term is kept apart, by its row.
    """

    def __init__(self) -> None:
        self.coefficients: list[float] = []
        self.variables: list[Any] = []
        self.starts = [0]
        self.constants: list[float] = []
        self.product_rows: list[int] = []
        self.product_coefficients: list[float] = []
        self.factors: list[Any] = []
        self.nonlinear: dict[int, Any] = {}

    def add(self, expr: Any, component: Any) -> None:
        """Append `expr`, which belongs to `component`, as the next row."""
        constant = 0.0
        if expr.__class__ is not LinearExpression or not self._add_plain_sum(expr.args):
            try:
                repn = generate_standard_repn(expr)
                constant = float(repn.constant)
                self.coefficients.extend(map(float, repn.linear_coefs))
                self.product_coefficients.extend(map(float, repn.quadratic_coefs))
            except _UNEVALUABLE as error:
                raise _unevaluable(component, expr, error) from None
            if repn.nonlinear_expr is not None:
                self.nonlinear[len(self.constants)] = repn.nonlinear_expr
            self.variables.extend(repn.linear_vars)
            self.product_rows += [len(self.constants)] * len(repn.quadratic_vars)
            self.factors.extend(var for pair in repn.quadratic_vars for var in pair)
        self.starts.append(len(self.variables))
        self.constants.append(constant)

    def _add_plain_sum(self, args: list[Any]) -> bool:
        """Most rows are sums of number * variable; reading those directly is several times faster."""
        if _HAS_SLOTS and set(map(type, args)) == {MonomialTermExpression}:
            coefficients, variables = [arg._l_arg for arg in args], [arg._r_arg for arg in args]
        else:
            pairs = [arg.args if arg.__class__ is MonomialTermExpression else (1.0, arg) for arg in args]
            coefficients, variables = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
            if not all(issubclass(kind, VarData) for kind in set(map(type, variables))):
                return False
        if not set(map(type, coefficients)) <= _NUMBERS:
            return False
        self.coefficients.extend(coefficients)
        self.variables.extend(variables)
        return True


def read_rows(rows: list[Any]) -> tuple[list[Any], Floats]:
    """The body and the `limits` of each constraint."""
    with suppress(AttributeError, *_UNEVALUABLE):
        parts = [row.to_bounded_expression(evaluate_bounds=True) for row in rows]
        if (plain := _plain_limits([(lower, upper) for lower, _, upper in parts])) is not None:
            return [body for _, body, _ in parts], plain
    sides = np.array([limits(row) for row in rows], dtype=float).reshape(-1, 2)
    return [row.body for row in rows], sides


def column_limits(variables: list[Any], integer: Mask) -> Floats:
    """The `limits` of each variable."""
    with suppress(*_UNEVALUABLE):
        if (plain := _plain_limits([var.bounds for var in variables])) is not None:
            if np.count_nonzero(integer):
                plain[integer] = np.column_stack(
                    [np.ceil(plain[integer, 0] - _WHOLE) + 0.0, np.floor(plain[integer, 1] + _WHOLE)]
                )
            return plain
    return np.array([limits(var) for var in variables], dtype=float).reshape(-1, 2)


def _plain_limits(pairs: list[tuple[Any, Any]]) -> Floats | None:
    """The pairs as an array, or None if one needs the care of `limits`."""
    found = np.empty((len(pairs), 2))
    found[:, 0] = [-math.inf if lower is None or lower <= -INFINITY else lower for lower, _ in pairs]
    found[:, 1] = [math.inf if upper is None or upper >= INFINITY else upper for _, upper in pairs]
    is_usable = (found[:, 0] < INFINITY) & (found[:, 1] > -INFINITY)
    return found if np.count_nonzero(is_usable) == len(pairs) else None


def limits(component: Any) -> tuple[float, float]:
    """The bounds of a variable or constraint: infinite where there is none, and whole for an integer."""
    is_variable = component.is_variable_type()
    try:
        if is_variable:
            lower, upper = component.bounds
        elif component._linear_canonical_form:  # the row of a MatrixConstraint has no expression
            lower, upper = (
                None if side is None else value(side) for side in (component.lower, component.upper)
            )
        else:
            lower, _, upper = component.to_bounded_expression(evaluate_bounds=True)
    except _UNEVALUABLE as error:
        raise ModelError(
            f"A bound of '{component.name}' is not a usable number ({str(error).splitlines()[0]}). "
            "Give it a finite value, or None for no bound."
        ) from None
    lower = -math.inf if lower is None or lower <= -INFINITY else lower
    upper = math.inf if upper is None or upper >= INFINITY else upper
    if not (lower < INFINITY and upper > -INFINITY):
        raise ModelError(
            f"'{component.name}' has the bounds ({lower}, {upper}). Use finite numbers below {INFINITY:g}, "
            "or None for no bound."
        )
    if is_variable and component.is_integer():
        return float(np.ceil(lower - _WHOLE)) + 0.0, float(np.floor(upper + _WHOLE))
    return lower, upper


def nonlinear(component: Any, term: Any, route: str = "") -> ModelError:
    """The error for a nonlinear term. `route` is a further sentence on what does take it."""
    text = str(term)
    return ModelError(
        f"'{component.name}' has the nonlinear term {text if len(text) <= 80 else text[:77] + '...'}"
        f"{stands_for(list(identify_variables(term)))}. "
        "Only sums of variables and of products of two are read. Fix a variable in it, make one a Param, or "
        f"write it as linear rows.{route}"
    )


def _unevaluable(component: Any, expr: Any, error: Exception) -> ModelError:
    fixed = (var for var in identify_variables(expr) if var.fixed)
    for source in (*identify_mutable_parameters(expr), *fixed):
        if source(exception=False) is None:
            return ModelError(f"'{component.name}' uses '{source.name}', which has no value. Give it one.")
    return ModelError(f"'{component.name}' cannot be evaluated ({error}). Check the data that it uses.")

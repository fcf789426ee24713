"""Decide which of a model's variables are columns, and put the terms in those."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from pyomo_lbp.errors import ModelError
from pyomo_lbp.modeling.duals import DualOf
from pyomo_lbp.modeling.levels import Levels
from pyomo_lbp.modeling.terms import Terms, limits
from pyomo_lbp.program.arrays import Floats, Indices, Matrix, csr, entry_rows
from pyomo_lbp.program.problem import Products


class Assembled(NamedTuple):
    """A row, a constant and products for each expression; the columns' variables; and the unused ones."""

    rows: Matrix
    constants: Floats
    products: Products
    variables: list[Any]
    unused: list[Any]


def assemble(terms: Terms, levels: Levels, sources: list[Any]) -> Assembled:
    """The terms as numbers, with the columns in order of declaration and fixed variables as constants."""
    known, occurring = levels.variables, terms.variables + terms.factors
    try:
        columns = _columns(occurring, known)
    except KeyError:  # declared in a deactivated block, or outside the block being solved
        known = list({id(var): var for var in known + occurring}.values())
        columns = _columns(occurring, known)
        levels.duals += [
            var for var in known[len(levels.variables) :] if isinstance(var.parent_component(), DualOf)
        ]
    columns, factors = np.split(columns, [len(terms.variables)])
    rows = csr(
        np.array(terms.coefficients, dtype=float), columns, np.array(terms.starts, dtype=np.int32), len(known)
    )
    constants = np.array(terms.constants)
    products = _products(terms, factors)
    if not all(np.isfinite(numbers).all() for numbers in (rows.data, constants, products.coefficient)):
        _refuse_not_finite(rows, constants, products, sources)
    rows.sum_duplicates()
    if not rows.data.all():
        rows.eliminate_zeros()

    used = np.bincount(rows.indices, minlength=len(known)) > 0
    used[products.first] = used[products.second] = True
    fixed = np.array([var.fixed for var in known], dtype=bool)
    is_dual = np.zeros(len(known), dtype=bool)
    if levels.duals:
        is_dual[_columns(levels.duals, known)] = True
    # A dual that is fixed or bounded restricts the leader, whether or not an expression holds it.
    has_row = is_dual.copy()
    has_row[is_dual] = [
        known[j].parent_component().row_of(known[j]) is not None for j in np.flatnonzero(is_dual)
    ]
    used, fixed = used | (fixed & has_row), fixed & ~is_dual
    if (used & fixed).any():
        values = np.zeros(len(known))
        values[used & fixed] = [fixed_value(known[column]) for column in np.flatnonzero(used & fixed)]
        constants += rows @ values
    for column in np.flatnonzero(~used & ~fixed & (has_row | ~is_dual)):
        lower, upper = limits(known[column])
        # Crossed bounds still make the model infeasible.
        used[column] = (lower, upper) != (-math.inf, math.inf) if is_dual[column] else lower > upper
    kept = np.flatnonzero(used & ~fixed)
    unused = [known[column] for column in np.flatnonzero(~used & ~fixed & ~is_dual)]
    if len(kept) < len(known):
        rows, first, second = (
            rows[:, kept],
            kept.searchsorted(products.first),
            kept.searchsorted(products.second),
        )
        products = Products(products.place, first, second, products.coefficient)
    return Assembled(rows, constants, products, [known[j] for j in kept], unused)


def fixed_value(var: Any) -> float:
    """The value of a fixed variable. Raises ModelError unless it is finite."""
    if var.value is None or not math.isfinite(var.value):
        raise ModelError(f"Variable '{var.name}' is fixed at {var.value}. Fix it at a finite value.")
    return var.value


def _columns(variables: list[Any], known: list[Any]) -> Indices:
    column_of = {id(var): column for column, var in enumerate(known)}
    return np.fromiter(map(column_of.__getitem__, map(id, variables)), np.int32, len(variables))


def _products(terms: Terms, factors: Indices) -> Products:
    if not len(factors):
        return Products.none()
    first, second = factors.astype(int).reshape(-1, 2).T
    products = Products(np.array(terms.product_rows), first, second, np.array(terms.product_coefficients))
    return products[products.coefficient != 0]


def _refuse_not_finite(rows: Matrix, constants: Floats, products: Products, sources: list[Any]) -> None:
    bad = [
        *entry_rows(rows)[~np.isfinite(rows.data)],
        *np.flatnonzero(~np.isfinite(constants)),
        *products.place[~np.isfinite(products.coefficient)],
    ]
    raise ModelError(
        f"'{sources[bad[0]].name}' has a NaN or infinite coefficient or constant. Make its data finite."
    )

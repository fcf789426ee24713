"""Fixed-point numbers with so many places that sums and products of floats lose nothing that counts."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pyomo_lbp.program.arrays import Floats, Matrix

_PLACES = 320
_ONE = 1 << _PLACES
# Python's integers, each standing for itself divided by 2**_PLACES.
Exact: TypeAlias = NDArray[Any]


def to_exact(values: Floats) -> Exact:
    """Finite floats as they are; an infinite one becomes zero."""
    mantissa, exponent = np.frexp(np.where(np.isfinite(values), values, 0.0))
    whole = np.ldexp(mantissa, 53).astype(np.int64).astype(object)
    return whole << np.maximum(exponent + (_PLACES - 53), 0).astype(object)


def to_floats(values: Exact) -> Floats:
    """The nearest floats."""
    return (values / _ONE).astype(float)


def exact_products(first: Exact, second: Exact) -> Exact:
    """Those of each pair."""
    return (first * second) >> _PLACES


def exact_dot(first: Exact, second: Exact) -> float:
    """The float nearest to the sum of products."""
    return int((first * second).sum()) / (_ONE * _ONE)


class ExactMatrix:
    """A sparse matrix for exact products."""

    def __init__(self, matrix: Matrix) -> None:
        self._data, self._indices, self._starts = to_exact(matrix.data), matrix.indices, matrix.indptr

    def __matmul__(self, vector: Exact) -> Exact:
        running = np.concatenate([np.zeros(1, dtype=object), np.cumsum(self._data * vector[self._indices])])
        return (running[self._starts[1:]] - running[self._starts[:-1]]) >> _PLACES

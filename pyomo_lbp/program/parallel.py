"""Find the rows of a matrix that are multiples of each other."""

from __future__ import annotations

import numpy as np

from pyomo_lbp.program.arrays import Floats, Indices, Matrix

# Rows whose ratios agree to this many binary digits are parallel but for rounding.
_DIGITS = 46
# The signatures of such rows then differ by less than this share.
_NEAR = 1e-11


def parallel_rows(matrix: Matrix) -> tuple[Indices, Floats]:
    """For each row, the first row that it is a multiple of, and that multiple. An empty row has only itself.

    The entries of each row must be in the order of their columns.
    """
    starts, lengths = matrix.indptr, matrix.indptr[1:] - matrix.indptr[:-1]
    first, lead, rows = np.arange(len(lengths)), np.ones(len(lengths)), lengths.nonzero()[0]
    if len(rows) < 2:
        return first, lead
    # Only rows with about the same signature are compared entry by entry. Its terms are positive, so that
    # rounding cannot move it far.
    sizes, weights, heads = np.abs(matrix.data), 2 + np.sin(np.arange(matrix.shape[1]) ** 1.5), starts[rows]
    signature = np.add.reduceat(sizes * weights[matrix.indices], heads) / sizes[heads]
    order = signature.argsort()
    ordered = signature[order]
    is_repeated = ordered[1:] <= ordered[:-1] * (1 + _NEAR)
    if not np.count_nonzero(is_repeated):
        return first, lead
    lead[rows] = matrix.data[heads]
    mantissa, exponent = np.frexp(matrix.data / lead.repeat(lengths))
    ratios = np.ldexp(np.rint(np.ldexp(mantissa, _DIGITS)), exponent)
    suspects = rows[np.union1d(order[1:][is_repeated], order[:-1][is_repeated])]
    entries, width = np.column_stack([matrix.indices, ratios]).tobytes(), 16
    seen: dict[bytes, int] = {}
    offsets = (width * starts.astype(int)).tolist()
    first[suspects] = [seen.setdefault(entries[offsets[i] : offsets[i + 1]], i) for i in suspects.tolist()]
    return first, lead / lead[first]

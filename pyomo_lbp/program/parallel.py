"""Find the rows of a matrix that are multiples of each other."""

from __future__ import annotations

import numpy as np

from pyomo_lbp.program.arrays import Floats, Indices, Matrix, entry_rows

# Rows whose ratios agree to this many binary digits are parallel but for rounding.
_DIGITS = 46


def parallel_rows(matrix: Matrix) -> tuple[Indices, Floats]:
    """For each row, the first row that it is a multiple of, and that multiple. An empty row has only itself.

    The entries of each row must be in the order of their columns.
    """
    starts, lengths = matrix.indptr, np.diff(matrix.indptr)
    first, lead, rows = np.arange(len(lengths)), np.ones(len(lengths)), lengths.nonzero()[0]
    if len(rows) < 2:
        return first, lead
    lead[rows] = matrix.data[starts[rows]]
    mantissa, exponent = np.frexp(matrix.data / lead[entry_rows(matrix)])
    ratios = np.ldexp(np.rint(np.ldexp(mantissa, _DIGITS)), exponent)
    # Only rows with the same signature are compared entry by entry.
    signature = np.add.reduceat(
        ratios * (2 + np.sin(np.arange(matrix.shape[1]) ** 1.5))[matrix.indices], starts[rows]
    )
    order = signature.argsort()
    is_repeated = signature[order[1:]] == signature[order[:-1]]
    if not is_repeated.any():
        return first, np.ones(len(lead))
    suspects = rows[np.union1d(order[1:][is_repeated], order[:-1][is_repeated])]
    entries, width = np.column_stack([matrix.indices, ratios]).tobytes(), 16
    seen: dict[bytes, int] = {}
    offsets = (width * starts.astype(int)).tolist()
    first[suspects] = [seen.setdefault(entries[offsets[i] : offsets[i + 1]], i) for i in suspects.tolist()]
    return first, lead / lead[first]

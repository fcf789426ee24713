"""Name the parts of a model whose numbers are so far apart that they may have cost a proof."""

from __future__ import annotations

import numpy as np

from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.program.arrays import Floats, Matrix, entry_rows

# Numbers this far apart are worth naming even if others are further apart.
_WIDE = 1e6
_MOST_NAMED = 3


def widest_ranges(compiled: CompiledModel) -> str:
    """A sentence on the objectives, rows and bounds with the widest ranges, and the remedy."""
    program, levels = compiled.problem, compiled.levels
    objectives = [level.objective for level in (levels.leader, *levels.followers)]
    found: list[tuple[float, str]] = []
    for matrix, sources, kind in (
        (compiled.objectives, objectives, "costs"),
        (program.matrix, compiled.constraints, "coefficients"),
    ):
        least, greatest = _extremes(matrix)
        for k in np.argsort(-greatest / least)[:_MOST_NAMED].tolist():
            words = f"the {kind} of '{sources[k].name}' run from {least[k]:.3g} to {greatest[k]:.3g}"
            found.append((greatest[k] / least[k], words))
    sides = np.abs([program.lower, program.upper])
    largest = np.where(np.isfinite(sides), sides, 0.0).max(axis=0, initial=0.0)
    for k in np.argsort(-largest)[:1].tolist():
        found.append((largest[k], f"'{compiled.component(k).name}' has a bound of size {largest[k]:.3g}"))
    found.append(
        (abs(program.constant), f"'{objectives[0].name}' has the constant {compiled.offsets[0]:.3g}")
    )
    found.sort(key=lambda item: -item[0])
    named = [words for width, words in found[:_MOST_NAMED] if width >= _WIDE]
    if not named:
        return "No row or cost has a wide range, so try another backend."
    return f"The likely cause: {'; '.join(named)}. Bring these numbers closer together."


def _extremes(matrix: Matrix) -> tuple[Floats, Floats]:
    """The smallest and the largest size of an entry in each row; infinity and zero for an empty row."""
    least, greatest = np.full(matrix.shape[0], np.inf), np.zeros(matrix.shape[0])
    np.minimum.at(least, entry_rows(matrix), np.abs(matrix.data))
    np.maximum.at(greatest, entry_rows(matrix), np.abs(matrix.data))
    return least, greatest

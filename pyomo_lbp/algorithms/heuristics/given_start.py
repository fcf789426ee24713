"""Start from leader values that somebody supplies."""

from __future__ import annotations

import numpy as np

from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.program.arrays import Floats


def slack_at(polyhedra: Polyhedra, z: Floats) -> Floats:
    """The slack of a point of Z with the leader values of `z`; failing that, of `z`, cut at zero."""
    program, n = polyhedra.program, polyhedra.program.n
    z = np.clip(z, program.lower[:n], program.upper[:n])
    fixed = program.with_fixed(~program.followed[:n], z)
    solution = polyhedra.primal.guess(np.zeros(n), fixed.lower, fixed.upper)
    return polyhedra.slack(solution.primal if solution.optimal else program.quantities(z))

"""Start from leader values that somebody supplies."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pyomo_lbp.algorithms.equilibrium.first_steps import first_face, step_two
from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.program.arrays import Floats, Mask


def slack_at(polyhedra: Polyhedra, z: Floats) -> Floats:
    """The slack of a point of Z with the leader values of `z`; failing that, of `z`, cut at zero."""
    program, n = polyhedra.program, polyhedra.program.n
    z = np.clip(z, program.lower[:n], program.upper[:n])
    fixed = program.with_fixed(program.decided, z)
    solution = polyhedra.primal.guess(np.zeros(n), fixed.lower, fixed.upper)
    return polyhedra.slack(solution.primal if solution.optimal else program.activities(z))


def face_at(polyhedra: Polyhedra, z: Floats) -> Face:
    """Steps 1 and 2 from the leader values of `z`."""
    return first_face(polyhedra, slack_at(polyhedra, z))


def milp_faces(held: Polyhedra, z: Floats, tight: Mask) -> Iterator[Face]:
    """Step 2 from the multipliers that the binaries allow, and then steps 1 and 2 from the point."""
    slack = held.slack(held.program.activities(z))
    yield step_two(held, held.nearest_multipliers(slack, ~tight))
    yield first_face(held, slack)

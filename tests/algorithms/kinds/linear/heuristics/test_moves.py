import numpy as np
import pytest

from pyomo_lbp.algorithms.equilibrium.first_steps import first_face, step_zero
from pyomo_lbp.algorithms.kinds.linear.heuristics.moves import moves_from
from pyomo_lbp.algorithms.kinds.linear.heuristics.penalty_path import penalty_face
from pyomo_lbp.algorithms.kinds.table import polyhedra_of
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.verification.point import verify
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.modeling.compiler import compile_model
from pyomo_lbp.reformulations.scaling import scale
from testbed.models.generators import interdiction, random_program


@pytest.mark.parametrize("family", [random_program, interdiction])
@pytest.mark.parametrize("seed", range(3))
def test_every_face_that_a_heuristic_proposes_is_bilevel_feasible(family, seed):
    problem, context = compile_model(family(12, seed)).problem, Context()
    scaled = scale(problem)
    polyhedra = polyhedra_of(scaled.program, HighsBackend(), context)
    relaxed = step_zero(polyhedra, Incumbent(scaled.program.margin))
    first = first_face(polyhedra, polyhedra.slack(relaxed))
    faces = [penalty_face(polyhedra, polyhedra.slack(relaxed)), *moves_from(polyhedra, first, 4)]
    faces += [polyhedra.random_face(relaxed, np.random.default_rng(k)) for k in range(4)]
    points = [scaled.to_original(face.solution.primal) for face in faces if face.solution.optimal]
    assert len(points) >= 3 and all(verify(problem, scaled, z, context).passed for z in points)

import numpy as np

from pyomo_lbp.analysis.geometry import Geometry
from pyomo_lbp.examples import e3
from pyomo_lbp.modeling.compiler import compile_model
from testbed.cases import build
from tests.oracle import Oracle
from tests.problems import random_case
from tests.sweeps import seeds


def test_the_geometry_of_e3_is_the_papers():
    geometry = Geometry(compile_model(e3()).problem)
    names = {(0, 1, 0): "A", (2, 1, 0): "C", (0.5, 1, 0.5): "E", (1, 1.5, 0.5): "F", (1.75, 1, 0.25): "G"}

    def named(vertices):
        return "".join(sorted(names.get(tuple(np.round(z, 9)), "?") for z in geometry.vertices[vertices]))

    assert sorted(named(edge) for edge in geometry.faces(1) if geometry.is_bilevel_feasible(edge)) == [
        "AE",
        "CG",
        "EF",
        "FG",
    ]
    assert [named(vertices) for vertices in geometry.optima()] == ["A", "C"]


def test_drawn_optima_agree_with_enumeration():
    for seed in seeds(150):
        oracle = Oracle(random_case(seed))
        compiled = compile_model(build(oracle.case))
        if compiled.problem.n == len(oracle.names) in (2, 3) and oracle.status != "infeasible":
            geometry = Geometry(compiled.problem)
            best, local = geometry.optima()
            for vertex in np.flatnonzero(~geometry.artificial):
                values = dict(zip(oracle.names, geometry.vertices[vertex], strict=True))
                assert (vertex in best + local) == oracle.is_local_optimum(values), seed
                assert (vertex in best) == (
                    vertex in best + local and oracle.cost_at(values) < oracle.least + 1e-6
                ), seed

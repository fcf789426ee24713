"""What directions and responses prove, against the list of all bilevel-feasible points."""

import itertools
import random
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_lbp.algorithms.kinds.integer import improving
from pyomo_lbp.algorithms.kinds.integer.improving import Improvements
from pyomo_lbp.engines.context import Context
from pyomo_lbp.modeling.compiler import compile_model
from pyomo_lbp.program.bilevel import BilevelProgram
from testbed.cases import build
from testbed.models.generators import interdiction
from testbed.peers.solvers import in_highs
from tests.sweeps import seeds


def whole_program(seed):
    rng, names = random.Random(seed), ["x0", "x1", "y0", "y1", "y2"]
    variables = {
        name: {"level": "leader" if name[0] == "x" else "follower", "lb": lb, "ub": ub, "integer": True}
        for name in names
        for lb, ub in [rng.choice([(0, 1), (0, 1), (0, 3), (-1, 1)])]
    }

    def terms():
        return {name: rng.choice([-3, -2, -1, 1, 1, 2, 0.5]) for name in names}

    rows = [{"coef": terms(), "lb": None, "ub": rng.randint(0, 3)} for _ in range(2)]
    levels = {"leader": [], "follower": rows}
    case = {name: {"sense": "min", "const": 0, "obj": terms(), "rows": own} for name, own in levels.items()}
    return BilevelProgram.of(compile_model(build({"vars": variables, **case})).problem)


def answered_points(program):
    """Each whole point of the relaxation, and an optimal response to its decision."""
    n, leaders = program.n, ~program.followed[: program.n]
    ranges = (range(int(program.lower[j]), int(program.upper[j]) + 1) for j in range(n))
    points = np.array(list(itertools.product(*ranges)), dtype=float)
    rows = points @ program.matrix.toarray().T
    points = points[((program.lower[n:] <= rows) & (rows <= program.upper[n:])).all(axis=1)]
    for z in points:
        rivals = points[(points == z)[:, leaders].all(axis=1)]
        yield z, rivals[(rivals @ program.follower_cost).argmin()]


@pytest.mark.parametrize("seed", seeds(30))
def test_cuts_keep_every_feasible_point_and_the_milp_keeps_no_other(seed):
    program = whole_program(seed)
    improvements, feasible = Improvements(program, Context()), []
    improvements.add_steps()
    improvements.add_swaps()
    for z, response in answered_points(program):
        if program.follower_cost @ (z - response) > 0:
            improvements.add_response(z, response, program.owner.max(), program.follower_cost @ response)
        else:
            feasible.append(z)
    rows, floors = improvements.cuts
    assert all((rows @ z >= floors - 1e-9).all() for z in feasible)
    milp = improvements.milp()
    for cost in np.random.default_rng(seed).normal(size=(2, program.n)):
        wider = replace(milp, cost=np.append(cost, np.zeros(len(milp.cost) - program.n)))
        best = in_highs(wider, program.n, 60).point
        assert cost @ best == pytest.approx(min(cost @ z for z in feasible), abs=1e-4)


def test_a_direction_that_gains_nothing_or_is_not_whole_proves_nothing():
    program = whole_program(0)
    disjunctions, column = Improvements(program, Context()).disjunctions, program.follower_integers[:1]
    cheap = -np.sign(program.follower_cost[column])
    assert disjunctions.of_direction(column, cheap)
    assert disjunctions.of_direction(column, -cheap) is None
    assert disjunctions.of_direction(column, cheap / 2) is None
    assert disjunctions.of_direction(np.flatnonzero(program.linking)[:1], cheap) is None


def test_the_steps_of_a_long_row_stay_within_their_terms(monkeypatch):
    m = interdiction(200, seed=0)
    for var in m.component_data_objects(pyo.Var):
        var.domain = pyo.Binary
    monkeypatch.setattr(improving, "_MOST_TERMS", 5000)
    pool = improving.Improvements(compile_model(m).problem, Context())
    pool.add_steps()
    assert 0 < pool.cuts[0].nnz <= 5000 + 400

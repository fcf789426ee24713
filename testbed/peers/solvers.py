"""The reformulations that people use today, each at its solver's default settings.

The first two get the KKT conditions as written: a free multiplier for an equality, one pair for each finite
side, and no extra variables beyond what the formulation needs. Only the solver's own run is timed.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np

from pyomo_lbp.algorithms.follower.opposition import find_opposition
from pyomo_lbp.algorithms.follower.oracle import Oracle
from pyomo_lbp.algorithms.follower.parametric import ParametricLp
from pyomo_lbp.algorithms.kinds.linear.big_m import big_m_program
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.engines.highs_model import load
from pyomo_lbp.program.arrays import Floats, Matrix
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.milp import MixedIntegerProgram
from pyomo_lbp.program.pairs import all_pairs
from pyomo_lbp.reformulations.products.multipliers import with_multipliers
from pyomo_lbp.reformulations.products.quadratic import QuadraticPricedProgram
from testbed.peers.duality import duality_program

BIG_M = 1e5


@dataclass(frozen=True, eq=False)
class PeerAnswer:
    """What a peer claims, in the words of Pyomo's termination conditions."""

    status: str
    seconds: float
    point: Floats | None


def big_m_in_highs(
    program: BilevelProgram, timelimit: float, big_m: tuple[float, float] = (BIG_M, BIG_M)
) -> PeerAnswer:
    """KKT with one M on every slack and one on every multiplier."""
    pairs = all_pairs(program)
    milp = big_m_program(program, pairs, np.full(len(pairs), big_m[0]), np.full(len(pairs), big_m[1]))
    return in_highs(milp, program.n, timelimit)


def in_highs(milp: MixedIntegerProgram, n: int, timelimit: float) -> PeerAnswer:
    """A MILP at HiGHS's defaults. The point has its first n columns."""
    highs = load(milp.matrix, milp.cost, milp.lower, milp.upper, milp.integer)
    highs.resetOptions()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("time_limit", float(timelimit))
    started = time.perf_counter()
    highs.run()
    seconds = time.perf_counter() - started
    words = {
        "kOptimal": "optimal",
        "kTimeLimit": "maxTimeLimit",
        "kInfeasible": "infeasible",
        "kUnbounded": "unbounded",
    }
    found = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
    point = np.array(highs.getSolution().col_value[:n]) if found else None
    return PeerAnswer(words.get(highs.getModelStatus().name, "error"), seconds, point)


def sos1_in_scip(program: BilevelProgram, timelimit: float) -> PeerAnswer:
    """KKT with an SOS1 set on each slack and multiplier."""
    import pyscipopt  # an extra, and the other solvers run without it

    program = with_multipliers(program)
    pairs, n, scip = all_pairs(program), program.n, pyscipopt.Model()
    scip.hideOutput()
    scip.setParam("limits/time", timelimit)
    lower, upper = (
        [float(v) if np.isfinite(v) else None for v in side] for side in (program.lower, program.upper)
    )
    z = [
        scip.addVar(lb=lower[j], ub=upper[j], obj=program.cost[j], vtype="I" if program.integer[j] else "C")
        for j in range(n)
    ]
    multipliers = z[program.first_multiplier :]

    def rows(matrix: Matrix, variables: list[Any]) -> list[Any]:
        spans = map(slice, matrix.indptr[:-1], matrix.indptr[1:])
        terms = (zip(matrix.data[span].tolist(), matrix.indices[span], strict=True) for span in spans)
        return [pyscipopt.quicksum(a * variables[j] for a, j in row) for row in terms]

    activities, paired = z + rows(program.matrix, z), set(pairs.constraint.tolist())
    for q in range(n, len(activities)):
        if q not in paired and (lower[q], upper[q]) != (None, None):  # a paired row is held by its slack
            scip.addCons(pyscipopt.ExprCons(activities[q], lhs=lower[q], rhs=upper[q]))
    if isinstance(program, QuadraticPricedProgram):
        for column, row in zip(program.square_columns, program.square_rows, strict=True):
            value = activities[n + row]
            if len(value.terms) > 1:  # SCIP sees at once that the square of one variable is convex
                value = scip.addVar(lb=None)
                scip.addCons(value == activities[n + row])
            scip.addCons(value * value <= z[column])
    for q, sign, bound, s in zip(
        pairs.constraint.tolist(), pairs.sign.tolist(), pairs.limit.tolist(), multipliers, strict=False
    ):
        slack = activities[q]
        if (q >= n, sign, bound) != (False, 1, 0):
            slack = scip.addVar(lb=0)
            scip.addCons(sign * (activities[q] - bound) == slack)
        scip.addConsSOS1([slack, s])

    started = time.perf_counter()
    try:
        scip.optimize()
    except Exception:  # PySCIPOpt raises the bare class when SCIP's LP solver fails
        return PeerAnswer("error", time.perf_counter() - started, None)
    seconds = time.perf_counter() - started
    if scip.getStatus() == "userinterrupt":
        raise KeyboardInterrupt
    words = {
        "optimal": "optimal",
        "timelimit": "maxTimeLimit",
        "infeasible": "infeasible",
        "unbounded": "unbounded",
    }
    point = np.array([scip.getVal(var) for var in z]) if scip.getNSols() else None
    return PeerAnswer(words.get(scip.getStatus(), "error"), seconds, point)


def duality_in_highs(
    program: BilevelProgram, timelimit: float, big_m: float, keeps_decision: bool = False
) -> PeerAnswer:
    """Strong duality under an expert's bound on the multipliers, for binary linking variables.

    If it `keeps_decision`, one that has no response is returned with NaN for that.
    """
    opposition = find_opposition(program, ~program.followed[: program.n], Context())
    answer = in_highs(duality_program(program, big_m, opposition), program.n, timelimit)
    if answer.point is None or opposition is None:
        return answer
    # The MILP held no follower, so its answer to the decision is found afterwards, off the context.
    parametric = ParametricLp(program, ~program.followed[: program.n])
    x = np.rint(answer.point[parametric.held])
    best = Oracle(parametric, HighsBackend(), Context()).best(x).activities
    if best is None and keeps_decision:
        best = np.full(len(parametric.free), np.nan)
    return replace(answer, point=None if best is None else parametric.point(x, best))


PEERS: dict[str, Callable[..., PeerAnswer]] = {
    "bigm_highs": big_m_in_highs,
    "sos1_scip": sos1_in_scip,
    "duality_highs": duality_in_highs,
}

"""Small problems as plain data, and the Pyomo model of each."""

import copy
import functools
import io
import json
import math
import random
from contextlib import suppress
from pathlib import Path

import pyomo.environ as pyo
import pytest

from pyomo_lbp.algorithms.composite import parts
from pyomo_lbp.algorithms.kinds import table
from pyomo_lbp.algorithms.scheduling import scheduler
from pyomo_lbp.engines.context import Context
from pyomo_lbp.errors import ModelError
from pyomo_lbp.modeling.compiler import compile_model
from pyomo_lbp.modeling.linear_model import LinearModel
from pyomo_lbp.reformulations.presolve import rounds
from testbed.cases import build, point  # noqa: F401 (the tests take all their helpers from here)
from testbed.claims.forcing import kinds_with
from testbed.exact.oracle import RationalOracle
from testbed.exact.slices import NotLinear
from testbed.families.crossing import seeded_case, ties_of
from testbed.families.curvature import CURVATURE

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
INSTANCES = SHARED / "instances"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the shared cases and instances are absent")


def shared_cases(keep=lambda case: True, files="*"):
    """The published cases as test parameters."""
    cases = [
        case for path in sorted(SHARED.glob(f"cases/{files}.json")) for case in json.loads(path.read_text())
    ]
    skipped = [pytest.param(None, marks=needs_shared)]
    return [pytest.param(case, id=case["id"]) for case in cases if keep(case)] or skipped


def ordinary_oracles(kind, seeds):
    """Those of a kind's ordinary members. Curvature is added at random, and leaves some leaders nonconvex."""
    for seed in seeds:
        case = seeded_case(kind, "ordinary", seed)
        with suppress(*[ModelError, NotLinear] * (kind in CURVATURE)):
            if kind in CURVATURE:
                LinearModel(compile_model(build(case)), Context()).presolved  # noqa: B018
            yield RationalOracle(case, ties_of(kind))


def has_integers(case):
    return any(var["integer"] for var in case["vars"].values())


def has_optimum(case):
    return not isinstance(case["optimum"], str)


def solver_or_skip(name):
    if name.startswith("scip"):
        pytest.importorskip("pyscipopt")
    if "gurobi" in name and (fault := gurobi_fault()):
        pytest.skip(f"Gurobi has no working licence: {fault}")
    if name not in pyo.SolverFactory and name != "glpk":
        pytest.skip(f"this Pyomo has no {name}")
    solver = pyo.SolverFactory(name)
    if not solver.available(exception_flag=False):
        pytest.skip(f"{name} is not installed")
    return solver


@functools.cache
def gurobi_fault():
    """Why Gurobi does not start. The licence that comes with gurobipy expires."""
    gurobipy = pytest.importorskip("gurobipy")
    try:
        with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.Model(env=env) as model:
            model.optimize()
    except gurobipy.GurobiError as error:
        return str(error)
    return None


def solve(model, solver="lbp_local", **options):
    return pyo.SolverFactory(solver).solve(model, **options)


def status(results):
    return results.solver.termination_condition.value


def random_case(seed, integers=False, boxed=False):
    """A tiny problem whose small integer data makes it degenerate more often than not."""
    rng = random.Random(seed)
    leaders = [f"x{j}" for j in range(rng.choice([0, 1, 1, 2, 2]))]
    followers = [f"y{j}" for j in range(rng.randint(1, 3))]
    ranges = [(0, 4), (0, 2), (-2, 3), (1, 1), (0, 3)]
    ranges += [] if boxed else [(0, None), (0, None), (0, None), (None, None), (None, 2)]
    specs = {}
    for name in leaders + followers:
        integer = integers and name in leaders and rng.random() < 0.7
        lb, ub = rng.choice(ranges[:3] if integer else ranges)
        specs[name] = {"level": "leader" if name in leaders else "follower", "lb": lb, "ub": ub}
        specs[name]["integer"] = integer
    # Most rows pass through or near one point, so that many are tight at once.
    centre = {name: rng.choice([spec["lb"] or 0, 1]) for name, spec in specs.items()}

    def terms():
        return {name: value for name in specs if (value := rng.choice([-3, -2, -1, -1, 0, 0, 1, 1, 2, 3]))}

    def row():
        coef = terms()
        at = sum(value * centre[name] for name, value in coef.items())
        low, high = at - rng.choice([0, 0, 1, 2, 4, -1]), at + rng.choice([0, 0, 1, 2, 4, 3])
        sides = rng.choices([(low, None), (None, high), (min(low, high), high), (at, at)], [5, 5, 2, 1])[0]
        return {"coef": coef, "lb": sides[0], "ub": sides[1]}

    def level(rows):
        sense = rng.choice(["min", "max"])
        return {
            "sense": sense,
            "obj": terms(),
            "const": rng.randint(-2, 2),
            "rows": [row() for _ in range(rows)],
        }

    case = {"vars": specs, "leader": level(rng.choice([0, 0, 1, 2])), "follower": level(rng.randint(0, 5))}
    if case["follower"]["rows"] and rng.random() < 0.2:
        case["follower"]["rows"].append(copy.deepcopy(rng.choice(case["follower"]["rows"])))
    if rng.random() < 0.3:  # opposed objectives make the relaxation useless
        case["leader"]["obj"].update({name: case["follower"]["obj"].get(name, 0) for name in followers})
        case["leader"]["sense"] = "min" if case["follower"]["sense"] == "max" else "max"
    return case


def disguised(case, seed):
    """The same problem with every row and objective scaled by 1e-4 to 1e4, and senses flipped at random."""
    rng, case = random.Random(seed), copy.deepcopy(case)

    def factor():
        return rng.choice([-1, 1]) * rng.choice([1e-4, 1e4, 10 ** rng.uniform(-4, 4)])

    for level in (case["leader"], case["follower"]):
        k = factor()
        level["obj"] = {name: k * value for name, value in level["obj"].items()}
        level["const"] *= k
        if k < 0:
            level["sense"] = "min" if level["sense"] == "max" else "max"
        for row in level["rows"]:
            k = factor()
            row["coef"] = {name: k * value for name, value in row["coef"].items()}
            sides = [None if side is None else k * side for side in (row["lb"], row["ub"])]
            row["lb"], row["ub"] = sides if k > 0 else sides[::-1]
    return case


def snapshot(model):
    """Everything that pprint shows, to tell whether a model was changed."""
    text = io.StringIO()
    model.pprint(ostream=text)
    return text.getvalue()


def transformed(name, model, **options):
    return pyo.TransformationFactory(f"lbp.{name}").create_using(model, **options)


def best(model, solver="appsi_highs", **options):
    pyo.assert_optimal_termination(solver_or_skip(solver).solve(model, **options))
    return pyo.value(next(model.component_data_objects(pyo.Objective, active=True)))


def use_only(monkeypatch, *methods):
    """Give lbp_global just these methods, on the whole of a model. Each waits until those before give up."""
    monkeypatch.setattr(table, "KINDS", kinds_with(methods))
    monkeypatch.setattr(scheduler, "_HEAD_START", math.inf)
    without_parts(monkeypatch)


def without_parts(monkeypatch):
    monkeypatch.setattr(parts, "independent_parts", lambda program: [])


def without_presolve(monkeypatch):
    """Let the methods have a model as it is written."""
    monkeypatch.setattr(rounds, "_MOST_ROUNDS", 0)

"""Small cases written in one line, and their presolved problems."""

from pyomo_lbp.engines.context import Context
from pyomo_lbp.modeling.compiler import compile_model
from pyomo_lbp.modeling.linear_model import LinearModel
from testbed.cases import build
from testbed.claims.judge import judge_all
from testbed.claims.verdicts import RIGHT


def row(coef, lb=None, ub=None, **others):
    return {"coef": coef, "lb": lb, "ub": ub, **others}


def case_of(decisions, responses, leader, follower, leader_rows=(), follower_rows=()):
    """Each variable is (lb, ub), with a third entry if it is integer. Both levels minimise."""
    specs = {
        name: {"level": level, "lb": spec[0], "ub": spec[1], "integer": len(spec) > 2}
        for level, variables in (("leader", decisions), ("follower", responses))
        for name, spec in variables.items()
    }
    levels = (("leader", leader, leader_rows), ("follower", follower, follower_rows))
    return {"vars": specs} | {
        level: {"sense": "min", "obj": obj, "const": 0, "rows": list(rows)} for level, obj, rows in levels
    }


def presolved(case, ties="optimistic"):
    return LinearModel(compile_model(build(case, ties)), Context()).presolve.program


def assert_right(case, ties="optimistic"):
    verdicts = judge_all(case, ties)
    verdicts.pop("lbp_bigm", None)
    assert set(verdicts.values()) == {RIGHT}

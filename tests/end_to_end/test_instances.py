"""The public instances, against their published optima."""

import csv

import pyomo.environ as pyo
import pytest

from pyomo_lbp import check_point, read_mibs
from tests.problems import INSTANCES, needs_shared, solve, status


def reference(keep):
    path = INSTANCES / "reference.csv"
    rows = list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []
    return [pytest.param(row, id=row["instance"]) for row in rows if keep(row)] or [
        pytest.param(None, marks=needs_shared)
    ]


def instance(row):
    return read_mibs(INSTANCES / f"{row['instance']}.aux", relax_integrality=True)


@pytest.mark.sweep
@pytest.mark.parametrize(
    "row", reference(lambda row: row["proved"] == "yes" and "2AP" not in row["instance"])
)
def test_published_optima(row):
    m, best = instance(row), float(row["best_known"])
    local = solve(m)
    assert pyo.check_optimal_termination(local)
    assert local.bilevel.leader_objective >= best - 1e-6 * max(1, abs(best))
    exact = solve(m, "lbp_global")
    assert status(exact) == "optimal"
    assert exact.bilevel.leader_objective == pytest.approx(best, rel=1e-6, abs=1e-6)
    assert max(exact.bilevel.residuals.values()) <= 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("row", reference(lambda row: row["bigm_status"] == "wrong"))
def test_big_m_never_returns_what_the_follower_would_not_choose(row):
    m = instance(row)
    results = solve(m, "lbp_bigm", big_m=1e5, timelimit=3)
    assert status(results) in ("feasible", "maxTimeLimit")
    assert results.bilevel.leader_objective is None or check_point(m, timelimit=0).follower_optimal

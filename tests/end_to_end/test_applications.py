"""The quick models of the application set, against their reference values."""

import csv

import pytest

from pyomo_lbp import read_mibs
from tests.problems import SHARED, needs_shared, solve, status

QUICK = ["derate_30", "derate_118", "outage_57_k2", "upgrade_30_h24", "path_6", "flow_15", "smuggler_3"]


@pytest.mark.sweep
@needs_shared
@pytest.mark.parametrize("solver", ["lbp_local", "lbp_global"])
@pytest.mark.parametrize("name", QUICK)
def test_reference_values(name, solver):
    rows = csv.DictReader((SHARED / "applications" / "reference.csv").read_text().splitlines())
    (best,) = (float(row["best_known"]) for row in rows if row["instance"] == name)
    results = solve(read_mibs(SHARED / "applications" / f"{name}.aux"), solver, timelimit=120)
    assert status(results) in ("optimal", "locallyOptimal" if solver == "lbp_local" else "optimal")
    assert results.bilevel.leader_objective == pytest.approx(best, rel=1e-6)

"""What the tests of the methods for tied parts share."""

from collections import Counter

import pytest

from testbed.cases import build
from testbed.claims.forcing import leading
from testbed.exact.oracle import RationalOracle
from testbed.families.crossing import seeded_case
from tests.problems import solve, status


def by(method, model, **options):
    return solve(model, "lbp_global", method=method, **options).bilevel


def checked_optima(method, kind, seeds):
    """Check seeded cases against exact enumeration with `method` leading, and count who proved the optima."""
    methods = Counter()
    for seed in seeds:
        oracle = RationalOracle(seeded_case(kind, "tied_parts", seed))
        with leading(method):
            results = solve(build(oracle.case), "lbp_global")
        assert status(results) == oracle.status, seed
        if oracle.status == "optimal":
            assert results.bilevel.leader_objective == pytest.approx(oracle.optimum, abs=1e-6), seed
            methods[results.bilevel.method] += 1
    return methods

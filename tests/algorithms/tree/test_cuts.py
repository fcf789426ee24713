"""A handler that adds cuts, beside the handlers of every kind of program."""

import itertools

import numpy as np
import pytest

from pyomo_lbp.algorithms.tree import cuts
from pyomo_lbp.algorithms.tree.branch_and_cut import BranchAndCut, Handler
from pyomo_lbp.engines.context import Context
from pyomo_lbp.modeling.compiler import compile_model
from pyomo_lbp.modeling.linear_model import LinearModel
from pyomo_lbp.program.arrays import from_dense
from testbed.cases import build
from testbed.exact.oracle import RationalOracle
from testbed.families.crossing import seeded_case
from tests.problems import solve, status, without_parts, without_presolve


class Creeping(Handler):
    """Knows the least cost, and cuts off half of the way to it, a few times."""

    def __init__(self, least, bounds):
        self.least, self.bounds, self.left = least, bounds, 6

    def separate(self, solved):
        value = max(solved.solution.value, self.least - 100)
        if not self.left or value > self.least - 1e-3:
            return None
        self.left -= 1
        self.bounds.append((self.least - value, self.left))
        return cuts.Cuts(from_dense(self.tree.relaxation.cost[None]), np.array([(value + self.least) / 2]))


@pytest.mark.sweep
@pytest.mark.parametrize("kind", ["plain", "tolls", "integer_followers"])
def test_cuts_raise_the_bound_and_change_no_claim(kind, monkeypatch):
    monkeypatch.setattr(cuts, "_MOST_IDLE_CUTS", 2)
    without_presolve(monkeypatch)
    without_parts(monkeypatch)
    plain, bounds, least = BranchAndCut.__init__, [], []

    def with_cuts(search, relaxation, handlers, *others, **named):
        plain(search, relaxation, [Creeping(least[-1], bounds), *handlers], *others, **named)

    monkeypatch.setattr(BranchAndCut, "__init__", with_cuts)
    for seed in range(60):
        oracle = RationalOracle(seeded_case(kind, "ordinary", seed), "optimistic")
        if oracle.status == "optimal":
            form = LinearModel(compile_model(build(oracle.case)), Context()).as_written
            least.append(oracle.sign * float(oracle.optimum) / form.cost_unit - form.program.constant)
            results = solve(build(oracle.case), "lbp_global")
            assert status(results) == "optimal"
            assert results.bilevel.leader_objective == pytest.approx(float(oracle.optimum), abs=1e-6)
    halved = [
        later <= gap / 2 + 1e-6 for (gap, left), (later, then) in itertools.pairwise(bounds) if then < left
    ]
    assert len(halved) >= 5
    assert all(halved)

import math

import pytest

from pyomo_lbp import BilevelError, compare
from tests.problems import snapshot


def test_compare_leaves_the_model_alone(trap):
    before = snapshot(trap)
    table = compare(trap, options={"lbp_bigm": {"big_m": 50}})
    assert snapshot(trap) == before
    assert list(table["leader_objective"]) == pytest.approx([102, 102, 1])
    assert list(table["follower_objective"]) == pytest.approx([100, 100, 0])
    assert list(table["gap_to_best"]) == pytest.approx([0, 0, 101 / 102])
    assert list(table["status"])[1:] == ["optimal", "feasible"]


def test_a_failure_and_a_time_out_are_rows(trap):
    table = compare(trap, options={"lbp_local": {"start": "current"}, "lbp_bigm": {"timelimit": 0}})
    assert list(table["status"]) == ["error", "optimal", "maxTimeLimit"]
    assert "needs a value" in table.loc["lbp_local", "message"]
    assert math.isnan(table.loc["lbp_bigm", "gap_to_best"])
    with pytest.raises(BilevelError, match="glpk"):
        compare(trap, ["glpk"])

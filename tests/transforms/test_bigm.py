import logging
import math
import pickle

import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelError
from pyomo_lbp.algorithms.kinds.linear import constants
from pyomo_lbp.engines.context import Context
from tests.problems import (
    best,
    transformed,
)


def test_default_constants_are_derived_or_marked_as_guesses(trap, caplog):
    with caplog.at_level(logging.WARNING):
        lbp = transformed("bigm", trap).lbp
    assert "guessed 2 of 4" in caplog.text
    assert lbp.M["game.follower.demand:ub", "dual"].value == pytest.approx(100)
    assert [key[1] for key, proved in lbp.proved.items() if proved] == ["dual", "dual"]


def test_constants_by_kind_and_by_row(trap):
    demand = trap.game.follower.demand
    lbp = transformed("bigm", trap, big_m={"primal": 300, "dual": 7, demand: (None, 150)}).lbp
    assert [m.value for m in lbp.M.values()] == [300, 150, 300, 7]
    assert list(lbp.proved.values()) == [False, True, False, True]
    assert best(transformed("bigm", trap, big_m=(200, 50))) == pytest.approx(1)


def count_lps(monkeypatch):
    counted, count = [], Context.count_lp
    monkeypatch.setattr(Context, "count_lp", lambda self: counted.append(count(self)))
    return counted


@pytest.mark.parametrize("name", ["bigm", "duality"])
def test_given_constants_cost_no_lp_until_proved_is_read(name, trap, monkeypatch):
    trap.game.leader.x.domain = pyo.Binary
    trap.game.follower.demand.set_value(2 * trap.game.leader.x - 0.01 * trap.game.follower.y <= 1)
    lps = count_lps(monkeypatch)
    enough, small = (transformed(name, trap, big_m=big_m) for big_m in (150, 50))
    best(enough)
    enough = pickle.loads(pickle.dumps(enough.clone()))
    assert not lps
    index = ("game.follower.demand:ub", "dual") if name == "bigm" else "game.follower.demand:ub"
    assert enough.lbp.proved[index] is True and small.lbp.proved.extract_values()[index] is False
    assert lps


def test_a_time_limit_leaves_the_rest_to_guesses(trap, monkeypatch):
    lps = count_lps(monkeypatch)
    assert not any(transformed("bigm", trap, timelimit=0).lbp.proved.values()) and not lps
    monkeypatch.setattr(constants, "_TICKS", 0)
    assert sum(transformed("bigm", trap).lbp.proved.values()) == 0 and len(lps) == 1
    assert sum(transformed("bigm", trap, timelimit=math.inf).lbp.proved.values()) == 2
    with pytest.raises(BilevelError, match="number of seconds"):
        transformed("bigm", trap, timelimit="soon")

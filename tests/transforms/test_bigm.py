import logging

import pytest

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

import pytest

from pyomo_lbp.examples import e3
from tests.problems import best, transformed


def test_the_relaxation():
    assert best(transformed("relaxation", e3())) == pytest.approx(3)

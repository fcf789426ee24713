"""Each remedy that a refusal names is tried, and ends the refusal."""

import ast
import inspect
from pathlib import Path

import pytest

from pyomo_lbp import BilevelError
from pyomo_lbp.errors import ModelError
from tests.problems import ROOT
from tests.refusals import CASES, Instead


def spoilt(case):
    m, follower = case.model()
    return m, case.spoil(m, follower)


def refusal_of(case, m):
    with pytest.raises(BilevelError) as caught:
        case.use(m)
    return str(caught.value)


@pytest.mark.parametrize("name", CASES)
def test_the_remedies_are_named_and_work(name):
    case = CASES[name]
    m, remedies = spoilt(case)
    message = refusal_of(case, m)
    assert ("lbp.sos1" in message) == any("lbp.sos1" in words for words in remedies), message
    for words in remedies:
        assert words in message
        m, fresh = spoilt(case)
        outcome = fresh[words]()
        (outcome if isinstance(outcome, Instead) else case).use(m)


def test_every_refusal_of_a_model_has_a_case(monkeypatch):
    reached = set()

    def noting(error, message):
        caller = inspect.currentframe().f_back
        reached.add((Path(caller.f_code.co_filename).resolve(), caller.f_lineno))
        ValueError.__init__(error, message)

    monkeypatch.setattr(ModelError, "__init__", noting)
    for case in CASES.values():
        refusal_of(case, spoilt(case)[0])
    missed = [
        f"{path.name}:{node.lineno}"
        for path in (ROOT / "pyomo_lbp").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call)
        and getattr(node.func, "id", None) == "ModelError"
        and reached.isdisjoint((path, line) for line in range(node.lineno, node.end_lineno + 1))
    ]
    assert not missed

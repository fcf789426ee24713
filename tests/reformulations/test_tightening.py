from pyomo_lbp.modeling.compiler import compile_model
from pyomo_lbp.reformulations.tightening import tighten_links
from testbed.cases import build


def linked(cap_level, cap=9):
    def spec(level, ub, integer=False):
        return {"level": level, "lb": 0, "ub": ub, "integer": integer}

    case = {
        "vars": {"x": spec("leader", 1, True), "y": spec("follower", None)},
        "leader": {"sense": "min", "obj": {"x": 1}, "const": 0, "rows": []},
        "follower": {"sense": "max", "obj": {"y": 1}, "const": 0, "rows": []},
    }
    case["follower"]["rows"].append({"coef": {"x": -1e9, "y": -1}, "lb": -1e9 - 2, "ub": None})
    case[cap_level]["rows"].append({"coef": {"y": 1}, "lb": None, "ub": cap})
    return compile_model(build(case)).problem


def test_a_link_is_tightened_by_the_followers_own_rows_alone():
    tightened = tighten_links(linked("follower"))
    assert (tightened.matrix.toarray()[0].tolist(), tightened.lower[2]) == ([-8, -1], -10)
    assert tighten_links(program := linked("leader")) is program


def test_a_link_that_is_barely_needed_keeps_a_coefficient_of_ordinary_size():
    assert tighten_links(linked("follower", cap=2)).matrix.toarray()[0].tolist() == [-1, -1]


def test_a_followers_own_switches_are_tightened_together():
    case = {
        "vars": {name: {"level": "follower", "lb": 0, "ub": 1, "integer": True} for name in "ab"},
        "leader": {"sense": "min", "obj": {}, "const": 0, "rows": []},
        "follower": {"sense": "max", "obj": {"y": 1}, "const": 0, "rows": []},
    }
    case["vars"]["y"] = {"level": "follower", "lb": 0, "ub": 7, "integer": False}
    case["follower"]["rows"].append({"coef": {"a": 1e12, "b": -1e12, "y": 1}, "lb": None, "ub": 1e12})
    tightened = tighten_links(compile_model(build(case)).problem)
    assert (tightened.matrix.toarray()[0].tolist(), tightened.upper[3]) == ([8, -8, 1], 8)

import pytest

from pyomo_lbp.examples import e3
from tests.problems import (
    best,
    solve,
    transformed,
)


def test_algorithm_1_by_hand_on_e3():
    """The points and multipliers of section 5.1."""
    m = e3()
    relaxation, step1, face, auxiliary, step3 = (
        transformed(name, m) for name in ("relaxation", "step1", "face", "auxiliary", "step3")
    )
    u = [f"game.follower.row[{i}]:{'lb' if i == 2 else 'ub'}" for i in range(1, 6)]

    def z(model):
        return {name: model.component(name).value for name in ("x", "y1", "y2")}

    def step_2(s):
        for model in (face, auxiliary):
            model.lbp.s.store_values(s.extract_values())
        assert best(auxiliary) == pytest.approx(0, abs=1e-9)
        best(face)
        step3.lbp.z.store_values(z(face))
        return list(z(face).values())

    def least(pair):
        step3.lbp.weight.store_values({i: int(i == pair) for i in step3.lbp.pairs})
        return best(step3)

    best(relaxation)
    assert list(z(relaxation).values()) == pytest.approx([1, 2, 0])
    step1.lbp.z.store_values(z(relaxation))
    tied = best(step1)
    step1.lbp.s[u[2]].fix(0)  # the paper's side of the tie
    assert best(step1) == pytest.approx(tied)
    assert [step1.lbp.s[i].value for i in u] == pytest.approx([7 / 6, 0, 0, 0, 1 / 6])
    assert step_2(step1.lbp.s) == pytest.approx([7 / 4, 1, 1 / 4])
    assert least(u[4]) == pytest.approx(0)
    assert [step3.lbp.s[i].value for i in u] == pytest.approx([3 / 2, 0, 0, 1 / 2, 0])
    assert step_2(step3.lbp.s) == pytest.approx([2, 1, 0])
    assert least(u[3]) > 0.1
    solve(m, start="relaxation")
    assert z(m) == pytest.approx(z(face))

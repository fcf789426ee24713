from pyomo_lbp.examples import e3
from tests.problems import solve


def test_tee_prints_a_table(capsys):
    solve(e3(), start="relaxation", tee=True)
    lines = capsys.readouterr().out.splitlines()
    assert lines[1].split()[:3] == ["iter", "step", "objective"]
    assert len({len(line) for line in lines[1:-2]}) == 1
    assert lines[-2].startswith("Local optimum")

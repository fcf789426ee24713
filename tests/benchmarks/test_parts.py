import pytest

from benchmarks import parts


@pytest.mark.slow
def test_the_growth_is_measured(capsys):
    parts.main(["--seeds", "--hours", "10"])
    rows = [line.split("|") for line in capsys.readouterr().out.splitlines() if " | 10 | " in line]
    assert [row[1].strip() for row in rows] == ["Battery", "Robust units"]
    assert all(float(row[3]) > 0 for row in rows)

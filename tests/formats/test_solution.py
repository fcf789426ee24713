import csv

import pytest

from pyomo_lbp.formats.solution import write_solution

NAMES = ["x;=2+2;", "=1+1", "a\t@b", 'a;"+1', "b; -1", "c\n=1", "y[1,-2]", "plain;text", "z"]


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_no_name_becomes_a_formula_wherever_the_line_is_split(separator, tmp_path):
    write_solution(path := tmp_path / "s.csv", {"variables": {"leader": dict.fromkeys(NAMES, 1.5)}})
    with path.open(newline="") as file:
        rows = list(csv.reader(file, delimiter=separator))
    assert not [cell for row in rows for cell in row if cell.lstrip(' "').startswith(tuple("=+-@"))]
    if separator == ",":
        assert [row[1].replace("'", "") for row in rows[1:]] == NAMES
        assert [row[1] for row in rows[-3:]] == NAMES[-3:]
        assert '"plain;text"' in path.read_text()

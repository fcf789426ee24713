import shutil
import sys

import pyomo.environ as pyo
import pytest

from pyomo_lbp.examples import e3
from tests.problems import best, transformed


@pytest.fixture
def ipopt(tmp_path):
    """The program, or a stand-in for it: the guard acts while the file is written."""
    stand_in = tmp_path / "ipopt"
    stand_in.write_text(f"#!{sys.executable}\nprint('Ipopt 3.14.0, ASL(20190605)')\n")
    stand_in.chmod(0o755)
    return shutil.which("ipopt") or str(stand_in)


@pytest.mark.parametrize("interface", ["ipopt", "asl:ipopt"])
@pytest.mark.parametrize("name", ["sos1", "bigm"])
def test_ipopt_may_not_skip_the_pairs(name, interface, ipopt):
    m = transformed(name, e3())
    with pytest.raises(ValueError, match="Ipopt_skips_binaries_and_SOS_sets"):
        pyo.SolverFactory(interface, executable=ipopt).solve(m)
    assert m.x.value is None


@pytest.mark.skipif(not shutil.which("ipopt"), reason="ipopt is not installed")
def test_ipopt_takes_the_milp_once_its_binaries_are_fixed():
    m = transformed("bigm", e3(), big_m=100)
    assert best(m) == pytest.approx(2)
    m.lbp.tight.fix()
    assert best(m, "ipopt") == pytest.approx(2, abs=1e-4)


def test_other_solvers_get_the_sets_in_an_nl_file(tmp_path):
    transformed("sos1", e3()).write(str(tmp_path / "p.nl"))
    assert "sosno" in (tmp_path / "p.nl").read_text()

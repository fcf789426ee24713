import pkgutil

import pytest

from pyomo_lbp import write_mibs
from testbed.cases import build
from tests.attack_problems import grid_attack


def test_each_part_exists_and_one_that_matters_is_told_from_its_absence(tmp_path, capsys):
    for needed in ("matplotlib", "tqdm"):
        pytest.importorskip(needed)
    from benchmarks.ablations import PARTS, main

    assert all(callable(pkgutil.resolve_name(f"pyomo_lbp.algorithms.{name}")) for name, _ in PARTS.values())
    write_mibs(build(grid_attack(5, budget=6, seed=1)), tmp_path / "grid.mps")
    main([str(tmp_path / "grid.mps"), "--ticks", "1e6", "--parts", "interdiction cuts", "RINS"])
    printed = capsys.readouterr().out
    assert "Without interdiction cuts: grid.mps, lbp_global" in printed
    assert "'RINS': 0" in printed

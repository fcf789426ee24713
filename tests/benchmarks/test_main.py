import csv
import json
import random

import pandas as pd
import pytest

from pyomo_lbp import write_mibs
from pyomo_lbp.examples import e3
from testbed.cases import build
from testbed.models.choices import security_game
from tests.algorithms.kinds.priced.test_tasks import network
from tests.attack_problems import FAMILIES, BruteForce


def test_the_benchmark_writes_its_three_files_and_catches_a_wrong_peer(tmp_path, trap):
    for needed in ("matplotlib", "pyscipopt", "tqdm"):
        pytest.importorskip(needed)
    from benchmarks.__main__ import main as benchmark

    trap.game.follower.demand.set_value(trap.game.leader.x - 1e-6 * trap.game.follower.y <= 1)
    write_mibs(trap, tmp_path / "=a|b.mps")
    write_mibs(e3(), tmp_path / "e3.mps")
    benchmark([str(tmp_path), "--output", str(tmp_path / "out")])
    rows = list(csv.DictReader((tmp_path / "out" / "runs.csv").read_text().splitlines()))
    assert [(row["instance"], row["solver"]) for row in rows if row["status"] == "wrong"] == [
        ("'=a|b", "bigm_highs")
    ]
    assert [float(row["cost"]) for row in rows if row["instance"] == "e3"] == pytest.approx(
        [-2] * 5, abs=1e-4
    )
    assert "| bigm_highs |" in (tmp_path / "out" / "table.md").read_text()
    assert (tmp_path / "out" / "profile.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.sweep
@pytest.mark.parametrize("family", ["flow", "closure"])
def test_the_duality_peer_finds_the_optimum_with_and_without_opposed_objectives(tmp_path, family):
    pytest.importorskip("matplotlib"), pytest.importorskip("tqdm")
    from benchmarks.__main__ import main as benchmark

    case = FAMILIES[family](random.Random(1))
    for name in ("known", "other"):
        write_mibs(build(case), tmp_path / f"{name}.mps")
    options = ["--integers", "--expert-m", "kn=100", "--solvers", "duality_highs", "lbp_global"]
    benchmark([str(tmp_path), *options, "--output", str(tmp_path / "out")])
    rows = list(csv.DictReader((tmp_path / "out" / "runs.csv").read_text().splitlines()))
    assert [row["status"] for row in rows] == ["optimal", "optimal", "notRun", "optimal"]
    assert float(rows[0]["cost"]) == pytest.approx(BruteForce(case).optimum)


def test_the_peers_agree_with_the_solvers_on_tolls(tmp_path):
    for needed in ("matplotlib", "pyscipopt", "tqdm"):
        pytest.importorskip(needed)
    from benchmarks.__main__ import main as benchmark

    for name in ("listed", "other"):
        (tmp_path / f"{name}.json").write_text(json.dumps(network(0, trips=2)))
    (tmp_path / "known.csv").write_text("instance,best_known,published_optimum\nlisted,1,1e6\n")
    benchmark([str(tmp_path), "--reference", str(tmp_path / "known.csv"), "--output", str(tmp_path / "out")])
    rows = list(csv.DictReader((tmp_path / "out" / "runs.csv").read_text().splitlines()))
    assert [float(row["known"]) for row in rows] == [-1e6] * 5
    assert [float(row["cost"]) for row in rows] == pytest.approx([float(rows[1]["cost"])] * 5, rel=1e-4)


def test_a_name_in_the_summary_stays_text():
    pytest.importorskip("matplotlib")
    from benchmarks.report import judge, tables

    runs = pd.DataFrame({"solver": ["lbp_global", "bigm_highs"], "seconds": [2.0, 1.0]})
    runs = runs.assign(instance="=a|*b", status="optimal", cost=1.0)
    assert "Slower on: =a\\|\\*b (2.0x)" in tables(judge(runs, pd.Series(dtype=float), 20))


def test_the_run_of_prices_over_choices_has_both_optima(tmp_path, monkeypatch):
    from benchmarks import choices

    monkeypatch.setattr(choices, "GENERATORS", {"tiny": lambda rng: security_game(rng, 4, 2)})
    choices.main(["--output", str(tmp_path / "runs.csv")])
    (run,) = pd.read_csv(tmp_path / "runs.csv").itertuples()
    assert (run.status, run.milp_status, run.cost) == ("optimal", "optimal", pytest.approx(run.milp_cost))


def test_a_group_of_studies_is_built_from_python_code(tmp_path):
    pytest.importorskip("matplotlib"), pytest.importorskip("tqdm")
    from benchmarks.__main__ import main as benchmark

    (tmp_path / "neighbour_of_studies.py").write_text("from pyomo_lbp.examples import e3")
    (tmp_path / "studies.py").write_text("from neighbour_of_studies import e3\nSTUDIES = {'a': e3, 'b': e3}")
    (tmp_path / "reference.csv").write_text("instance,group,best_known\na,whole,-2\nb,parts,-2\n")
    benchmark(
        [str(tmp_path), "--group", "whole", "--solvers", "lbp_global", "--output", str(tmp_path / "out")]
    )
    runs = pd.read_csv(tmp_path / "out" / "runs.csv")
    assert runs[["instance", "status", "at_known"]].to_numpy().tolist() == [["a", "optimal", True]]

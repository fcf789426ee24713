"""write_mibs."""

import os
import re
import shutil
import subprocess

import highspy
import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelBlock, BilevelError, read_mibs, write_mibs
from testbed.cases import build
from testbed.exact.oracle import RationalOracle
from testbed.models.generators import many_followers
from tests.problems import ROOT, random_case, snapshot, solve, status
from tests.sweeps import seeds


def awkward():
    """Max senses, constants, a range, every kind of bound, and names that no file format likes."""
    names = ["New York", "New,York", "new'york", 'São\n"Paulo"', "北京", "上海", "x" * 300, "x" * 301]
    m = pyo.ConcreteModel()
    m.N = pyo.Var(names, within=pyo.NonNegativeIntegers)
    m.RHS = pyo.Var(bounds=(None, -1))
    m.y = pyo.Var(names)
    m.game = BilevelBlock(follower_vars=[m.y])
    m.objective = pyo.Constraint(names, rule=lambda m, k: (1, m.N[k] + 0.5, 4))
    m.gain = pyo.Objective(expr=sum(m.y.values()) + m.RHS + 100, sense=pyo.maximize)
    m.game.follower.cap = pyo.Constraint(names, rule=lambda _, k: 3 * m.y[k] <= m.N[k])
    m.game.follower.gain = pyo.Objective(expr=sum(m.y.values()) + 5, sense=pyo.maximize)
    return m


def check_awkward(path):
    m = read_mibs(path)
    report = solve(m, "lbp_global").bilevel
    assert (report.leader_objective, report.follower_objective) == pytest.approx((107, 13))
    assert m.bilevel.leader.objective.sense == m.bilevel.follower.objective.sense == pyo.maximize
    assert "N(New_York)" in m.bilevel.leader.x
    assert (m.bilevel.follower.rows["cap(New_York)"].ub, len(m.bilevel.follower.y)) == (0, 8)


@pytest.mark.parametrize("name", ["a.mps", "my modèle.MPS.gz"])
def test_an_awkward_model_comes_back_whole(tmp_path, name):
    m = awkward()
    before = snapshot(m)
    mps, aux = write_mibs(m, str(tmp_path / name))
    assert sorted(tmp_path.iterdir()) == sorted([mps, aux])
    assert snapshot(m) == before
    check_awkward(aux)


def test_the_aux_file_leads_to_the_model_file_written_with_it(tmp_path, trap):
    write_mibs(trap, tmp_path / "a.mps")
    check_awkward(write_mibs(awkward(), tmp_path / "a.mps.gz")[1])


@pytest.mark.parametrize("release", ["0.1", "0.2", "0.3"])
def test_files_written_by_each_release_still_open(release):
    check_awkward(ROOT / "tests" / "data" / f"release-{release}.mps")


@pytest.mark.parametrize("domain", [pyo.Integers, pyo.Reals])
def test_the_constants_column_keeps_a_program_pure(trap, domain, tmp_path):
    trap.game.leader.x.domain = trap.game.follower.y.domain = domain
    trap.game.leader.profit.expr += 3
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(write_mibs(trap, tmp_path / "a.mps")[0]))
    integers = [kind == highspy.HighsVarType.kInteger for kind in highs.getLp().integrality_]
    assert (highs.getNumCol(), sum(integers)) == (3, 3 * (domain is pyo.Integers))


def least_in_highs(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.run()
    return highs.getObjectiveValue()


def least_in(command, pattern):
    def least(path):
        if not shutil.which(command[0]):
            pytest.skip(f"{command[0]} is not installed")
        report = path.with_suffix(".out")
        subprocess.run([word.format(path, report) for word in command], check=True, capture_output=True)
        return float(re.search(pattern, report.read_text())[1])

    return least


@pytest.mark.sweep
@pytest.mark.parametrize(
    "least",
    [
        least_in_highs,
        least_in(["glpsol", "--freemps", "{0}", "-o", "{1}"], r"objective = (\S+) \(MINimum"),
        least_in(["cbc", "{0}", "solve", "solution", "{1}"], r"Optimal - objective value (\S+)"),
    ],
    ids=["highs", "glpk", "cbc"],
)
def test_other_programs_read_the_same_relaxation(least, tmp_path):
    assert least(write_mibs(awkward(), tmp_path / "a.mps")[0]) == pytest.approx(-107)
    compared = 0
    for seed in range(60):
        case = random_case(seed, integers=seed % 2)
        oracle = RationalOracle(case | {"follower": case["follower"] | {"obj": {}}})
        if oracle.status == "optimal" and case["leader"]["obj"]:
            path, compared = write_mibs(build(case), tmp_path / "a.mps")[0], compared + 1
            assert least(path) == pytest.approx(oracle.sign * oracle.optimum, abs=1e-6), seed
    assert compared > 20


def test_a_column_named_constant_is_not_taken_for_the_constant(tmp_path, trap):
    trap.constant = pyo.Var(bounds=(1, 1))
    trap.game.leader.profit.expr += 3 * trap.constant - 7
    m = read_mibs(*write_mibs(trap, tmp_path / "a.mps"))
    assert sorted(m.bilevel.leader.x) == ["constant", "x"]
    assert solve(m).bilevel.leader_objective == 98


def test_the_optimum_survives_the_round_trip(tmp_path):
    for m in [*(build(random_case(seed, integers=seed % 2)) for seed in seeds(150)), many_followers(4, 0)]:
        there = solve(m, "lbp_global")
        back = solve(read_mibs(*write_mibs(m, tmp_path / "a.mps")), "lbp_global")
        assert status(back) == status(there)
        assert back.bilevel.leader_objective == pytest.approx(there.bilevel.leader_objective)


def test_names_from_a_file_and_integer_followers_are_written_as_they_are(tmp_path, trap):
    trap.game.follower.y.domain = pyo.NonNegativeIntegers
    first = write_mibs(trap, tmp_path / "a.mps")[0].read_text()
    again = read_mibs(tmp_path / "a.mps")
    assert (again.bilevel.follower.y["y"].is_integer(), again.bilevel.follower.y["y"].ub) == (True, None)
    assert write_mibs(again, tmp_path / "a.mps")[0].read_text() == first


def test_a_failure_leaves_the_old_files(tmp_path, trap, monkeypatch):
    def files():
        return {path.name: path.read_bytes() for path in tmp_path.iterdir()}

    def replace_all_but_aux(source, target, replace=os.replace):
        if str(target).endswith(".aux"):
            raise OSError(28, "No space left on device")
        replace(source, target)

    write_mibs(awkward(), tmp_path / "a.mps")
    before = files()
    monkeypatch.setattr(os, "replace", replace_all_but_aux)
    for name, message in (
        ("a.mps", "No space"),
        ("b.mps", "No space"),
        ("a.lp", r"\.mps"),
        ("no/a.mps", "written"),
    ):
        with pytest.raises(BilevelError, match=message):
            write_mibs(trap, tmp_path / name)
    trap.least = pyo.Param(initialize=3, mutable=True)
    trap.crossed = pyo.Constraint(expr=(trap.least, trap.game.leader.x, 1))
    with pytest.raises(BilevelError, match="crossed"):
        write_mibs(trap, tmp_path / "a.mps")
    assert files() == before

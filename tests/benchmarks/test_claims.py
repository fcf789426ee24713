import pytest

from benchmarks import claims
from benchmarks.claims import FALSE, RIGHT, judge
from benchmarks.large_numbers import large_number_case
from benchmarks.rational import RationalOracle
from tests.oracle import Oracle
from tests.problems import random_case


def test_the_two_oracles_agree():
    for seed in range(60):
        case = random_case(seed, integers=seed % 2)
        exact, floating = RationalOracle(case), Oracle(case)
        assert (exact.status, exact.optimum) == (floating.status, pytest.approx(floating.optimum, abs=1e-6))


def test_the_judge_sees_a_wrong_optimum():
    oracle = RationalOracle(large_number_case("penalties", 0))
    assert (oracle.status, judge(oracle, "lbp_global")) == ("optimal", RIGHT)
    oracle.optimum -= oracle.sign * (1e-4 + 1e-4 * abs(oracle.optimum))
    assert judge(oracle, "lbp_global") == FALSE


def test_the_long_run_prints_its_table(capsys):
    assert claims.main(["--models", "4", "--families", "offsets", "--workers", "1"]) == 0
    assert "| all | 4 | 16 | 0 | 0 | 0 |" in capsys.readouterr().out

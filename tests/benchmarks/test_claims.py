import pytest

from benchmarks import claims
from pyomo_lbp.algorithms.composite.ranking import search as ranking
from testbed.claims.judge import judge
from testbed.claims.verdicts import FALSE, RIGHT
from testbed.exact.oracle import RationalOracle
from testbed.exact.slices import NotLinear
from testbed.families.crossing import seeded_case
from tests.oracle import Oracle
from tests.problems import random_case, shared_cases


def test_the_two_oracles_agree():
    for seed in range(60):
        case = random_case(seed, integers=seed % 2)
        exact, floating = RationalOracle(case), Oracle(case)
        assert (exact.status, exact.optimum) == (floating.status, pytest.approx(floating.optimum, abs=1e-6))


@pytest.mark.parametrize("case", shared_cases(lambda case: len(case["vars"]) < 10, "by-feature/claims"))
def test_the_oracle_has_the_reported_optima(case):
    assert RationalOracle(case).optimum == pytest.approx(case["optimum"], rel=1e-12)
    if "pessimistic" in case:
        assert RationalOracle(case, "pessimistic").status == case["pessimistic"]


def test_the_two_ways_to_the_faces_agree():
    """A dual that nothing uses changes the oracle's method, and must not change its answer."""
    for seed in range(60):
        case = random_case(seed, integers=seed % 2)
        plain = RationalOracle(case)
        for row in case["follower"]["rows"][:1]:
            row["dual"] = "unused"
        assert RationalOracle(case).optimum == plain.optimum


def test_a_revenue_that_is_not_linear_has_no_oracle():
    case = seeded_case("plain", "ordinary", 0)
    case["leader"].update(rows=[], products=[[1, "x0", "x0"]])
    case["follower"].update(rows=[], obj={})
    with pytest.raises(NotLinear):
        RationalOracle(case)


def test_the_judge_sees_a_wrong_optimum():
    oracle = RationalOracle(seeded_case("plain", "penalties", 0))
    assert (oracle.status, judge(oracle, "lbp_global")) == ("optimal", RIGHT)
    oracle.optimum -= oracle.sign * (1e-4 + 1e-4 * abs(oracle.optimum))
    assert judge(oracle, "lbp_global") == FALSE


def test_the_judge_sees_a_wrong_runner_up(monkeypatch):
    oracles = (RationalOracle(seeded_case("plain", "binary_links", seed)) for seed in range(20))
    oracle = next(one for one in oracles if one.status == "optimal" and len(one.best_by_integers(["x0"])) > 1)
    assert judge(oracle, "lbp_global", solutions=3) == RIGHT
    usual = ranking.without_decision
    monkeypatch.setattr(ranking, "without_decision", lambda *arguments: usual(*arguments)[:0])
    assert judge(oracle, "lbp_global", solutions=3) == FALSE


def test_the_judge_sees_a_feasible_start_that_was_ignored(monkeypatch):
    monkeypatch.setattr("pyomo_lbp.solvers.plugins.judge_start", lambda linear: ("injected", None))
    oracles = (RationalOracle(seeded_case("plain", "ordinary", seed)) for seed in range(20))
    assert any(judge(oracle, "lbp_global", start="current") == FALSE for oracle in oracles)


def test_the_long_run_prints_its_table(capsys):
    assert claims.main(["--models", "4", "--kinds", "plain", "--changes", "offsets", "--workers", "1"]) == 0
    assert "| all | 4 | 73 | 0 | 0 | 0 | 0 |" in capsys.readouterr().out

from benchmarks.generators import multi_period
from tests.problems import solve, status


def test_a_long_chain_is_proved_locally_optimal_in_few_lps():
    results = solve(multi_period(2000, 0), start="relaxation")
    assert status(results) == "locallyOptimal"
    assert results.bilevel.lps < 200

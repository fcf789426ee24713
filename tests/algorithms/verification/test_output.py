from testbed.cases import build
from testbed.claims.judge import judge_seed
from testbed.claims.verdicts import FALSE
from testbed.families.crossing import seeded_case
from tests.problems import random_case, solve, status


def test_values_are_clean():
    values = []
    for seed in range(60):
        m = build(random_case(seed, boxed=True))
        if status(solve(m, "lbp_global")) == "optimal":
            values += [var.value for var in m.v.values() if var.value is not None]
    assert len(values) > 100
    assert not [value for value in values if 0 < abs(value - round(value, 3)) < 1e-9]


def test_no_claim_where_floats_lose_the_sides_of_the_rows():
    member = ("duals", "active_bounds", 2003)
    results = solve(build(seeded_case(*member)), start="relaxation")
    assert status(results) == "error" and "bound of size 9.22e+18" in results.solver.message
    assert FALSE not in judge_seed(*member).values()

from tests.problems import build, random_case, solve


def test_values_are_clean():
    for seed in range(60):
        m = build(random_case(seed, boxed=True))
        solve(m, "lbp_global")
        for var in m.v.values():
            assert var.value is None or not 0 < abs(var.value - round(var.value, 3)) < 1e-9

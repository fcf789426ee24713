from pyomo_lbp.wording import first_few


def test_a_long_list_is_cut_short():
    assert first_few(range(4), str) == "0, 1, 2, 3"
    assert first_few(range(9), str) == "0, 1, 2, 3 and 5 more"

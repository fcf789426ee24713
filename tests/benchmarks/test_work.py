import pytest

from benchmarks import work
from benchmarks.work import Counts
from pyomo_lbp.algorithms.kinds.linear import opening


@pytest.mark.slow
def test_the_work_has_not_grown():
    """If the growth buys something, run `python -m benchmarks.work --pin` and say what in the commit."""
    assert work.growth(work.measured(), work.pinned()) == []


def test_the_counts_repeat_and_see_a_change(monkeypatch):
    make, _ = work.MODELS["dense 60"]
    first = work.count(make(), "lbp_local")
    assert min(first) > 0 and work.count(make(), "lbp_local") == pytest.approx(first, rel=0.01)
    monkeypatch.setattr(opening, "_EXCHANGES", 0)
    assert all(new < old for new, old in zip(work.count(make(), "lbp_local"), first, strict=True))


def test_the_counts_do_not_depend_on_the_depth_of_the_stack():
    def from_depth(depth):
        return from_depth(depth - 1) if depth else work.count(work.e3(), "lbp_local")

    from_depth(0)  # the first solve fills caches
    assert from_depth(100) == pytest.approx(from_depth(0), rel=0.01)


def test_one_doubled_count_or_a_creeping_mean_is_a_fault():
    then = {(str(k), "lbp_local"): Counts(990, 990, 990) for k in range(30)}

    def faults(first, others):
        return work.growth(dict.fromkeys(then, others) | {("0", "lbp_local"): first}, then)

    assert not faults(Counts(1900, 990, 500), Counts(1000, 1030, 990))
    assert faults(Counts(990, 1990, 990), Counts(990, 990, 990)) == [
        "lbp_local on 0 takes 2.00 times the pinned pivots."
    ]
    assert "calls have grown 1.060" in faults(*[Counts(990, 990, 1050)] * 2)[0]
    assert work.growth({}, then)
